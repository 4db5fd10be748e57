"""``analyze``: thresholds, every equilibrium, and where the ODE ends up."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from epicross._analyze_result import Analysis, Lumping, Point
from epicross._blocks import cell_text
from epicross._critical import critical_value
from epicross._load import ScenarioLike, Values, load
from epicross._ranges import names_in
from epicross._states import States
from epicross.model.codegen import Floats
from epicross.model.errors import InputError, require_known
from epicross.model.printing import to_text
from epicross.model.progress import progress
from epicross.model.scenario import Scenario
from epicross.ode import stability
from epicross.ode.attractors import Attractor, reached
from epicross.ode.equilibria import Equilibria, Equilibrium, equilibria, label
from epicross.ode.field import drained
from epicross.ode.formulas import formula
from epicross.ode.integrate import Path, integrate
from epicross.ode.lumping import lumped
from epicross.ode.lyapunov import check_lyapunov
from epicross.ode.portrait import portrait as portrait_of
from epicross.ode.system import System
from epicross.ode.thresholds import effective_numbers, invasion_numbers, new_cases, thresholds

_POINTS = 401
_HIGHEST_DEGREE = 24
"""Past this, a characteristic polynomial's coefficients mean little in double precision."""


def analyze(
    scenario: ScenarioLike,
    *,
    critical: str | Sequence[str] = (),
    infection: str | None = None,
    portrait: str | Sequence[str] | None = None,
    lyapunov: str | None = None,
    region: str | None = None,
    lump: Mapping[str, str | Sequence[str]] | None = None,
    set: Values | None = None,
    scale: float | None = None,
    until: float | None = None,
) -> Analysis:
    """Find R0, every non-negative equilibrium with its stability, and where the ODE ends up.

    Example:
        >>> result = analyze("textbook/sirs")
        >>> round(result.R0, 9), result.R0_formula, list(result.equilibria.kind)
        (3.0, 'beta/gamma', ['saddle', 'focus'])

    Args:
        scenario: A file, a catalogue name or a `Scenario`.
        critical: Parameters whose critical values to find, as `critical_value` does.
        infection: The infection that `critical` is about; by default all together.
        portrait: Two compartments in whose plane to draw paths and basins.
        lyapunov: A function of the counts, whose derivative along the ODE is to be checked. It may
            use ``X_star`` for X at the equilibrium reached, and ``X_free`` for X without disease.
        region: A condition on the states at which `lyapunov` is checked.
        lump: Groups of compartments to merge into a smaller model: ``{"S": ["X1", "X2"]}``.
        set: New values of parameters, or of initial counts before scaling.
        scale: Multiplies the population, leaving the ODE per head as it was.
        until: A new horizon.

    Raises:
        InputError: If the scenario or an option cannot be used.
    """
    scenario = load(scenario, set=set, scale=scale, until=until)
    parameters = names_in(critical)
    _check_options(scenario, parameters, infection, lyapunov, region)
    states = States(scenario)
    system = states.system
    infections = system.model.infections
    with progress("Analysing"):
        path = integrate(system.scenario, np.linspace(0, scenario.until, _POINTS))
        attractor = reached(system.scenario)
        linear = thresholds(system)
        rest = attractor.state if attractor.kind in ("point", "continuum") else None
        rest = None if rest is None else np.where(np.isinf(rest), system.start, rest)
        found = equilibria(system, prove=True, seeds=[] if rest is None else [rest])
        formulas = {name: None if linear.reason else _formula(system, name) for name in infections}
        overall = None if linear.reason else _formula(system, None)
        return Analysis(
            scenario,
            R0=linear.R0,
            R0_formula=overall,
            reproduction_numbers=linear.numbers,
            formulas=formulas,
            growth_rate=linear.growth_rate,
            final_size=_final_size(system, attractor),
            completeness="proven"
            if found.proven
            else "numerical"
            if found.every_face
            else "partial",
            critical={n: critical_value(scenario, n, infection=infection) for n in parameters},
            notes=tuple(_notes(states, path, attractor, linear.reason)),
            _states=states,
            _thresholds=linear,
            _points=[_point(states, system, point) for point in found.points],
            _fractions=list(_settled_fractions(states)),
            _attractor=attractor,
            _path=path,
            _effective=_effective(system, path),
            _portrait=None
            if portrait is None
            else portrait_of(system, names_in(portrait), found.points),
            _lyapunov=None
            if lyapunov is None
            else check_lyapunov(
                system,
                scenario.claims.scope(system.model),
                lyapunov,
                path,
                equilibrium=rest,
                disease_free=linear.disease_free,
                region=region,
            ),
            _lumping=None if lump is None else _lumping(states, lump, path, rest, found),
        )


def _check_options(
    scenario: Scenario,
    parameters: Sequence[str],
    infection: str | None,
    lyapunov: str | None,
    region: str | None,
) -> None:
    for name in parameters:
        require_known(name, scenario.parameters, "parameter", ("critical",))
    if infection is not None and not parameters:
        raise InputError("--infection says what --critical is about", "Add --critical NAME.")
    if region is not None and lyapunov is None:
        raise InputError("--region says where --lyapunov is checked", "Add --lyapunov FORMULA.")


def _formula(system: System, infection: str | None) -> str | None:
    found = formula(system, infection if len(system.model.infections) > 1 else None)
    return None if found is None else to_text(found)


def _effective(system: System, path: Path) -> dict[str, Floats]:
    return {
        name: effective_numbers(system, path.times, path.states, path.arguments, name)
        for name in system.model.infections
    }


def _point(states: States, system: System, point: Equilibrium) -> Point:
    small = len(point.eigenvalues) <= _HIGHEST_DEGREE
    polynomial = stability.characteristic_polynomial(point.eigenvalues) if small else None
    return Point(
        label=label(system, point.face),
        kind=point.kind,
        stable=point.stable,
        state=states.named(states.at_rest(point.state)),
        dimension=point.dimension,
        eigenvalues=point.eigenvalues,
        polynomial=polynomial,
        routh=None if polynomial is None else stability.routh_column(polynomial),
        invasion_numbers={} if system.normalised else invasion_numbers(system, point.state),
        growth_rates=system.named_growth_rates(point.state),
    )


def _settled_fractions(states: States) -> Iterator[Point]:
    if states.system.drifts and (fractional := states.system.fractional):
        for point in equilibria(fractional).points:
            yield _point(states, fractional, point)


def _final_size(system: System, attractor: Attractor) -> float | None:
    """Count all who are ever infected, if the epidemic ends for want of susceptibles."""
    state = attractor.state
    if attractor.kind != "continuum" or state is None or state[system.carrying].any():
        return None
    model = system.model
    infecting = {model.flows[i].name for i in np.flatnonzero(new_cases(model, None).sum(axis=0))}
    tallies = integrate(system.scenario, [attractor.time], tally=True).tallies
    if tallies is None or not infecting:
        return None
    later = tallies[0, [name in infecting for name in model.transitions]].sum()
    return float(system.start[system.carrying].sum() + later)


def _lumping(
    states: States,
    lump: Mapping[str, str | Sequence[str]],
    path: Path,
    rest: Floats | None,
    found: Equilibria,
) -> Lumping:
    system, model = states.system, states.system.model
    groups = {}
    for group, given in lump.items():
        names = names_in(given.replace("+", ",") if isinstance(given, str) else given)
        known = (require_known(n, states.names, "compartment", ("lump", group)) for n in names)
        groups[group] = states.staged.widen(known)
    # A path that ends with empty groups says nothing of their make-up, but its average does.
    isolated = rest is not None and not any(point.dimension for point in found.points)
    frozen_at = rest if rest is not None and isolated else path.states.mean(axis=0)
    smaller = lumped(system, groups, frozen_at + 1e-30 * path.states.mean(axis=0))
    sums = [path.states[:, model.indices(names)].sum(axis=1) for names in smaller.groups.values()]
    own = integrate(smaller.scenario, path.times).states
    return Lumping(smaller, isolated, np.stack(sums, axis=1), own)


def _notes(states: States, path: Path, attractor: Attractor, reason: str) -> Iterator[str]:
    system = states.system
    model = system.model
    if reason:
        yield reason
    yield from states.staged.notes
    if system.scenario.effects:
        yield "Thresholds and equilibria are for the parameters before any change."
    if model.depends_on_time:
        yield "Some rates depend on time. Thresholds and equilibria are for their values at t = 0."
    if system.counters:
        names = ", ".join(model.compartments[index] for index in system.counters)
        yield f"Equilibria leave out what only adds up: {names}."
    if fixed := [model.compartments[i] for i in drained(model) if system.carrying[i]]:
        yield (
            f"A fixed outflow from {', '.join(fixed)} clears a small enough outbreak whatever R0 "
            "is. The reproduction numbers leave it out."
        )
    if system.drifts:
        yield (
            "A population grows or shrinks exponentially. R0 says whether the number infected "
            "grows, and the stability of the settled fractions whether their share does."
        )
    for name, carriers in model.infections.items():
        logs = np.logaddexp.reduce(path.logs[:, model.indices(carriers)], axis=1)
        since = np.flatnonzero(logs >= 0)
        state = attractor.state
        lasts = state is not None and state[model.indices(carriers)].sum() >= 1
        span = logs[since[0] : None if lasts else since[-1]] if since.size else logs[:0]
        if span.size and -math.inf < span.min() < 0:
            yield (
                f"The ODE's count of carriers of {name} dips to {_tiny(span.min())} and recovers. "
                "A real population would lose the infection there."
            )


def _tiny(logarithm: float) -> str:
    exponent = logarithm / math.log(10)
    return cell_text(10**exponent, 2) if exponent > -300 else f"1e{exponent:.0f}"
