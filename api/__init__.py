"""Run one epidemic model as an ODE, an exact stochastic process and agents, and compare them.

Only the names here are public. Each is imported on first use, so that the command line starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_NAMES_BY_MODULE = {
    "_analyze": ("analyze",),
    "_analyze_result": ("Analysis",),
    "_compare": ("Comparison", "assert_agrees", "compare"),
    "_convert": ("Conversion", "convert"),
    "_critical": ("CriticalValue", "critical_value"),
    "_explore": ("explore",),
    "_extinction": ("extinction",),
    "_extinction_result": ("Extinction",),
    "_fit": ("fit",),
    "_fit_result": ("Fit",),
    "_list": ("list",),
    "_load": ("load",),
    "_new": ("new",),
    "_reproduce": ("Reproduction", "reproduce"),
    "_run": ("open_run", "run"),
    "_runs.result": ("Simulation",),
    "_sensitivity": ("sensitivity",),
    "_sensitivity_result": ("Sensitivity",),
    "_show": ("Overview", "show"),
    "_sweep": ("sweep",),
    "_sweep_result": ("Sweep",),
    "_trace": ("Trace", "trace"),
    "abm.agent": ("Event", "Individual"),
    "abm.ledger": ("Case",),
    "abm.mesa_model": ("EpidemicModel",),
    "comparison.verdicts": ("Check",),
    "model.errors": ("EpicrossError", "EpicrossWarning", "InputError"),
    "model.scenario": ("Scenario",),
}

# `list` is public too, but a star import must not hide the built-in of that name.
__all__ = [
    "Analysis",
    "Case",
    "Check",
    "Comparison",
    "Conversion",
    "CriticalValue",
    "EpicrossError",
    "EpicrossWarning",
    "EpidemicModel",
    "Event",
    "Extinction",
    "Fit",
    "Individual",
    "InputError",
    "Overview",
    "Reproduction",
    "Scenario",
    "Sensitivity",
    "Simulation",
    "Sweep",
    "Trace",
    "analyze",
    "assert_agrees",
    "compare",
    "convert",
    "critical_value",
    "explore",
    "extinction",
    "fit",
    "load",
    "new",
    "open_run",
    "reproduce",
    "run",
    "sensitivity",
    "show",
    "sweep",
    "trace",
]

if TYPE_CHECKING:
    from epicross._analyze import analyze
    from epicross._analyze_result import Analysis
    from epicross._compare import Comparison, assert_agrees, compare
    from epicross._convert import Conversion, convert
    from epicross._critical import CriticalValue, critical_value
    from epicross._explore import explore
    from epicross._extinction import extinction
    from epicross._extinction_result import Extinction
    from epicross._fit import fit
    from epicross._fit_result import Fit
    from epicross._list import list as list
    from epicross._load import load
    from epicross._new import new
    from epicross._reproduce import Reproduction, reproduce
    from epicross._run import open_run, run
    from epicross._runs.result import Simulation
    from epicross._sensitivity import sensitivity
    from epicross._sensitivity_result import Sensitivity
    from epicross._show import Overview, show
    from epicross._sweep import sweep
    from epicross._sweep_result import Sweep
    from epicross._trace import Trace, trace
    from epicross.abm.agent import Event, Individual
    from epicross.abm.ledger import Case
    from epicross.abm.mesa_model import EpidemicModel
    from epicross.comparison.verdicts import Check
    from epicross.model.errors import EpicrossError, EpicrossWarning, InputError
    from epicross.model.scenario import Scenario


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"epicross.{module}"), name)
    raise AttributeError(f"module 'epicross' has no attribute '{name}'")


def __dir__() -> Any:
    return [*__all__, "list", "__version__"]
