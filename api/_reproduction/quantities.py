"""Each kind of printed value, recomputed by the code that serves any model.

Each function takes the scenario, what is wanted of it, and the options that the data file gives.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq

from epicross._fit import fit
from epicross._load import load
from epicross._sensitivity import sensitivity
from epicross.model.errors import EpicrossError
from epicross.model.scenario import Scenario
from epicross.ode import critical
from epicross.ode.attractors import reached
from epicross.ode.crossing import Invasion, crossing
from epicross.ode.equilibria import Equilibrium, equilibria
from epicross.ode.integrate import integrate
from epicross.ode.observables import Observable
from epicross.ode.sensitivity import threshold_indices
from epicross.ode.stability import characteristic_polynomial
from epicross.ode.system import System
from epicross.ode.thresholds import basic_numbers
from epicross.scenarios.printed import Setting, ValueKind, Values

Wanted = Sequence[str]
Computed = Sequence[float | str]


def scenario_of(family: str, setting: Setting) -> Scenario:
    """Load the scenario that a value or a figure is of."""
    name = f"{family}/{setting.scenario}"
    return load(name, set=setting.set, scale=setting.scale, until=setting.until)


def recomputed(family: str, entry: Values) -> Computed:
    """Return the counterpart of each of an entry's printed values."""
    wanted = [entry.of.get(label, label) for label in entry.printed]
    return _KINDS[entry.kind](scenario_of(family, entry), wanted, **entry.options)


def _threshold(scenario: Scenario, wanted: Wanted) -> list[float]:
    return [float(basic_numbers(System(scenario)))] * len(wanted)


def _index(scenario: Scenario, parameters: Wanted) -> list[float]:
    return list(threshold_indices(System(scenario), parameters))


def _critical(
    scenario: Scenario, parameters: Wanted, infections: Mapping[str, str] | None = None
) -> list[float]:
    system = System(scenario)
    found = (critical.threshold(system, name, (infections or {}).get(name)) for name in parameters)
    return [np.nan if boundary.value is None else boundary.value for boundary in found]


def _bifurcation(scenario: Scenario, parameters: Wanted, infection: str) -> list[str]:
    found = (critical.elimination(System(scenario), name, infection) for name in parameters)
    return ["forward" if boundary.R == 1 else "backward" for boundary in found]


def _crossing(
    scenario: Scenario, parameters: Wanted, vary: Wanted, invasions: Sequence[Mapping[str, Any]]
) -> list[float]:
    guess = {name: scenario.parameters[name] for name in vary}
    found = crossing(System(scenario), [Invasion(**each) for each in invasions], guess)
    return [found[name] for name in parameters]


def _path(scenario: Scenario, formulas: Wanted) -> list[float]:
    path = integrate(scenario, [scenario.until])
    return [float(Observable.parse(text, scenario.model, ()).on(path)[0]) for text in formulas]


def _halving(scenario: Scenario, formulas: Wanted, since: float) -> list[float]:
    def wait(observable: Observable) -> float:
        def excess(elapsed: float) -> float:
            before, after = observable.on(integrate(scenario, [since, since + elapsed]))
            return float(after - before / 2)

        return float(brentq(excess, 0, scenario.until - since, xtol=1e-8))

    return [wait(Observable.parse(text, scenario.model, ())) for text in formulas]


def _outcome(scenario: Scenario, wanted: Wanted) -> list[str]:
    found = reached(scenario)
    word: str = found.kind
    if found.kind == "point" and found.state is not None:
        word = "endemic" if found.state[System(scenario).carrying].any() else "disease-free"
    return [word] * len(wanted)


def _equilibrium(scenario: Scenario, formulas: Wanted, occupied: str | None = None) -> list[float]:
    model, (_, point) = scenario.model, _stable(scenario, occupied)
    function = model.array_function(model.scope.resolve(text) for text in formulas)
    return list(function(0.0, point.state, scenario.arguments))


def _attractors(scenario: Scenario, wanted: Wanted) -> list[float]:
    return [sum(bool(point.stable) for point in equilibria(System(scenario)).points)] * len(wanted)


def _polynomial(scenario: Scenario, coefficients: Wanted) -> list[float]:
    polynomial = characteristic_polynomial(_stable(scenario, None)[1].eigenvalues)
    return [polynomial[int(name.removeprefix("a"))] for name in coefficients]


def _variance(scenario: Scenario, classes: Wanted, occupied: str | None = None) -> list[float]:
    return [sd**2 for sd in _uncertainty(scenario, classes, occupied, "sd")]


def _ranking(scenario: Scenario, classes: Wanted, occupied: str | None = None) -> list[str]:
    return [" ".join(names[:4]) for names in _uncertainty(scenario, classes, occupied, "ranking")]


def _fit(scenario: Scenario, wanted: Wanted, **options: Any) -> list[float]:
    result = fit(scenario, until=scenario.until, starts=1, intervals=False, **options)
    known = {"RMSE": result.rmse, **result.parameters}
    return [known[name] for name in wanted]


def _stable(scenario: Scenario, occupied: str | None) -> tuple[int, Equilibrium]:
    """Return the one stable equilibrium with a class occupied, and its number among the stable."""
    stable = (point for point in equilibria(System(scenario)).points if point.stable)
    chosen = [
        (number, point)
        for number, point in enumerate(stable, start=1)
        if occupied is None or point.face[scenario.model.index[occupied]]
    ]
    if len(chosen) != 1:
        raise EpicrossError(f"{scenario.name} has {len(chosen)} such stable equilibria, not one")
    return chosen[0]


def _uncertainty(
    scenario: Scenario, classes: Wanted, occupied: str | None, column: str
) -> list[Any]:
    table = sensitivity(scenario).uncertainty.set_index(["equilibrium", "compartment"])
    number = _stable(scenario, occupied)[0] if occupied else 1
    return [table.loc[(number, name), column] for name in classes]


_KINDS: dict[ValueKind, Callable[..., Computed]] = {
    "threshold": _threshold,
    "index": _index,
    "critical": _critical,
    "bifurcation": _bifurcation,
    "crossing": _crossing,
    "path": _path,
    "halving": _halving,
    "outcome": _outcome,
    "equilibrium": _equilibrium,
    "attractors": _attractors,
    "polynomial": _polynomial,
    "variance": _variance,
    "ranking": _ranking,
    "fit": _fit,
}
