"""What the ODE settles on from a scenario's own start."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy.interpolate import CubicSpline

from epicross.model.codegen import Floats
from epicross.model.errors import InputError
from epicross.model.scenario import Scenario
from epicross.model.stages import markovian
from epicross.ode.equilibria import equilibria, is_caught
from epicross.ode.faces import Faces
from epicross.ode.integrate import Path, integrate, resume
from epicross.ode.stability import Spectrum, is_stable, signs
from epicross.ode.system import Mask, System

_ROWS = 2001
_MOST_LEGS = 60
_LEGS_WITH_NO_EQUILIBRIUM = 5
_MOST_STEPS = 100_000
_TURNS_PER_LEG = 16
_AT_REST = 1e-8
_CLOSED = 1e-6
_RTOL = 1e-8


@dataclass(frozen=True, eq=False)
class Attractor:
    """Where a path ends up. Arrays follow the scenario's own compartments, with stages summed.

    Attributes:
        kind: An isolated equilibrium, one point of a continuum of them, a cycle, settled fractions
            of a population that grows or shrinks, or nothing that could be recognised.
        description: The same in a sentence.
        state: The equilibrium; the cycle's mean; or the fractions times each population's initial
            total. A class that only adds up for ever is infinite. None for ``"none"``.
        arguments: The parameters in force by then, and the scale.
        eigenvalues: Those of the equilibrium, or of the fractions, leading one first.
        relaxation_time: One over the slowest rate at which the path closes in, if there is one.
        period: The cycle's period.
        orbit: One period of the cycle, by time and compartment.
        growth_rates: For settled fractions, the exponential growth rate of each population.
        time: How far the ODE was followed.
    """

    kind: Literal["point", "continuum", "cycle", "fractions", "none"]
    description: str
    state: Floats | None = None
    arguments: Floats | None = None
    eigenvalues: Spectrum | None = None
    relaxation_time: float | None = None
    period: float | None = None
    orbit: Floats | None = None
    growth_rates: dict[str, float] = field(default_factory=dict)
    time: float = 0.0


def reached(scenario: Scenario) -> Attractor:
    """Follow the ODE past the horizon and the last change, until it is seen to settle.

    Raises:
        InputError: If the ODE fails within the scenario's own horizon.
    """
    staged = markovian(scenario)
    scenario = staged.scenario
    path = integrate(scenario, [scenario.until])
    if any("every" in change for change in scenario.tables().get("changes", ())):
        return Attractor("none", "A change repeats for ever, so the ODE does not come to rest.")
    pursuit = _Pursuit(scenario, path)
    try:
        found = pursuit.outcome()
    except InputError as error:
        return Attractor("none", f"Past the horizon, {error.cause}.")
    return replace(
        found,
        time=pursuit.time,
        state=None if found.state is None else staged.fold(found.state),
        orbit=None if found.orbit is None else staged.fold(found.orbit),
    )


class _Pursuit:
    """Integrates in ever longer legs, and looks at each for rest, capture or a closed orbit."""

    def __init__(self, scenario: Scenario, path: Path) -> None:
        self._scenario = scenario
        self._path = path
        self._system = self._frozen()
        self._fractional = self._system.fractional if self._system.drifts else None
        self._moving = np.ones(len(scenario.state), dtype=bool)
        self._moving[list(self._system.counters)] = False
        triggered = any(effect.when is not None for effect in scenario.effects)
        autonomous = not (triggered or scenario.model.depends_on_time)
        self._points = equilibria(self._fractional or self._system).points if autonomous else ()
        # A bounded path of an autonomous system all but always has an equilibrium to go round.
        self._legs = _LEGS_WITH_NO_EQUILIBRIUM if autonomous and not self._points else _MOST_LEGS
        self._steps_left = _MOST_STEPS

    @property
    def time(self) -> float:
        return float(self._path.times[-1])

    def outcome(self) -> Attractor:
        span = self._scenario.until
        for _ in range(self._legs):
            if found := self._captured():
                return found
            self._advance(self._bounded(span))
            turns = len(self._crossings()[0])
            if found := self._rested() or (self._cycle() if turns > 2 else None):
                return found
            if self._steps_left < _MOST_STEPS // 4:
                break
            span *= 2 if turns < _TURNS_PER_LEG / 2 else min(1, _TURNS_PER_LEG / turns)
        return Attractor("none", f"The ODE has not settled by t = {self.time:.3g}.")

    def _frozen(self) -> System:
        """Return the system as it stands at the end of the path."""
        path = self._path
        return System(self._scenario, path.arguments[-1], start=path.states[-1], time=self.time)

    def _bounded(self, span: float) -> float:
        """Shorten a leg in which a population would overflow, and scale that population back."""
        if not self._fractional:
            return span
        logs = self._shares(self._path.logs)
        if np.any(np.abs(logs[-1] - self._path.logs[-1])[np.isfinite(logs[-1])] > 30):
            self._path = replace(self._path, states=np.exp(logs), logs=logs)
        growth = float(np.abs(self._fractional.growth_rates(np.exp(logs[-1]))).max())
        return min(span, 100 / growth) if growth else span

    def _advance(self, span: float, rtol: float = _RTOL, rows: int = _ROWS) -> None:
        times = self.time + np.linspace(0, span, rows)
        self._path = resume(
            self._scenario, self._path, times, rtol=rtol, most_steps=self._steps_left
        )
        self._steps_left -= self._path.steps

    def _shares(self, logs: Floats) -> Floats:
        """Return logarithms with each scale-free population brought back to its total."""
        logs = logs.copy()
        for group in map(list, self._fractional.normalised if self._fractional else ()):
            total = np.logaddexp.reduce(logs[..., group], axis=-1, keepdims=True)
            logs[..., group] += np.log(self._system.start[group].sum()) - total
        return logs

    def _captured(self) -> Attractor | None:
        system = self._fractional or self._system
        logs = self._shares(self._path.logs[-1])
        state = np.exp(logs)
        face = Faces(system).closure(np.isfinite(logs))
        for point in self._points:
            if point.dimension or not is_caught(system, state, point, self._points):
                continue
            felt = system.eigenvalues(point.state, within=face | point.face)
            if not is_stable(felt):
                continue
            if self._fractional and system.growth_rates(point.state).any():
                return self._fractions(point.state, felt)
            if not self._fractional:
                return self._point(system, point.state, felt)
        return None

    def _rested(self) -> Attractor | None:
        path = self._path
        if self._is_still(path.logs):
            system, state = self._frozen(), path.states[-1]
            state = np.where(_is_fading(path.logs, system.size), 0.0, state)
            face = Faces(system).closure(np.isfinite(path.logs[-1]))
            return self._point(system, state, system.eigenvalues(state, within=face))
        if self._fractional and self._is_still(logs := self._shares(path.logs)):
            state = np.where(_is_fading(logs, self._system.size), 0.0, np.exp(logs[-1]))
            if self._fractional.growth_rates(state).any():
                return self._fractions(state, self._fractional.eigenvalues(state))
        return None

    def _is_still(self, logs: Floats) -> bool:
        """Say whether every class has stopped moving, or is next to nothing and falling."""
        size = self._system.size
        watched = self._moving & np.isfinite(logs).any(axis=0) & ~_is_fading(logs, size)
        if self._fractional and not all(watched[[*g]].any() for g in self._fractional.normalised):
            return False
        return bool(np.all(np.ptp(logs[:, watched].clip(-1e15), axis=0) < _AT_REST * 10))

    def _crossings(self) -> tuple[Floats, Floats]:
        """Return the times and states at which the liveliest class rises through its midpoint."""
        times, states = self._path.times, np.exp(self._shares(self._path.logs))[:, self._moving]
        late = states[len(times) // 2 :]
        ranges = np.ptp(late, axis=0)
        if ranges.max() < 1e3 * _RTOL * late[:, ranges.argmax()].max():
            return times[:0], states[:0]
        lively = int(ranges.argmax())
        gaps = states[:, lively] - (late[:, lively].min() + ranges[lively] / 2)
        before = np.flatnonzero((gaps[:-1] < 0) & (gaps[1:] >= 0))
        curve = CubicSpline(times, gaps)
        low, high = times[before], times[before + 1]
        for _ in range(40):
            middle = (low + high) / 2
            low, high = np.where(curve(middle) < 0, (middle, high), (low, middle))
        return high, CubicSpline(times, states)(high) / ranges[lively]

    def _cycle(self) -> Attractor | None:
        """Recognise a return to the same state, roughly at first, then on one finely drawn loop."""
        times, states = self._crossings()
        misses = np.abs(states[:-1] - states[-1]).max(axis=1)
        if not (returns := np.flatnonzero(misses < 1e-3)).size:
            return None
        turns = len(times) - 1 - returns[-1]
        self._advance(3.5 * (times[-1] - times[returns[-1]]), rtol=_RTOL / 100)
        times, states = self._crossings()
        if len(times) <= turns or np.abs(states[-1] - states[-1 - turns]).max() > _CLOSED:
            return None
        period = float(times[-1] - times[-1 - turns])
        self._advance(period, rtol=_RTOL / 100, rows=10 * _ROWS)
        logs = self._shares(self._path.logs)
        lasting = self._moving & np.isfinite(logs[0]) & np.isfinite(logs[-1])
        if np.any(logs[-1, lasting] - logs[0, lasting] > 1e-2):
            return None  # A rare class is invading the cycle.
        orbit = np.exp(logs)
        return Attractor(
            "cycle",
            f"The ODE settles on a cycle of period {period:.6g}.",
            self._with_counters(orbit[:-1].mean(axis=0)),
            self._path.arguments[-1],
            period=period,
            orbit=orbit,
        )

    def _point(self, system: System, state: Floats, felt: Spectrum) -> Attractor:
        neutral = np.any(signs(felt) == 0) and self._is_on_continuum(state)
        where = "one point of a continuum of equilibria" if neutral else "an equilibrium"
        return Attractor(
            "continuum" if neutral else "point",
            f"The ODE settles on {where}.",
            self._with_counters(state),
            system.arguments,
            system.eigenvalues(state),
            _relaxation_time(felt),
        )

    def _is_on_continuum(self, state: Floats) -> bool:
        points = equilibria(self._frozen(), seeds=[state]).points
        occupied = (state > 0) & self._moving
        return any(point.dimension and np.all(point.face >= occupied) for point in points)

    def _fractions(self, state: Floats, felt: Spectrum) -> Attractor:
        system = self._fractional
        assert system is not None
        state = state.copy()
        for members in map(list, system.normalised):
            state[members] *= self._scenario.state[members].sum() / state[members].sum()
        return Attractor(
            "fractions",
            "Only the fractions settle: the population grows or shrinks exponentially.",
            self._with_counters(state),
            system.arguments,
            system.eigenvalues(state),
            _relaxation_time(felt),
            growth_rates=system.named_growth_rates(state),
        )

    def _with_counters(self, state: Floats) -> Floats:
        """Give each class that only adds up its last count, or infinity if it is still fed."""
        model = self._system.model
        feeds = model.stoichiometry @ self._system.rates(state)[: len(model.flows)]
        return np.where(self._moving, state, np.where(feeds > 0, np.inf, self._path.states[-1]))


def _is_fading(logs: Floats, size: float) -> Mask:
    """Say which classes were negligible all through a leg, and fell in both its halves."""
    first, middle, last = logs[0], logs[len(logs) // 2], logs[-1]
    falling = (last + 0.1 <= middle) & (middle + 0.1 <= first)
    return np.asarray(falling & (logs.max(axis=0) < np.log(_AT_REST * size / 10)))


def _relaxation_time(eigenvalues: Spectrum) -> float | None:
    decaying = eigenvalues.real[signs(eigenvalues) < 0]
    return float(-1 / decaying.max()) if decaying.size else None
