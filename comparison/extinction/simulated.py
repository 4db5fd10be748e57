"""Extinction from plain runs, each of which stops at the exact time that it happens."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from epicross.comparison.engines import Load, affordable_load, batches, load_of
from epicross.comparison.extinction.findings import Curve, Estimate, Finding, share_interval
from epicross.comparison.extinction.question import Question
from epicross.model.batch import Request
from epicross.model.codegen import Floats
from epicross.model.departures import departures
from epicross.model.progress import progress
from epicross.model.scenario import Scenario
from epicross.stochastic.carriers import lineage
from epicross.stochastic.streams import subseed

FEW = 20
"""Fewer extinctions than this do not measure a rate."""

_SECONDS = 8.0
_FEWEST_RUNS = 32
_PILOT_RUNS = 2048
_MOST_RUNS = 20_000
_LEAP_MARGIN = 10
"""Leaps shorten near extinction, where the model of their cost is too hopeful."""
_LONGER = 4
_MOST_LENGTHENINGS = 10


@dataclass(frozen=True)
class Runs:
    """Runs up to a horizon.

    Attributes:
        until: The horizon.
        emptied: By run and watched group, when it emptied; infinite if it had not.
        new_cases: By run, the new infections, where they were counted.
        events: How many events the runs took in all.
    """

    until: float
    emptied: Floats
    new_cases: NDArray[np.int64]
    events: int

    def __len__(self) -> int:
        return len(self.emptied)

    def __add__(self, other: Runs) -> Runs:
        emptied = np.concatenate([self.emptied, other.emptied])
        new_cases = np.concatenate([self.new_cases, other.new_cases])
        return Runs(self.until, emptied, new_cases, self.events + other.events)

    @property
    def times(self) -> Floats:
        """When the infection in question was lost."""
        return self.emptied[:, 0]

    @property
    def extinct(self) -> int:
        """How many runs lost it."""
        return self.between(-1, self.until)

    def between(self, start: float, end: float) -> int:
        """Count the runs that lost it after `start` and by `end`."""
        return int(((start < self.times) & (self.times <= end)).sum())

    def exposure(self, start: float, end: float) -> Floats:
        """Return how long each run kept it between two times."""
        return np.clip(self.times, start, end) - start

    def curve(self, times: Floats, column: int = 0) -> Curve:
        """Return Kaplan and Meier's estimate.

        Runs are censored at the horizon alone, so it is a plain share, with an exact interval.
        """
        counts = np.searchsorted(np.sort(self.emptied[:, column]), times, side="right")
        return Curve(times, counts / len(self), *share_interval(counts, len(self)))


class Simulator:
    """Runs a question's scenario on a fitting engine, within a budget of modelled seconds."""

    def __init__(self, question: Question, seconds: float = _SECONDS) -> None:
        self.question = question
        self.seconds = seconds * question.effort
        scenario = question.scenario
        self.load = load_of(scenario)
        slow = _FEWEST_RUNS * self.load.seconds("ssa") > 2 * self.seconds
        self.engine = question.engine or (
            "agents" if departures(scenario) else "tau" if slow else "ssa"
        )
        if self.engine == "tau":
            self.seconds /= _LEAP_MARGIN
        if _FEWEST_RUNS * self.load.seconds(self.engine) > self.seconds or question.runs:
            runs = math.ceil((question.runs or _FEWEST_RUNS) / question.effort)
            affordable_load(scenario, self.engine, runs)

    def affordable(self, events: float, share: float = 1.0) -> int:
        """Return how many runs of so many events a share of the budget buys."""
        seconds = replace(self.load, events=events).seconds(self.engine)
        return int(share * self.seconds / seconds)

    def run(self, numbers: range, until: float | None = None, *, detailed: bool = False) -> Runs:
        """Simulate. `detailed` also counts new cases and watches each infection apart."""
        question = self.question
        scenario = question.scenario.replace(until=until)
        apart = rivals(question).values() if detailed else ()
        request = Request(
            scenario,
            np.array([0, scenario.until]),
            subseed(question.seed, "runs"),
            tally=detailed,
            watch=(question.group, *apart),
            stop=True,
        )
        infecting = infecting_transitions(scenario, question.group)
        growth = scenario.until / question.scenario.until
        load = Load(self.load.events * growth, self.load.heads, self.load.operations)
        emptied, new_cases, events = [], [np.empty(0, np.int64)], 0
        with progress("Runs", len(numbers)) as advance:
            for batch in batches(
                request,
                self.engine,
                numbers,
                workers=question.workers,
                scheduler=question.scheduler,
                load=load,
            ):
                emptied.append(batch.emptied)
                events += batch.events
                if batch.tallies is not None:
                    new_cases.append(batch.tallies[:, -1, infecting].sum(axis=1))
                advance(len(batch.emptied))
        return Runs(scenario.until, np.concatenate(emptied), np.concatenate(new_cases), events)


@dataclass(frozen=True)
class Simulated:
    """The runs, what they show, and the share of them that ends in each phase."""

    finding: Finding
    runs: Runs
    engine: str
    phases: Mapping[str, Estimate]


def simulated(question: Question, *, follow_on: bool) -> Simulated:
    """Run to the horizon and, if `follow_on`, past it as far as the mean time needs."""
    simulator = Simulator(question)
    pilot = max(_FEWEST_RUNS, min(simulator.affordable(simulator.load.events, 0.25), _PILOT_RUNS))
    runs = simulator.run(range(question.runs or pilot), detailed=True)
    wanted = min(simulator.affordable(runs.events / len(runs)), _MOST_RUNS)
    if question.runs is None and runs.extinct and wanted > len(runs):
        runs += simulator.run(range(len(runs), wanted), detailed=True)
    detail = f"{len(runs):,} runs of {simulator.engine}"
    detail += ", which is approximate." if simulator.engine == "tau" else "."
    curve = runs.curve(question.times)
    finding = Finding("simulation", detail, probability=curve.last, curve=curve)
    if question.reintroduced_by:
        return Simulated(finding, runs, simulator.engine, {})
    longest = _followed(simulator, runs) if follow_on else runs
    if longest is not runs:
        detail += f" For the mean time, {len(longest):,} to t = {longest.until:.6g}."
    mean_time, how = _mean_time(longest, question.last_change)
    phases = _phases(question, runs)
    finding = replace(
        finding,
        detail=f"{detail} {how}".strip(),
        mean_time=mean_time,
        final_size=_shares(runs.new_cases) if runs.extinct == len(runs) else None,
    )
    return Simulated(finding, runs, simulator.engine, phases)


def rivals(question: Question) -> dict[str, tuple[str, ...]]:
    """Return the lineage of each infection, where several are in question together."""
    names = question.scenario.model.infections if question.infection is None else {}
    return {name: lineage(question.scenario, name) for name in names if len(names) > 1}


def infecting_transitions(scenario: Scenario, group: tuple[str, ...]) -> list[int]:
    """Return the positions of the transitions that infect someone outside `group` into it."""
    names = {
        flow.name
        for flow in scenario.model.flows
        if flow.kind == "infection" and sum(flow.change.get(name, 0) for name in group) > 0
    }
    return [place for place, name in enumerate(scenario.model.transitions) if name in names]


def _shares(counts: NDArray[np.int64]) -> Floats | None:
    return np.bincount(counts) / len(counts) if counts.max() <= 10**6 else None


def _followed(simulator: Simulator, runs: Runs) -> Runs:
    """Lengthen the horizon until every run has ended, or too few could be afforded."""
    question = simulator.question
    heads, carriers = question.path.states[question.late].sum(1), question.carriers[question.late]
    hopeful = (
        not question.recurs
        or carriers[-1] < 0.95 * carriers.max()
        or question.last_change > runs.until / 2
    )
    for _ in range(_MOST_LENGTHENINGS if heads[-1] <= 1.5 * heads[0] else 0):
        surviving = len(runs) - runs.extinct
        if not surviving or not (hopeful or runs.between(runs.until / 2, runs.until)):
            break
        pace = runs.events / runs.exposure(0, runs.until).sum()
        events = runs.events + surviving * pace * (_LONGER - 1) * runs.until
        count = min(simulator.affordable(events / len(runs), 0.4), len(runs))
        if count < min(len(runs), 4 * _FEWEST_RUNS):
            break
        runs = simulator.run(range(count), _LONGER * runs.until)
    return runs


def _mean_time(runs: Runs, last_change: float) -> tuple[Estimate, str]:
    """Return the mean time and a sentence about it. Survivors go on at the late runs' hazard."""
    until, lived = runs.until, runs.exposure(0, runs.until)
    if runs.extinct == len(runs):
        return Estimate.mean(lived), "Every run ended."
    surviving = np.isinf(runs.times)
    third, fourth = runs.between(until / 2, 0.75 * until), runs.between(0.75 * until, until)
    if third + fourth >= FEW and not until / 2 < last_change < math.inf:
        exposure = runs.exposure(until / 2, until)
        expected = runs.exposure(0.75 * until, until).sum() / exposure.sum()
        spread = math.sqrt((third + fourth) * expected * (1 - expected))
        if abs(fourth - expected * (third + fourth)) <= 3 * spread:
            hazard = (third + fourth) / exposure.sum()
            ended = (runs.times > until / 2) & ~surviving
            # Each run's influence on the estimated hazard carries that error into the interval.
            influence = (ended - hazard * exposure) / exposure.mean()
            values = lived + surviving / hazard - surviving.mean() * influence / hazard**2
            how = f"The {surviving.mean():.2%} that survive are given an exponential tail."
            return Estimate.mean(values), how
    return Estimate(math.nan, Estimate.mean(lived).low, math.inf), ""


def _phases(question: Question, runs: Runs) -> dict[str, Estimate]:
    """Sort the extinctions by what the ODE is doing, and by whether the run ever took off."""
    carriers, ended = question.carriers, np.isfinite(runs.times)
    if carriers.max() <= 1.1 * carriers[0]:
        declines = not question.recurs or carriers[-1] < min(carriers[question.late][0] / 2, 1)
        phases = {"decline" if declines else "endemic": ended}
    else:
        risen = int(np.argmax(carriers >= 0.9 * carriers.max()))
        assert question.path.tallies is not None
        infecting = infecting_transitions(question.staged.scenario, question.staged_group)
        early = ended & (runs.new_cases <= question.path.tallies[risen, infecting].sum() / 2)
        in_wave = runs.times <= _end_of_wave(question, risen)
        phases = {
            "early": early,
            "after_first_wave": ended & ~early & in_wave,
            "endemic": ended & ~early & ~in_wave,
        }
    return {name: Estimate.share(int(marks.sum()), len(runs)) for name, marks in phases.items()}


def _end_of_wave(question: Question, risen: int) -> float:
    """Return the time of the ODE's second peak; 0 if it does not overshoot, and so has no wave."""
    carriers = question.carriers[risen:]
    if not question.recurs:
        return math.inf
    fallen = carriers < carriers.max() / 2
    if not fallen.any():
        return 0.0
    rising = np.diff(carriers) > 0
    peaks = np.flatnonzero(rising[:-1] & ~rising[1:]) + 1
    later = peaks[peaks > fallen.argmax()]
    if later.size:
        return float(question.times[risen + later[0]])
    # With no second peak it either settles, or is still in the trough at the horizon.
    settled = np.abs(carriers / max(carriers[-1], 1) - 1) < 0.1
    return float(question.times[risen + settled.argmax()]) if settled[-10:].all() else math.inf
