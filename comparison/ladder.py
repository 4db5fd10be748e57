"""Measures the spread and the bias of runs at each size of a ladder, and fits their orders."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from epicross.comparison import wording
from epicross.comparison.fates import dying_out
from epicross.comparison.intervals import quantile
from epicross.comparison.lab import Lab
from epicross.comparison.setting import Setting
from epicross.comparison.verdicts import Estimate, NotApplicable, Verdict, worst
from epicross.model.codegen import Floats

_PILOT_RUNS, _RIDGE = 512, 0.05
# How far from theory an order may be, and a ratio to theory from 1.
_ORDER_MARGIN, _BIAS_ORDER_MARGIN, _SPREAD_MARGIN, _BIAS_MARGIN = 0.1, 0.4, 0.2, 1.0
_STRICTER = 100
_ORDERS = np.linspace(-3, 1, 401)


@dataclass(frozen=True)
class Rung:
    """One size of the ladder. Spread and bias are shares of the compartments' ranges."""

    population: int
    runs: int
    spread: float
    spread_error: float
    predicted_spread: float
    bias: float
    bias_error: float
    predicted_bias: float


class Meter:
    """Reduces each run to one number for its spread and one for its bias."""

    def __init__(self, lab: Lab, bottom: Setting) -> None:
        expansion = bottom.formal_expansion
        if expansion is None or not np.isfinite(expansion.variance).all():
            raise NotApplicable("the theory of fluctuations breaks down on this path")
        # Counts that hardly vary, or that are dying out, are far from normal at the smallest size.
        self.cells = (expansion.variance >= 1) & ~dying_out(bottom, expansion)[:, None]
        if not self.cells.any():
            raise NotApplicable(
                "the runs hardly vary, or the infection is nearly gone from the start"
            )
        self.bottom = bottom
        self.sd = np.sqrt(expansion.variance[self.cells])
        span = np.broadcast_to(bottom.span, self.cells.shape)[self.cells]
        self.spread = float(np.sqrt(np.mean((self.sd / span) ** 2)))
        self.bias = float(np.abs(expansion.bias[self.cells] / span).max())
        self.filter = np.zeros_like(self.sd)
        if self.bias > 1e-7:
            pilot = lab.sample(bottom.scenario, bottom.times, "ssa", load=bottom.load)
            runs = pilot.first(min(_PILOT_RUNS, pilot.limit))
            self.filter = self._matched(expansion.bias[self.cells] / self.sd, self._scores(1, runs))

    def rung(self, factor: int, runs: Floats) -> Rung:
        scores = self._scores(factor, runs)
        squares = scores.var(axis=0, ddof=1).mean()
        scatter = np.square(scores - scores.mean(axis=0)).mean(axis=1).std(ddof=1)
        predicted_spread, root = self.spread / math.sqrt(factor), math.sqrt(len(runs))
        spread = predicted_spread * math.sqrt(squares)
        shifts = scores @ self.filter * self.bias / math.sqrt(factor)
        return Rung(
            self.bottom.population * factor,
            len(runs),
            spread,
            spread * float(scatter / (2 * squares)) / root if squares else 0.0,
            predicted_spread,
            float(shifts.mean()),
            float(shifts.std(ddof=1)) / root,
            self.bias / factor if self.filter.any() else 0.0,
        )

    def _scores(self, factor: int, runs: Floats) -> Floats:
        """Return each run's distance from the ODE, in the standard deviations that theory gives."""
        gaps = runs[:, self.cells] - factor * self.bottom.path[self.cells]
        scores: Floats = gaps / (self.sd * math.sqrt(factor))
        return scores

    @staticmethod
    def _matched(shape: Floats, pilot: Floats) -> Floats:
        """Return the weights that see the predicted shape as 1, and as little noise as they can."""
        covariance = np.atleast_2d(np.cov(pilot, rowvar=False))
        weights = np.linalg.solve(covariance + _RIDGE * np.eye(len(shape)), shape)
        matched: Floats = weights / (weights @ shape)
        return matched


class Orders:
    """What a ladder shows, with intervals that together miss at the given `error_rate`.

    Attributes:
        spread_order: The power of N at which the spread per head falls.
        spread_ratio: The spread over that of the linear noise approximation, at the top rung.
        bias_order: The power of N at which the bias per head falls; None if it is lost in noise.
        bias_ratio: The bias over the 1/N term; None if theory gives the mean no bias.
    """

    def __init__(self, rungs: list[Rung], error_rate: float) -> None:
        def column(name: str) -> Floats:
            return np.array([getattr(rung, name) for rung in rungs], dtype=float)

        reach = quantile(error_rate / 4, rungs[0].runs)
        sizes = np.log(column("population") / rungs[0].population)
        spreads = np.maximum(column("spread"), 1e-300)
        errors = reach * column("spread_error") / spreads
        # One very late outbreak can swell a low rung's spread, and then its error too.
        weights = np.maximum(errors, 1e-6) ** -2
        offsets = sizes - np.average(sizes, weights=weights)
        slope = weights * offsets / (weights @ offsets**2)
        order, radius = float(slope @ np.log(spreads)), float(np.linalg.norm(slope * errors))
        self.spread_order = Estimate("order of fluctuations", order, radius, -0.5, _ORDER_MARGIN)
        ratio = float(spreads[-1] / rungs[-1].predicted_spread)
        self.spread_ratio = Estimate(
            "fluctuations over theory", ratio, ratio * errors[-1], 1.0, _SPREAD_MARGIN
        )
        top = rungs[-1]
        # A bias lost in noise has a margin of next to nothing, so only the level guards this test.
        strict_reach = quantile(error_rate / _STRICTER, top.runs)
        self._top_bias = Estimate(
            "",
            top.bias,
            strict_reach * top.bias_error,
            top.predicted_bias,
            _BIAS_MARGIN * top.predicted_bias,
        )
        self.bias_order: Estimate | None = None
        self.bias_ratio: Estimate | None = None
        if rungs[0].predicted_bias > 0:
            errors = np.maximum(column("bias_error"), 1e-100)
            observed, predicted = column("bias") / errors, column("predicted_bias") / errors
            weight = float(predicted @ predicted)
            ratio, radius = float(predicted @ observed) / weight, reach / math.sqrt(weight)
            self.bias_ratio = Estimate("bias over theory", ratio, radius, 1.0, _BIAS_MARGIN)
            self.bias_order = _power(observed, np.exp(np.outer(_ORDERS, sizes)) / errors, reach)

    @property
    def estimates(self) -> tuple[Estimate, ...]:
        of_bias = (each for each in (self.bias_order, self.bias_ratio) if each)
        return self.spread_order, self.spread_ratio, *of_bias

    @property
    def verdict(self) -> Verdict:
        """Fluctuations must be shown to agree. Bias, often too small to see, must not differ.

        Terms beyond 1/N can bend the lower rungs, so bias is judged on the top one.
        """
        if self.bias_ratio and self._top_bias.verdict == "disagrees":
            return "disagrees"
        return worst(each.verdict for each in (self.spread_order, self.spread_ratio))

    @property
    def bias_is_settled(self) -> bool:
        order = self.bias_order
        return self.bias_ratio is None or (order is not None and order.radius < order.margin / 2)

    @property
    def text(self) -> str:
        order, ratio, *of_bias = (wording.estimate(e.value, e.radius) for e in self.estimates)
        spread = (
            f"fluctuations fall with order {order} (theory: -0.5) and are {ratio} times the "
            "linear noise value"
        )
        if self.bias_ratio is None:
            return f"{spread}; theory gives the mean no bias"
        if self.bias_order is None:
            return f"{spread}; the mean's bias is too small to show its order"
        return (
            f"{spread}; the mean's bias falls with order {of_bias[0]} (theory: -1) and is "
            f"{of_bias[1]} times the 1/N term"
        )


def _power(observed: Floats, shapes: Floats, reach: float) -> Estimate | None:
    """Fit a power of N by profile likelihood. Logs will not do: a small bias may change sign."""
    explained = np.square(shapes @ observed) / np.square(shapes).sum(axis=1)
    plausible = _ORDERS[explained >= explained.max() - reach**2]
    low, high = float(plausible[0]), float(plausible[-1])
    if low == _ORDERS[0] or high == _ORDERS[-1]:
        return None
    return Estimate("order of bias", (low + high) / 2, (high - low) / 2, -1.0, _BIAS_ORDER_MARGIN)
