"""The record of a long job, from which it can be resumed after an interruption or a kill.

It is a folder, beside the file of paths or else in the cache. It holds that file's chunks, one
after another, and a checkpoint that is replaced whole and says how many of their bytes count.
"""

from __future__ import annotations

import hashlib
import json
import shutil
import time
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from epicross import __version__
from epicross._runs.ensemble import Ensemble
from epicross._runs.options import Options
from epicross.model.datasets import without_datasets
from epicross.model.errors import InputError, Place
from epicross.model.output import replacing
from epicross.stochastic.folders import cache_folder
from epicross.stochastic.streams import chosen_seed

# When checkpoints are written has no bearing on the result.
_LEAST_SECONDS_APART = 1.0
_SHARE_OF_TIME = 0.02
_LENGTH_BYTES = 8


@dataclass(frozen=True)
class _Mark:
    """A consistent point of the job: its runs, and the bytes of their chunks."""

    ensemble: Ensemble
    length: int


class Journal:
    """Keeps a job's finished batches.

    Args:
        options: The job. Its seed is None if the user gave none.
        out: The file of paths, if there is one.
        resume: Whether to take up an earlier journal of the same job.

    Attributes:
        seed: The seed that was given, recorded or drawn.

    Raises:
        InputError: If work that was kept for `out` would be lost, or is that of another job.
    """

    def __init__(self, options: Options, out: Path | None, *, resume: bool) -> None:
        self._options, self._out = options, out
        self._mark, self._due = _Mark(Ensemble(), 0), time.monotonic() + _LEAST_SECONDS_APART
        self.seed = chosen_seed(options.seed)
        if resume and self._checkpoint.exists():
            self._restore()
        elif out and self._checkpoint.exists():
            raise self._error("an unfinished job is kept here", "Add --resume to finish it")

    @property
    def ensemble(self) -> Ensemble:
        """The runs that are done."""
        return self._mark.ensemble

    def add(self, ensemble: Ensemble, chunks: Iterable[bytes]) -> None:
        """Record the ensemble with one more batch, whose rows are `chunks`."""
        length = self._mark.length
        if self._out:
            with self._writing(), (self._folder / "chunks").open("ab") as file:
                file.truncate(length)
                for chunk in chunks:
                    length += file.write(len(chunk).to_bytes(_LENGTH_BYTES)) + file.write(chunk)
        self._mark = _Mark(ensemble, length)
        if time.monotonic() >= self._due:
            self._save()

    @contextmanager
    def kept_if_stopped(self) -> Iterator[None]:
        """Remove the journal after the block, unless that is stopped by something that may pass."""
        try:
            yield
        except BaseException as stop:
            # A fault of the scenario has a key, and would only be met again.
            if (isinstance(stop, InputError) and stop.key) or not self.ensemble.runs:
                shutil.rmtree(self._folder, ignore_errors=True)
            elif self._save():
                stop.add_note(
                    f"{self.ensemble.runs:,} of {self._options.runs:,} runs are kept. "
                    "Repeat the command with --resume to finish."
                )
            raise
        shutil.rmtree(self._folder, ignore_errors=True)

    def chunks(self) -> Iterator[bytes]:
        """Yield the chunks in order."""
        with (self._folder / "chunks").open("rb") as file:
            while file.tell() < self._mark.length:
                yield file.read(int.from_bytes(file.read(_LENGTH_BYTES)))

    def _save(self) -> bool:
        """Write a checkpoint, and say whether that worked. A read-only cache is no error."""
        mark, started = self._mark, time.monotonic()
        try:
            with self._writing(), replacing(self._checkpoint) as temporary:
                about: dict[str, Any] = {"job": self._job, "seed": self.seed, "length": mark.length}
                np.savez(temporary, **about, **mark.ensemble.to_arrays())
        except InputError:
            if self._out:
                raise
            return False
        finally:
            spent = time.monotonic() - started
            self._due = started + max(_LEAST_SECONDS_APART, spent / _SHARE_OF_TIME)
        return True

    @cached_property
    def _job(self) -> str:
        """All that fixes the result, but for the seed."""
        settings = vars(replace(self._options, seed=None)) | {"version": __version__}
        tables = without_datasets(self._options.scenario.tables(), lambda dataset: dataset.digest)
        text = json.dumps(settings | {"scenario": tables}, default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    @property
    def _folder(self) -> Path:
        if self._out:
            return self._out.with_name(f"{self._out.name}.partial")
        return cache_folder() / "jobs" / f"{self._job}-{self._options.seed}"

    @property
    def _checkpoint(self) -> Path:
        return self._folder / "checkpoint.npz"

    def _restore(self) -> None:
        try:
            with np.load(self._checkpoint) as arrays:
                job, seed = str(arrays["job"]), int(arrays["seed"])
                mark = _Mark(Ensemble.from_arrays(arrays), int(arrays["length"]))
            if mark.length and (self._folder / "chunks").stat().st_size < mark.length:
                raise EOFError
        except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
            raise self._error("the unfinished job here is damaged", "Restore it") from None
        if job != self._job or self._options.seed not in (None, seed):
            raise self._error(
                "the unfinished job here has another scenario, other options or another version",
                "Repeat its command with --resume",
            )
        self.seed, self._mark = seed, mark

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            yield
        except OSError as error:
            raise InputError(
                f"cannot write: {error.strerror or error}",
                "Check its permissions and the free space, and then add --resume.",
                place=Place(str(self._folder)),
            ) from None

    def _error(self, cause: str, fix: str) -> InputError:
        return InputError(
            cause, f"{fix}, or delete the folder to start again.", place=Place(str(self._folder))
        )
