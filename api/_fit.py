"""``fit``: estimate parameters and initial counts from data."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from epicross._fit_data import clock_of, open_data, require_counts, series_of, with_inputs
from epicross._fit_result import Fit
from epicross._load import ScenarioLike, Values, load
from epicross._ranges import RangeLike, ends_of, names_in
from epicross._workers import mapper_for
from epicross.model.codegen import Floats
from epicross.model.errors import InputError, require_known, warn
from epicross.model.scenario import Scenario
from epicross.model.stages import markovian
from epicross.model.tables import TableLike, TableOptions, UserTable
from epicross.ode.fitting import profiles
from epicross.ode.fitting.descent import Trial
from epicross.ode.fitting.noise import METHODS, Poisson, overdispersion
from epicross.ode.fitting.problem import Problem
from epicross.ode.fitting.search import Search, search
from epicross.ode.observables import Observable
from epicross.ode.trials import current_values
from epicross.stochastic.executor import Scheduler
from epicross.stochastic.streams import chosen_seed

_MOST_STARTS = 1000
_VAGUE = 100.0
"""An interval whose ends differ by more than this factor does not identify its value."""


def fit(
    scenario: ScenarioLike,
    data: TableLike,
    *,
    estimate: str | Sequence[str] = (),
    observe: Mapping[str, str] | None = None,
    time: str | None = None,
    method: str = "least-squares",
    bounds: Mapping[str, RangeLike] | None = None,
    inputs: Mapping[str, str] | None = None,
    origin: str | float | None = None,
    time_unit: str | None = None,
    periods: str = "ending",
    starts: int = 5,
    intervals: bool = True,
    level: float = 0.95,
    set: Values | None = None,
    scale: float | None = None,
    until: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Fit:
    """Fit a scenario's ODE to a table of data.

    Example:
        >>> result = fit("prison/women_open", "prison/women_survey.csv", estimate="lam",
        ...              inputs={name: name for name in ("g1", "g2", "g3", "g4")})
        >>> round(result.parameters["lam"], 4)
        0.0759

    Args:
        scenario: A file, a catalogue name or a `Scenario`. Its values are the first guess.
        data: A file, a DataFrame, or a data set of the catalogue. Empty cells are skipped.
        estimate: Parameters and initial counts. With none, the data are only laid over the curve.
        observe: The model's counterpart of each column: an expression, in which
            ``incidence(name)`` counts a transition's events in the row's period and
            ``cumulative(name)`` counts them since time 0. By default, each column that is named
            after a compartment or a definition.
        time: The column of times, calendar years or dates, if its name does not show it.
        method: ``"least-squares"``, ``"poisson"`` or ``"negative-binomial"``.
        bounds: A range for any of the estimates. By default each is from 0 up.
        inputs: For a parameter, the column that sets it from each row until the next.
        origin: The year, date or time in the table that is the scenario's time 0.
        time_unit: The unit of a column of plain times, if neither its name nor the scenario's.
        periods: Whether a row's incidence is of the period ``"ending"`` or ``"starting"`` at it.
        starts: How many local searches to make.
        intervals: Whether to find profile intervals, which takes about as long as the fit.
        level: The confidence level of each interval.
        set: New values of parameters, or of initial counts before scaling.
        scale: Multiplies the population.
        until: Later rows are left out, and the curve is drawn up to here.
        seed: Varies the starts. Without one they are always the same.
        workers: How many processes share the starts and the intervals. One by default.
        scheduler: The address of a Dask cluster to share them instead.
        decimal: The table's decimal mark, ``"point"`` or ``"comma"``, if in doubt.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``, if in doubt.
        encoding: The table's code page, if not Unicode or Windows-1252.
        sheet: The name or number of a workbook's sheet.

    Raises:
        InputError: If the table or an option cannot be used.

    Warns:
        EpicrossWarning: If a value is not identified, or the search did not converge.
    """
    scenario = load(scenario, set=set, scale=scale, until=until)
    names, inputs = names_in(estimate), inputs or {}
    method = require_known(method.replace("_", "-"), METHODS, "method", ("method",))
    _check_options(starts, level, names, inputs)
    seed = chosen_seed(0 if seed is None else seed)
    mapper = mapper_for(workers, scheduler)

    expected = [*(observe or scenario.model.scope.names), *inputs.values(), time or ""]
    table, credit = open_data(data, TableOptions(decimal, date_order, encoding, sheet), expected)
    clock = clock_of(table, scenario, time, time_unit, origin)
    scenario = with_inputs(scenario, table, clock, inputs)
    series, notes = [], [*filter(None, [clock.note]), *markovian(scenario).notes]
    for column, text in (observe or _namesakes(table, scenario)).items():
        observable = Observable.parse(text, scenario.model, ("observe", column))
        if METHODS[method].counts:
            require_counts(table, column)
        points, early = series_of(table, clock, column, observable, periods, until or math.inf)
        series.append(points)
        if early:
            notes.append(f"Left out of '{points.column}', as before time 0: {early} of its rows.")
    horizon = until or max(float(each.periods.max()) for each in series) or scenario.until
    scenario = scenario.replace(until=max(horizon, scenario.until))

    guess = np.array(current_values(scenario, names, ("estimate",)))
    lower, upper = _bounds(scenario, names, guess, bounds or {})
    problem = Problem(scenario, names, lower, upper, series, METHODS[method])
    guess = np.clip(guess, lower, upper)
    first = _first_trial(problem, guess)
    found = search(problem, guess, starts, seed, mapper) if names else Search(first, [], guess)
    best, ranges = found.best, list[profiles.Interval]()
    if names and intervals:
        best, ranges = profiles.intervals(problem, best, found.typical, level, mapper)
    doubts = {names[i]: _doubt(problem, best, i, interval) for i, interval in enumerate(ranges)}
    cautions = [*filter(None, doubts.values()), *_cautions(problem, best)]
    if names and intervals and not ranges:
        cautions.append("There are no intervals: that needs more points than estimates.")
    for caution in cautions:
        warn(caution)
    return Fit(
        scenario=scenario,
        method=method,
        estimates=_estimates(names, guess, best, ranges, doubts),
        start_objectives=found.objectives,
        level=level,
        seed=seed,
        credit=credit,
        notes=notes,
        warnings=cautions,
        _problem=problem,
        _best=best,
        _clock=clock,
        _periods=periods,
        _horizon=horizon,
    )


def _check_options(
    starts: int, level: float, names: Sequence[str], inputs: Mapping[str, str]
) -> None:
    if starts not in range(1, _MOST_STARTS + 1) or isinstance(starts, float):
        fix = f"Give a whole number from 1 to {_MOST_STARTS:,}."
        raise InputError(f"there cannot be {starts} starts", fix, ("starts",))
    if not 0 < level < 1:
        fix = "Give a value between 0 and 1: 0.95 for 95%."
        raise InputError(f"{level} is not a confidence level", fix, ("level",))
    for name in inputs:
        if name in names:
            fix = "Take it out of one or the other."
            raise InputError(f"'{name}' is both estimated and an input", fix, ("estimate",))


def _namesakes(table: UserTable, scenario: Scenario) -> dict[str, str]:
    model = scenario.model
    names = [name for name in table.columns if name in (*model.compartments, *model.definitions)]
    if not names:
        raise table.error(
            "no column is named after a compartment or a definition",
            "Say what each column measures with --observe COLUMN=EXPRESSION.",
        )
    return {name: name for name in names}


def _bounds(
    scenario: Scenario, names: Sequence[str], guess: Floats, given: Mapping[str, RangeLike]
) -> tuple[Floats, Floats]:
    lower, upper = np.where(guess < 0, -np.inf, 0.0), np.full(len(names), np.inf)
    for name, ends in given.items():
        index = names.index(require_known(name, names, "estimate", ("bounds",)))
        lower[index], upper[index] = ends_of(ends, ("bounds", name), (lower[index], math.inf))
        if name in scenario.initial and lower[index] < 0:
            raise InputError("a count cannot be negative", "Start from 0.", ("bounds", name))
    return lower, upper


def _first_trial(problem: Problem, guess: Floats) -> Trial:
    """Run the model at the guess, where a breakdown is an error to show and not a poor score."""
    curves = problem.curves(guess)
    for series, curve in zip(problem.series, curves, strict=True):
        least = -1e-9 * np.abs(curve).max() if problem.noise.counts else -np.inf
        if (faulty := ~np.isfinite(curve) | (curve < least)).any():
            raise InputError(
                f"'{series.observable.text}' is {curve[faulty][0]:.6g} "
                f"at t = {series.times[faulty][0]:.6g}, with the scenario's own values",
                "It must be finite, and for counts not negative.",
                ("observe", series.column),
            )
    return Trial.of(problem, guess, np.concatenate(curves))


def _doubt(problem: Problem, best: Trial, index: int, interval: profiles.Interval) -> str | None:
    """Say why a value is not identified, if it is not."""
    name, value, low, high = problem.names[index], best.values[index], interval.low, interval.high
    if not low.closed and not high.closed:
        doubt = f"{name} is not identified: values across its whole range fit about as well."
    elif not low.closed or not high.closed:
        end = high.value if low.closed else low.value
        if math.isinf(end):
            side = "an upper" if end > 0 else "a lower"
            doubt = f"{name} is not identified: the data do not give it {side} limit."
        elif end == value:
            doubt = f"{name} is at its bound of {end:.6g}, so its interval is one-sided."
        else:
            doubt = f"{name} is poorly identified: its interval reaches its bound of {end:.6g}."
    elif high.value > _VAGUE * low.value > 0:
        doubt = f"{name} is poorly identified: its interval spans more than a factor of {_VAGUE:g}."
    else:
        return None
    if interval.partner is not None:
        doubt += f" It trades off against {problem.names[interval.partner]}."
    return doubt


def _cautions(problem: Problem, best: Trial) -> Iterable[str]:
    if not best.converged:
        yield "The search was still improving when it stopped. Set bounds, or estimate less."
    if isinstance(problem.noise, Poisson) and problem.names:
        ratio, chance = overdispersion(problem.observed, best.fitted, len(problem.names))
        if chance < 1e-3:
            yield (
                f"The data's variance about the curve is {ratio:.3g} times Poisson's, so the "
                "intervals are too narrow. Try --method negative-binomial."
            )


def _estimates(
    names: Sequence[str],
    guess: Floats,
    best: Trial,
    ranges: Sequence[profiles.Interval],
    doubts: Mapping[str, str | None],
) -> pd.DataFrame:
    columns = {
        "guess": guess,
        "estimate": best.values,
        "low": [interval.low.value for interval in ranges] or math.nan,
        "high": [interval.high.value for interval in ranges] or math.nan,
        "identified": [doubt is None for doubt in doubts.values()] or None,
    }
    return pd.DataFrame(columns, index=pd.Index(names, name="name"))
