"""Units of time, which SBML defines in seconds."""

from __future__ import annotations

import math
from typing import Any

from epicross.model.formats.sbml.library import libsbml

_DAY = 86_400.0
_SECONDS = {
    "second": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": _DAY,
    "week": 7 * _DAY,
    "month": 365.25 / 12 * _DAY,
    "year": 365.25 * _DAY,
}
# A month is given as 30 days or as a twelfth of a year.
_TOLERANCE = 0.02


def time_unit(model: Any) -> str:
    """Return the name of the unit of time that a model declares, or nothing."""
    declared = model.getTimeUnits() if model.getLevel() > 2 else "time"
    definition = model.getUnitDefinition(declared)
    if definition is None or definition.getNumUnits() != 1 or not definition.getUnit(0).isSecond():
        return "second" if declared == "second" else ""
    unit = definition.getUnit(0)
    seconds = unit.getMultiplier() * float(f"1e{unit.getScale()}")
    near = (name for name, n in _SECONDS.items() if math.isclose(seconds, n, rel_tol=_TOLERANCE))
    return next(near, "")


def declare_time_unit(model: Any, name: str) -> None:
    """Give a Level 3 model its unit of time, if that is a known one."""
    name = name.lower().removesuffix("s")
    if name not in _SECONDS:
        return
    model.setTimeUnits(name)
    if name != "second":
        definition = model.createUnitDefinition()
        definition.setId(name)
        unit = definition.createUnit()
        unit.initDefaults()
        unit.setKind(libsbml.UNIT_KIND_SECOND)
        unit.setMultiplier(_SECONDS[name])
