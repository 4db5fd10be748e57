"""Where checks get their runs, and the budget that they share.

The budget is counted in estimated seconds of one core, never on the clock, so that a seed gives
the same verdict on any machine.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from epicross.comparison.engines import ENGINES, Load, batches, load_of
from epicross.comparison.intervals import ERROR_RATE, looks
from epicross.comparison.setting import Setting
from epicross.model.batch import Request
from epicross.model.codegen import Floats
from epicross.model.progress import progress
from epicross.model.scenario import Scenario
from epicross.stochastic.executor import Scheduler
from epicross.stochastic.streams import subseed

FEWEST_RUNS = 32
_MOST_RUNS = 32_768
_MOST_VALUES = 20_000_000
_LOOKS = 6
# Recording a count, and the statistics on it.
_SECONDS_A_VALUE = 6e-8
# Seconds of work below which starting processes and importing Mesa in each would cost more.
_WORTH_A_POOL = 8.0


class Sample:
    """Runs that are drawn when first asked for, and kept.

    Args:
        draw: Returns the runs with the given numbers, by run, time and quantity.
        label: What to call their source in a sentence.
        cost: The estimated seconds that one run takes.
        limit: The most runs that there can be.
    """

    def __init__(
        self, draw: Callable[[range], Floats], label: str, cost: float, limit: int
    ) -> None:
        self.label = label
        self.cost = cost
        self.limit = limit
        self.runs: Floats = np.empty((0, 0, 0))
        self._draw = draw

    def first(self, count: int) -> Floats:
        """Return the first `count` runs."""
        if count > len(self.runs):
            more = self._draw(range(len(self.runs), count))
            self.runs = np.concatenate([self.runs, more]) if len(self.runs) else more
        return self.runs[:count]


@dataclass
class Lab:
    """The options of one comparison, and every sample that it has drawn."""

    seed: int
    tolerance: float
    budget: float
    engine: str = "ssa"
    most_runs: int | None = None
    workers: int | None = None
    scheduler: Scheduler = None
    _samples: list[Sample] = field(default_factory=list, init=False)
    _shared: dict[tuple[Setting, str], Sample] = field(default_factory=dict, init=False)

    @property
    def spent(self) -> float:
        """The estimated seconds that all runs so far have taken."""
        return sum(len(sample.runs) * sample.cost for sample in self._samples)

    def allowance(self, share: float) -> float:
        """Return a share of what is left. What one check does not use passes to the next."""
        return share * max(self.budget - self.spent, 0.0)

    def affordable(self, sample: Sample, share: float) -> int:
        """Return how many runs `sample` may grow to. Those already drawn are free."""
        return int(min(len(sample.runs) + self.allowance(share) / sample.cost, sample.limit))

    def schedule(self, most: int, first: int = FEWEST_RUNS) -> Iterator[tuple[int, float]]:
        """Yield the run counts at which to test, each with its part of the error rate."""
        counts = looks(min(max(first, FEWEST_RUNS, most >> (_LOOKS - 1)), most), most)
        for count in counts:
            yield count, ERROR_RATE / len(counts)

    def most(self, sample: Sample, share: float) -> int:
        """Return the runs to plan for: what is affordable, but enough for an interval."""
        return min(max(self.affordable(sample, share), FEWEST_RUNS), sample.limit)

    def runs_of(self, setting: Setting, engine: str) -> Sample:
        """Return the runs of a setting. Checks that ask for the same one share them."""
        if (setting, engine) not in self._shared:
            sample = self.sample(setting.scenario, setting.times, engine, load=setting.load)
            self._shared[setting, engine] = sample
        return self._shared[setting, engine]

    def sample(
        self,
        scenario: Scenario,
        times: Floats,
        engine: str,
        *,
        tally: bool = False,
        load: Load | None = None,
    ) -> Sample:
        """Return new runs, independent of all others: their counts, or else their tallies."""
        request = Request(scenario, times, subseed(self.seed, len(self._samples)), tally)
        known = load or load_of(scenario.replace(until=float(times[-1])))
        values = len(times) * len(scenario.model.compartments)
        sample = Sample(
            lambda runs: self.draw(request, engine, runs, known),
            engine,
            cost=known.seconds(engine) + values * _SECONDS_A_VALUE,
            limit=min(self.most_runs or _MOST_RUNS, max(_MOST_VALUES // values, FEWEST_RUNS)),
        )
        self._samples.append(sample)
        return sample

    def draw(self, request: Request, engine: str, runs: range, load: Load) -> Floats:
        """Simulate."""
        brief = not ENGINES[engine].compiled and len(runs) * load.seconds(engine) < _WORTH_A_POOL
        workers = 1 if brief else self.workers
        parts = []
        with progress(f"{len(runs):,} {engine} runs", len(runs)) as advance:
            for batch in batches(
                request, engine, runs, workers=workers, scheduler=self.scheduler, load=load
            ):
                parts.append(batch.counts if batch.tallies is None else batch.tallies)
                advance(len(batch.counts))
        return np.concatenate(parts, dtype=float)
