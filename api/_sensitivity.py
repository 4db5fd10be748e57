"""``sensitivity``: which parameters matter, locally and over ranges."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from epicross._load import ScenarioLike, Values, load
from epicross._ranges import RangeLike, ends_of
from epicross._sensitivity_result import EQUILIBRIUM_COLUMNS, SOBOL_COLUMNS, Sensitivity
from epicross._workers import mapper_for
from epicross.model.errors import InputError
from epicross.model.scenario import Scenario
from epicross.model.stages import Markovian, markovian
from epicross.ode.equilibria import equilibria
from epicross.ode.sensitivity import equilibrium_shifts, threshold_indices
from epicross.ode.sobol import Indices, Output, Range, Summary, output_from, sobol_indices
from epicross.ode.system import System
from epicross.ode.thresholds import thresholds
from epicross.ode.trials import adjustable, current_values
from epicross.stochastic.executor import Scheduler
from epicross.stochastic.streams import chosen_seed

_SAMPLES = [2**power for power in range(4, 19)]
_RUNS_WORTH_PROCESSES = 2000


def sensitivity(
    scenario: ScenarioLike,
    *,
    spread: float = 0.2,
    vary: Mapping[str, RangeLike] | None = None,
    sobol: bool = False,
    outputs: str | Sequence[str] | None = None,
    samples: int = 512,
    set: Values | None = None,
    scale: float | None = None,
    until: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
) -> Sensitivity:
    """Find how R0 and the stable equilibria depend on each parameter, and Sobol indices if asked.

    Example:
        >>> sensitivity("bovine-tb/morocco").indices["R0"].round(4)["b_B"].item()
        -1.1405

    Args:
        scenario: A file, a catalogue name or a `Scenario`.
        spread: Each parameter's standard deviation, as a share of its value, for the variance of
            the equilibria. With `sobol`, it is also the half-width of each range.
        vary: Ranges for Sobol indices, by parameter or initial count: ``(low, high)``, or
            ``(low, high, "log")`` to draw evenly over orders of magnitude.
        sobol: Also vary each other parameter that is not 0, by `spread` either way.
        outputs: What the Sobol indices are of: ``"R0"``, ``"R0(infection)"``, ``"peak(I)"``,
            ``"peak_time(I)"``, or an expression at the horizon, such as ``"R"`` or
            ``"cumulative(infection)"``. By default R0, the peak infected and the total infections.
        samples: A power of 2. The ODE is run this many times for each range, and twice more.
        set: New values of parameters, or of initial counts before scaling.
        scale: Multiplies the population.
        until: A new horizon.
        seed: Fixes the samples. Drawn and recorded if not given.
        workers: How many processes to use. By default all cores, if the work is long.
        scheduler: The address of a Dask cluster to use instead.

    Raises:
        InputError: If an option cannot be used, or the model breaks down within the ranges.
    """
    scenario = load(scenario, set=set, scale=scale, until=until)
    if not 0 < spread < 1:
        fix = "Give a value between 0 and 1: 0.2 for 20%."
        raise InputError(f"the spread cannot be {spread}", fix, ("spread",))
    if samples not in _SAMPLES:
        fix = f"Give a power of 2 from {_SAMPLES[0]} to {_SAMPLES[-1]}, such as 1024."
        raise InputError(f"there cannot be {samples} samples", fix, ("samples",))
    names = adjustable(scenario)
    ranges = _ranges(scenario, vary or {}, names if sobol else (), spread)
    if not (ranges or names):
        raise scenario.error("there are no parameters", "Name the rates under [parameters].")
    if outputs and not ranges:
        fix = "Give ranges with --vary NAME=LOW:HIGH, or use --sobol."
        raise InputError("outputs are for Sobol indices, but nothing is varied", fix, ("output",))
    table, moments, drawn = pd.DataFrame(columns=SOBOL_COLUMNS), {}, None
    if ranges:
        wanted, drawn = _outputs(scenario, outputs), chosen_seed(seed)
        integrates = any(isinstance(output, Summary) for output in wanted.values())
        long = integrates and samples * (len(ranges) + 2) > _RUNS_WORTH_PROCESSES
        mapper = mapper_for(workers, scheduler, long=long)
        found = sobol_indices(scenario, ranges, wanted, int(samples), drawn, mapper)
        table = _sobol_table(found, list(wanted), list(ranges))
        moments = {name: (found.mean[row], found.sd[row]) for row, name in enumerate(wanted)}
    staged = markovian(scenario)
    notes = list(staged.notes)
    if scenario.effects or scenario.model.depends_on_time:
        notes.append("R0 and the equilibria are for the rates at time 0, before any change.")
    numbers, indices = _of_thresholds(System(staged.scenario), names, notes)
    return Sensitivity(
        scenario=scenario,
        indices=indices,
        equilibria=_of_equilibria(staged, names, spread, notes),
        sobol=table,
        spread=spread,
        samples=int(samples) if ranges else None,
        seed=drawn,
        notes=notes,
        _numbers=numbers,
        _ranges=ranges,
        _moments=moments,
    )


def _of_thresholds(
    system: System, names: Sequence[str], notes: list[str]
) -> tuple[dict[str, float | None], pd.DataFrame]:
    found, index = thresholds(system), pd.Index(names, name="parameter")
    if found.reason or not names:
        notes += [found.reason] if found.reason else []
        return {}, pd.DataFrame(index=index)
    infections: dict[str, str | None] = {"R0": None}
    if len(found.numbers) > 1:
        infections |= {f"R0({name})": name for name in found.numbers}
    numbers = {key: found.numbers[name] if name else found.R0 for key, name in infections.items()}
    columns = {key: threshold_indices(system, names, name) for key, name in infections.items()}
    return numbers, pd.DataFrame(columns, index=index)


def _of_equilibria(
    staged: Markovian, names: Sequence[str], spread: float, notes: list[str]
) -> pd.DataFrame:
    system = System(staged.scenario)
    if system.fractional:
        system = system.fractional
        notes.append("The equilibria are of fractions, times each population's initial total.")
    stable = [point for point in equilibria(system).points if point.stable and not point.dimension]
    if not stable:
        notes.append("There is no isolated stable equilibrium to be sensitive.")
    rows = []
    for number, point in enumerate(stable if names else (), start=1):
        shifts = staged.fold(equilibrium_shifts(system, point, names).T).T
        for name, count, row in zip(staged.stages, staged.fold(point.state), shifts, strict=True):
            rows += [
                (number, name, count, parameter, shift / (count or math.nan), (spread * shift) ** 2)
                for parameter, shift in zip(names, row, strict=True)
            ]
        if fixed := [
            name for name, row in zip(names, shifts.T, strict=True) if np.isnan(row).any()
        ]:
            notes.append(
                f"Equilibrium {number} needs a balance that a change in {' or '.join(fixed)} alone "
                "would break, so its variance leaves that out."
            )
    return pd.DataFrame(rows, columns=EQUILIBRIUM_COLUMNS)


def _ranges(
    scenario: Scenario, given: Mapping[str, RangeLike], others: Sequence[str], spread: float
) -> dict[str, Range]:
    ranges = {}
    for name in others:
        if value := scenario.parameters[name]:
            ranges[name] = Range(value - spread * abs(value), value + spread * abs(value))
    current_values(scenario, given, ("vary",))
    for name, ends in given.items():
        parts = ends.split(":") if isinstance(ends, str) else np.ravel(np.array(ends, object))
        log = len(parts) == 3 and parts[2] == "log"
        key = ("vary", name)
        low, high = ends_of(list(parts[:2]) if log else ends, key, (math.nan, math.nan))
        if math.isinf(high - low) or (log and low <= 0) or (name in scenario.initial and low < 0):
            fix = "The ends must be finite, a count's not negative, and a log range's above 0."
            raise InputError(f"cannot draw values from {low:g} to {high:g}", fix, key)
        ranges[name] = Range(low, high, log)
    return ranges


def _outputs(scenario: Scenario, texts: str | Sequence[str] | None) -> dict[str, Output]:
    model = scenario.model
    if texts:
        formulas = {text: text for text in ([texts] if isinstance(texts, str) else texts)}
    elif not model.carriers:
        formulas = {name: name for name in model.compartments}
    else:
        formulas = {} if thresholds(System(scenario)).reason else {"R0": "R0"}
        formulas["peak infected"] = f"peak({' + '.join(model.carriers)})"
        if infections := dict.fromkeys(f.name for f in model.flows if f.kind == "infection"):
            formulas["total infections"] = f"cumulative({' + '.join(infections)})"
    return {label: output_from(text, scenario) for label, text in formulas.items()}


def _sobol_table(found: Indices, outputs: Sequence[str], names: Sequence[str]) -> pd.DataFrame:
    numbers = np.stack([found.values, found.low, found.high], axis=1)
    rows = [
        (output, name, *numbers[..., row, column].ravel())
        for row, output in enumerate(outputs)
        for column, name in enumerate(names)
    ]
    return pd.DataFrame(rows, columns=SOBOL_COLUMNS)
