"""Where epicross keeps what it can make again: compiled kernels and unfinished jobs."""

from __future__ import annotations

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """Return the folder that ``EPICROSS_CACHE`` names, or else the user's cache folder."""
    return Path(os.environ.get("EPICROSS_CACHE") or platformdirs.user_cache_dir("epicross"))


def kernel_folder() -> Path:
    """Return the folder of compiled code, whose entries are named ``module-hash``."""
    return cache_folder() / "kernels"


def has_compiled(module: str) -> bool:
    """Say whether some version of a module's kernel has been compiled."""
    return any(kernel_folder().glob(f"{module}-*/*/*.nbc"))
