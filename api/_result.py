"""What every result can do: print, draw, become JSON and become a page."""

from __future__ import annotations

import dataclasses
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from epicross import __version__
from epicross._blocks import Block
from epicross._console import as_text
from epicross.model.output import write_text

if TYPE_CHECKING:
    from epicross._figures.style import AxesLike
    from epicross.model.scenario import Scenario

RESULT_FORMAT = 1


class Result(ABC):
    """The base of what each command returns."""

    scenario: Scenario | None

    @abstractmethod
    def plot(self, ax: AxesLike | None = None) -> AxesLike:
        """Draw the result on `ax`, or on a new figure, and return the axes."""

    @abstractmethod
    def _payload(self) -> dict[str, Any]:
        """Return the result's own JSON keys. The values may hold arrays, dataclasses and NaN."""

    @abstractmethod
    def _blocks(self) -> Iterable[Block]:
        """Yield what the terminal, the report and a notebook show."""

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints: the result, with the scenario and version that made it."""
        scenario = None if self.scenario is None else self.scenario.to_dict()
        record = {"format": RESULT_FORMAT, "version": __version__, "scenario": scenario}
        strict: dict[str, Any] = jsonable(self._payload() | record)
        return strict

    def to_json(self) -> str:
        """Return `to_dict` as strict JSON."""
        return json.dumps(self.to_dict(), allow_nan=False)

    def report(self, path: str | PathLike[str], *, command: str | None = None) -> None:
        """Write one self-contained HTML page. `command` is shown as the way to repeat it."""
        from epicross._report import page

        write_text(path, page(self, command))

    def __str__(self) -> str:
        return as_text(self._blocks())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        from epicross._report import fragment

        return fragment(self)


def jsonable(value: Any) -> Any:
    """Return `value` in JSON's own types, with null for anything that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, Mapping):
        return {str(key): jsonable(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
