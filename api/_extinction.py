"""``extinction``: how likely, how soon, and how small is small."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Literal

from epicross._extinction_result import Extinction
from epicross._load import ScenarioLike, Values, load
from epicross.comparison.engines import engine_named
from epicross.comparison.extinction import studies
from epicross.comparison.extinction.assessment import assess
from epicross.comparison.extinction.findings import METHODS
from epicross.comparison.extinction.question import Question
from epicross.comparison.extinction.steady import from_endemic
from epicross.model import limits
from epicross.model.departures import departures
from epicross.model.errors import InputError, require_known, shorten, warn
from epicross.model.scenario import Scenario
from epicross.stochastic.carriers import lineage
from epicross.stochastic.executor import Scheduler, connected, worker_count
from epicross.stochastic.streams import chosen_seed

Control = str | Mapping[str, tuple[float, float]]

_USUAL_BUDGET = 30.0
_MOST_RUNS = 10**7
_MOST_SIZES = 200
_BESIDE_A_STUDY = ("branching", "master_equation")


def extinction(
    scenario: ScenarioLike,
    *,
    infection: str | None = None,
    start: Literal["initial", "endemic"] | None = None,
    method: str | Iterable[str] | None = None,
    engine: str | None = None,
    runs: int | None = None,
    budget: float = _USUAL_BUDGET,
    sizes: Iterable[float] | None = None,
    critical_size: bool = False,
    control: Control | None = None,
    probability: float | None = None,
    set: Values | None = None,
    scale: float | None = None,
    until: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
) -> Extinction:
    """Find how likely an infection is to die out, and how soon.

    An infection is extinct once all of its carrier classes are empty, latent ones included.

    Example:
        >>> herd = extinction("bovine-tb/small_herd", method="master_equation")
        >>> round(herd.mean_time, 4), round(herd.probability, 6)
        (135.7734, 0.810275)

    Args:
        scenario: A file, a catalogue name or a `Scenario`.
        infection: One infection; by default all together.
        start: The scenario's initial state, or the ODE's endemic equilibrium. The default is the
            first, except that studies of size use the second where there is one.
        method: Any of branching, master_equation, simulation, particles and splitting. By default
            the first three are tried, and the last two where a figure is still missing.
        engine: The engine for simulation. The default is ssa; agents where individuals matter; or
            tau where exact runs would take too long.
        runs: How many runs to simulate; by default as many as `budget` allows.
        budget: Roughly how many seconds of one core the methods may take together.
        sizes: Study extinction at each of these head counts.
        critical_size: Find the head count at which the infection persists to the horizon with
            chance `probability`.
        control: Find the value of this parameter that eliminates the infection by the horizon with
            chance `probability`. ``{"nu": (0, 2)}`` also says where to look.
        probability: The target of a search: by default 0.5 for a size, and 0.95 for a control.
        set: New values of parameters, or of initial counts before scaling.
        scale: Multiplies the population, leaving the ODE per head as it was.
        until: A new horizon.
        seed: Fixes everything that is sampled. One is drawn and recorded if none is given.
        workers: How many cores to use. The result does not depend on it.
        scheduler: The address of a Dask scheduler, or a client, to use instead.

    Raises:
        InputError: If the scenario or an option cannot be used.
    """
    scenario = load(scenario, set=set, scale=scale, until=until)
    methods = _methods(method)
    heads = None if sizes is None else _sizes(sizes)
    searched = None if control is None else _control(scenario, control)
    wanted = [heads is not None, critical_size, searched is not None]
    _check_study(sum(wanted), searching=any(wanted[1:]), probability=probability)
    _check_means(scenario, engine, runs, budget)
    effort = budget / _USUAL_BUDGET
    group = lineage(scenario, infection)
    scenario, start = _started(scenario, group, start, of_size=any(wanted[:2]))
    with connected(scheduler) as client:
        question = Question(
            scenario,
            infection,
            chosen_seed(seed),
            engine,
            runs,
            effort,
            worker_count(workers),
            client,
        )
        study = None
        if any(wanted):
            _check_studied(question)
        if heads is not None:
            study = studies.against_size(question, heads)
        elif critical_size:
            study = studies.critical_size(question, 1 - (probability or 0.5))
        elif searched is not None:
            study = studies.control(question, *searched, probability or 0.95)
        if any(wanted[:2]) and not question.cases:
            scenario = studies.resized(question, question.size)
        assessment = assess(
            replace(question, scenario=scenario.rounded(), effort=effort / (10 if study else 1)),
            methods or (_BESIDE_A_STUDY if study else METHODS),
            all_of=bool(methods),
        )
    for contradiction in assessment.contradictions():
        warn(contradiction)
    return Extinction(question.scenario, question.seed, start, assessment, study)


def _methods(method: str | Iterable[str] | None) -> list[str]:
    names = [method] if isinstance(method, str) else method or ()
    return [require_known(name, METHODS, "method") for name in names]


def _sizes(sizes: Iterable[float]) -> list[float]:
    given = list(sizes) if isinstance(sizes, Iterable) else [sizes]
    if not 0 < len(given) <= _MOST_SIZES:
        raise InputError(f"there are {len(given):,} sizes", f"Give from 1 to {_MOST_SIZES}.")
    for size in given:
        if not (isinstance(size, Real) and 1 <= float(size) <= limits.COUNT):
            raise InputError(
                f"{shorten(str(size))} cannot be a size", "Give head counts, such as 50 and 500."
            )
    return [float(round(size)) for size in given]


def _control(scenario: Scenario, control: Control) -> tuple[str, tuple[float, float] | None]:
    if isinstance(control, str):
        return require_known(control, scenario.parameters, "parameter"), None
    try:
        ((name, ends),) = control.items()
        low, high = map(float, ends)
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"{shorten(repr(control))} cannot be a control",
            "Name one parameter, or give one with its range: {'nu': (0, 2)}.",
        ) from None
    if not -math.inf < low < high < math.inf:
        raise InputError(f"{low:g} to {high:g} is not a range", "Give the lower end first.")
    return require_known(name, scenario.parameters, "parameter"), (low, high)


def _check_study(count: int, *, searching: bool, probability: float | None) -> None:
    if count > 1:
        raise InputError(
            "more than one study was asked for", "Choose --sizes, --critical-size or --control."
        )
    if probability is not None and not searching:
        raise InputError(
            "--probability is the target of a search", "Add --critical-size or --control."
        )
    if probability is not None and not 0 < probability < 1:
        raise InputError(
            f"the probability is {probability:g}", "Give a value between 0 and 1: 0.9 for 90%."
        )


def _check_means(scenario: Scenario, engine: str | None, runs: int | None, budget: float) -> None:
    if runs is not None and not (isinstance(runs, Integral) and 2 <= runs <= _MOST_RUNS):
        raise InputError(
            f"there cannot be {runs} runs", f"Give a whole number from 2 to {_MOST_RUNS:,}."
        )
    if not 1e-4 <= budget <= 1e7:
        raise InputError(f"the budget is {budget:g}", "Give a positive number of seconds.")
    if engine and not engine_named(engine).individuals and (unlike := departures(scenario)):
        raise InputError(
            f"{engine} works on counts, but {unlike[0].description}",
            "Use --engine agents or mesa. The well-mixed twin is reported beside it.",
        )


def _started(
    scenario: Scenario, group: tuple[str, ...], start: str | None, *, of_size: bool
) -> tuple[Scenario, Literal["initial", "endemic"]]:
    chosen = start or ("endemic" if of_size else "initial")
    if require_known(chosen, ("initial", "endemic"), "start") == "initial":
        return scenario, "initial"
    if (settled := from_endemic(scenario, group)) is not None:
        return settled, "endemic"
    if start:
        raise scenario.error(
            "the ODE has no endemic equilibrium to start from",
            "Use --start initial, or values at which the infection persists.",
        )
    return scenario, "initial"


def _check_studied(question: Question) -> None:
    scenario = question.scenario
    if question.reintroduced_by:
        raise scenario.error(
            f"no extinction is final, because of {', '.join(question.reintroduced_by)}",
            "Set what brings the infection in to 0, or choose another with --infection.",
        )
    if not any(scenario.initial[name] for name in question.group):
        raise scenario.error(
            "there are no cases to lose",
            "List the carrier classes under [infections], and give one an initial count.",
        )
