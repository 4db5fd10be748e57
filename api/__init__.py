"""Run one epidemic model as an ODE, an exact stochastic process and agents, and compare them.

Only the names here are public. Each is imported on first use, so that the command line starts fast.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "EpicrossError": "model.errors",
    "EpicrossWarning": "model.errors",
    "InputError": "model.errors",
    "Scenario": "model.scenario",
    "load": "_load",
    "run": "_run",
    "open_run": "_run",
    "EpidemicModel": "abm.mesa_model",
    "Individual": "abm.agent",
    "analyze": "_analyze",
    "critical_value": "_critical",
    "sweep": "_sweep",
    "sensitivity": "_sensitivity",
    "fit": "_fit",
    "reproduce": "_reproduce",
    "compare": "_compare",
    "assert_agrees": "_compare",
    "extinction": "_extinction",
    "convert": "_convert",
    "show": "_show",
    "list": "_list",
    "new": "_new",
    "explore": "_explore",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epicross' has no attribute '{name}'")
    return getattr(import_module(f"epicross.{_HOMES[name]}"), name)
