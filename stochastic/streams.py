"""Seeds. A seed and a run's number fix that run's random stream, which `draws` produces."""

from __future__ import annotations

import hashlib
import secrets
from numbers import Integral

from epicross.model.errors import InputError, shorten

_SEED_BITS = 63


def chosen_seed(seed: int | None) -> int:
    """Return `seed` if it is valid, or a fresh one that is short enough to retype."""
    if seed is None:
        return secrets.randbits(32)
    if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= seed < 2**_SEED_BITS:
        raise InputError(
            f"{shorten(repr(seed))} cannot be a seed", "Give a whole number from 0 to 2^63 - 1."
        )
    return int(seed)


def subseed(seed: int, *labels: str | int | float) -> int:
    """Return a seed for one purpose, independent of `seed` and of those with other labels."""
    text = "\0".join(map(str, (seed, *labels)))
    digest = hashlib.blake2b(text.encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> (64 - _SEED_BITS)
