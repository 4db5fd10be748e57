"""A scenario at one size, with what theory expects of its runs."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epicross.comparison.engines import Load, load_of
from epicross.model.codegen import Floats
from epicross.model.model import Model
from epicross.model.scaling import whole_counts
from epicross.model.scenario import Scenario
from epicross.ode.integrate import integrate
from epicross.ode.linear_noise import Expansion, expand
from epicross.stochastic.carriers import lineage

_EVEN_TIMES, _FAST_TIMES, _SURVEY_TIMES = 81, 40, 4001
# Floors on a compartment's range; docs/verdicts.md gives the reasons.
_SHARE_OF_PEAK = 0.5
_NEAR_EMPTY, _NEAR_EMPTY_PEAKS = 1e-3, 2.5
_FEWEST_INDIVIDUALS = 10.0
_DEPTH_OF_A_DIP = 10.0


@dataclass(frozen=True, eq=False)
class Setting:
    """A scenario that starts from whole individuals, and its ODE at the times that are compared.

    Attributes:
        scenario: What is simulated.
        times: The output times.
        path: The ODE, by time and compartment.
        span: Each compartment's range. A tolerance is a share of it.
        home: The point that the ODE settles on, if it is known.
        rivals: Other stable equilibria, on which a run may settle instead.
        multiple_of: A smaller setting and the factor by which this one is larger.
    """

    scenario: Scenario
    times: Floats
    path: Floats
    span: Floats
    home: Floats | None = None
    rivals: tuple[Floats, ...] = ()
    multiple_of: tuple[Setting, int] | None = None
    _larger: dict[int, Setting] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        times: Floats | None = None,
        home: Floats | None = None,
        rivals: tuple[Floats, ...] = (),
    ) -> Setting:
        """Solve the ODE at `times` or, by default, at times that follow its fast parts too."""
        times = telling_times(scenario) if times is None else times
        path = integrate(scenario, times, rtol=1e-8).states
        return cls(scenario, times, path, span_of(path, scenario.model), home, rivals)

    @property
    def population(self) -> int:
        """The number of individuals at the start."""
        return int(self.scenario.counts.sum())

    def larger(self, factor: int) -> Setting:
        """Return the setting with a whole multiple of everyone, and the same tolerance per head."""
        if factor == 1:
            return self
        if factor not in self._larger:
            self._larger[factor] = Setting(
                self.scenario.replace(scale=factor),
                self.times,
                self.path * factor,
                self.span * factor,
                *self._attractors(factor),
                multiple_of=(self, factor),
            )
        return self._larger[factor]

    def resized(self, factor: float, times: Floats | None = None) -> Setting:
        """Return the setting at any size. Rounding moves the start, so the ODE is solved afresh."""
        times = self.times if times is None else times
        fresh = Setting.of(shrunk(self.scenario, factor), times, *self._attractors(factor))
        return replace(fresh, span=np.maximum(fresh.span, self.span * factor))

    def cut(self, rows: int) -> Setting:
        """Return the setting over its first so many times, with the same tolerances."""
        times = self.times[:rows]
        shorter = self.scenario.replace(until=float(times[-1]))
        return Setting(shorter, times, self.path[:rows], self.span)

    def _attractors(self, factor: float) -> tuple[Floats | None, tuple[Floats, ...]]:
        home = None if self.home is None else self.home * factor
        return home, tuple(rival * factor for rival in self.rivals)

    @cached_property
    def load(self) -> Load:
        """What one run involves."""
        if self.multiple_of is None:
            return load_of(self.scenario.replace(until=float(self.times[-1])))
        smaller, factor = self.multiple_of
        return smaller.load.scaled(factor)

    @cached_property
    def lineages(self) -> dict[str, list[int]]:
        """For each infection, where the compartments lie that must empty for it to be gone."""
        model = self.scenario.model
        return {name: model.indices(lineage(self.scenario, name)) for name in model.infections}

    @cached_property
    def expansion(self) -> Expansion | None:
        """The bias and variance that theory predicts; infinite once the infection may be lost."""
        expansion = self.formal_expansion
        if expansion is None:
            return None
        void = np.zeros((len(self.times), 1))
        for members in self.lineages.values():
            carriers = self.path[:, members].sum(axis=1)
            before, after = np.maximum.accumulate(carriers), peak_to_come(carriers)
            dips = (carriers < 1) & (np.minimum(before, after) > _DEPTH_OF_A_DIP * carriers)
            void[np.logical_or.accumulate(dips & (after > carriers.max() / 1000))] = np.inf
        return Expansion(np.where(void > 0, void, expansion.bias), expansion.variance + void)

    @cached_property
    def formal_expansion(self) -> Expansion | None:
        """The same without regard to extinction, and so true of a large enough multiple."""
        if self.multiple_of is None:
            return expand(self.scenario, self.times)
        smaller, factor = self.multiple_of
        known = smaller.formal_expansion
        return known and Expansion(known.bias, known.variance * factor)


def telling_times(scenario: Scenario) -> Floats:
    """Return even times, and more where the ODE moves fast, so that no brief wave is missed."""
    survey = np.linspace(0, scenario.until, _SURVEY_TIMES)
    path = integrate(scenario, survey, rtol=1e-6).states
    steps = np.linalg.norm(np.diff(path, axis=0) / span_of(path, scenario.model), axis=1)
    travelled = np.concatenate([[0], np.cumsum(steps)])
    fast = np.searchsorted(travelled, np.linspace(0, travelled[-1], _FAST_TIMES, endpoint=False))
    even = np.linspace(0, _SURVEY_TIMES - 1, _EVEN_TIMES).astype(int)
    times: Floats = survey[np.union1d(even, fast)]
    return times


def span_of(path: Floats, model: Model) -> Floats:
    """Return each compartment's range, with floors for those that barely move or are near empty."""
    peak = path.max(axis=0)
    near_empty = np.minimum(_NEAR_EMPTY * totals(path, model).max(axis=0), _NEAR_EMPTY_PEAKS * peak)
    floor = np.maximum(np.maximum(_SHARE_OF_PEAK * peak, near_empty), _FEWEST_INDIVIDUALS)
    span: Floats = np.maximum(np.ptp(path, axis=0), floor)
    return span


def totals(states: Floats, model: Model) -> Floats:
    """Put in place of each count, along the last axis, the total of its population."""
    labels = np.array([model.population_of[name] for name in model.compartments])
    summed: Floats = states @ (labels[:, None] == labels).astype(float)
    return summed


def fractions(states: Floats, model: Model) -> Floats:
    """Return each count, along the last axis, as a share of its population."""
    return states / np.maximum(totals(states, model), np.finfo(float).tiny)


def peak_to_come(values: Floats) -> Floats:
    """Return, for each time, the largest value from then on."""
    return np.maximum.accumulate(values[::-1])[::-1]


def shrunk(scenario: Scenario, factor: float) -> Scenario:
    """Rescale to whole individuals, keeping at least one in each class that has any."""
    model, scaled = scenario.model, scenario.replace(scale=factor)
    counts = whole_counts(scaled.state, map(model.indices, model.populations.values()))
    return scaled.starting_at(np.maximum(counts, scenario.counts > 0))
