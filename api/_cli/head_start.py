"""Compiling `tau` on a spare core, while a first comparison is busy with its serial checks."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from epicross.stochastic.executor import worker_count
from epicross.stochastic.folders import has_compiled

# The kernel is the same for every model, so any run leaves it in the cache.
_ONE_RUN = ("run", "textbook/sir", "--engine", "tau", "--runs", "1", "--workers", "1")


@contextmanager
def compiling_tau(workers: int | None) -> Iterator[None]:
    """Fill the cache in another process, which ends with the block at the latest."""
    if worker_count(workers) == 1 or has_compiled("epicross.stochastic.leaping"):
        yield
        return
    silent = subprocess.DEVNULL
    command = [sys.executable, "-P", "-m", "epicross", *_ONE_RUN]
    with subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent) as helper:
        try:
            yield
        finally:
            helper.kill()
