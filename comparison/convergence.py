"""A ladder of sizes: do fluctuations fall as N^-1/2, and the mean's bias as 1/N, as theory says?"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from epicross.comparison import wording
from epicross.comparison.fates import still_needed
from epicross.comparison.intervals import Band, quantile
from epicross.comparison.lab import Lab
from epicross.comparison.setting import Setting, telling_times
from epicross.comparison.verdicts import Check, NotApplicable, Verdict
from epicross.model.codegen import Floats
from epicross.model.expressions import COMPARISONS, Apply, walk
from epicross.model.model import Model
from epicross.ode.integrate import integrate
from epicross.ode.linear_noise import Expansion

_FACTORS = np.array([1, 2, 4, 8, 16])
_SHARE = 0.8
_PLANNED_RUNS, _FIRST_RUNS, _MOST_RUNS = 512, 128, 8192
_FEWEST_INDIVIDUALS = 100
# The expansion's first terms lead where these shares of a range, or of the carriers, are not passed.
_SMALL_BIAS, _SMALL_SPREAD, _SMALL_CARRIER_SPREAD = 0.04, 0.2, 0.35
# How far from theory an order, or the log of a ratio, may be.
_ORDER_MARGIN, _SPREAD_MARGIN, _BIAS_ORDER_MARGIN = 0.1, 0.2, 0.4
_ORDERS = np.linspace(-3, 1, 401)
_RIDGE = 0.05
_KINKS = (*COMPARISONS, "abs", "min", "max", "floor", "ceil")

Interval = tuple[float, float]


@dataclass(frozen=True)
class Rung:
    """One size of the ladder. Spread and bias are per head, as shares of the compartments' ranges."""

    population: int
    runs: int
    spread: float
    spread_error: float
    predicted_spread: float
    bias: float
    bias_error: float
    predicted_bias: float


def check_convergence(lab: Lab, setting: Setting) -> Check:
    """Measure both orders on as much of the horizon as the budget allows."""
    bottom = _bottom_rung(lab, setting)
    meter = _Meter(lab, bottom)
    samples = [lab.runs_of(bottom.larger(int(factor)), "ssa") for factor in _FACTORS]
    affordable = int(lab.allowance(_SHARE) / sum(sample.cost for sample in samples))
    most = min(max(affordable, _FIRST_RUNS), _MOST_RUNS, samples[0].limit)
    for count, error_rate in lab.schedule(most, _FIRST_RUNS):
        rungs = [meter.rung(int(f), s.first(count)) for f, s in zip(_FACTORS, samples, strict=True)]
        fit = _Fit(rungs, quantile(error_rate / 3, count))
        if fit.verdict == "disagrees" or (fit.verdict == "agrees" and fit.bias_is_settled):
            break
    if fit.verdict != "agrees" and _has_kinks(setting.scenario.model):
        raise NotApplicable("a rate has a kink or a step, where the theory of fluctuations fails")
    smallest = smallest_population(setting, lab.tolerance)
    details = {
        "runs": count,
        "until": bottom.times[-1],
        "fluctuation_order": fit.spread_order.centre.item(),
        "fluctuation_order_interval": _ends(fit.spread_order),
        "spread_ratio_interval": np.exp(_ends(fit.spread_ratio)),
        "bias_order": fit.bias_order,
        "bias_order_interval": fit.bias_orders,
        "smallest_population": smallest,
        "ladder": [asdict(rung) for rung in rungs],
    }
    text = f"From {wording.number(rungs[0].population)} to {wording.number(rungs[-1].population)} individuals ({count:,} runs each, to t = {wording.number(bottom.times[-1])}), {fit.text}. {_advice(fit.verdict, smallest)}"
    return Check("convergence", fit.verdict, text, details=details)


def smallest_population(setting: Setting, tolerance: float) -> float | None:
    """Return about the least size at which the mean keeps within tolerance of the whole path."""
    expansion = setting.formal_expansion
    if expansion is None:
        return None
    by_bias = (np.abs(expansion.bias) / (tolerance * setting.span)).max()
    size = setting.population * max(by_bias, _safe_from_loss(setting, expansion).max())
    return max(float(f"{size:.2g}"), 1.0) if size < 1e12 else None


def _safe_from_loss(setting: Setting, expansion: Expansion) -> Floats:
    """Return, by time, the multiple at which infections that matter are unlikely to be lost."""
    factors = np.zeros(len(setting.times))
    for members in setting.lineages.values():
        carriers = setting.path[:, members].sum(axis=1)
        matters = still_needed(setting, members) & np.logical_or.accumulate(carriers > 0)
        spread = np.sqrt(expansion.variance[:, members]).sum(axis=1)
        relative = np.minimum(spread / np.maximum(carriers, 1e-30), 1e30)
        factors = np.maximum(factors, np.where(matters, relative / _SMALL_CARRIER_SPREAD, 0) ** 2)
    return factors


def _bottom_rung(lab: Lab, setting: Setting) -> Setting:
    """Find the longest horizon whose ladder, begun where the expansion holds, is affordable."""
    expansion = setting.formal_expansion
    if expansion is None:
        raise NotApplicable(
            "there is no theory of fluctuations for so large a model, or for changes that depend on the state"
        )
    by_time = [
        (np.abs(expansion.bias) / (_SMALL_BIAS * setting.span)).max(axis=1),
        (expansion.variance / (_SMALL_SPREAD * setting.span) ** 2).max(axis=1),
        _safe_from_loss(setting, expansion),
        np.full(len(setting.times), _FEWEST_INDIVIDUALS / max(setting.load.heads, 1)),
    ]
    factors = np.maximum.accumulate(np.max(by_time, axis=0))
    tallies = integrate(setting.scenario, setting.times, tally=True, rtol=1e-4).tallies
    assert tallies is not None
    for time, factor, events in zip(
        setting.times[:0:-1], factors[::-1], tallies.sum(axis=1)[::-1], strict=False
    ):
        load = replace(setting.load, events=events).scaled(factor * _FACTORS.sum())
        if _PLANNED_RUNS * load.seconds("ssa") <= lab.allowance(_SHARE):
            times = telling_times(setting.scenario.replace(until=float(time)))[::-3][::-1]
            return setting.resized(float(f"{factor:.2g}"), times)
    raise NotApplicable("the budget is too small for a ladder of sizes")


class _Meter:
    """Reduces each run to one number for its spread and one for its bias."""

    def __init__(self, lab: Lab, bottom: Setting) -> None:
        expansion = bottom.formal_expansion
        if expansion is None or not np.isfinite(expansion.variance).all():
            raise NotApplicable("the theory of fluctuations breaks down on this path")
        # Cells that hardly vary even at the smallest size are far from normal.
        self.cells = expansion.variance >= 1
        if not self.cells.any():
            raise NotApplicable("the runs hardly vary")
        self.bottom = bottom
        self.sd = np.sqrt(expansion.variance[self.cells])
        span = np.broadcast_to(bottom.span, self.cells.shape)[self.cells]
        self.spread = float(np.sqrt(np.mean((self.sd / span) ** 2)))
        self.bias = float(np.abs(expansion.bias[self.cells] / span).max())
        self.filter = np.zeros_like(self.sd)
        if self.bias > 1e-7:
            pilot = lab.sample(bottom.scenario, bottom.times, "ssa", load=bottom.load)
            runs = pilot.first(min(_PLANNED_RUNS, pilot.limit))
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


class _Fit:
    """The orders that a ladder shows, with intervals of `reach` standard errors."""

    def __init__(self, rungs: list[Rung], reach: float) -> None:
        sizes = np.log([rung.population / rungs[0].population for rung in rungs])
        spreads = np.maximum([rung.spread for rung in rungs], 1e-300)
        errors = np.array([rung.spread_error for rung in rungs]) / spreads
        slope = (sizes - sizes.mean()) / np.square(sizes - sizes.mean()).sum()
        self.spread_order = _scalar(
            slope @ np.log(spreads), reach * np.hypot.reduce(slope * errors)
        )
        self.spread_ratio = _scalar(
            math.log(spreads[-1] / rungs[-1].predicted_spread), reach * errors[-1]
        )
        self.has_bias = rungs[0].predicted_bias > 0
        self.bias_order, self.bias_orders = (
            _bias_order(rungs, sizes, reach) if self.has_bias else (None, None)
        )
        shifts = np.array([rung.bias for rung in rungs])
        precisions = (
            np.array([rung.predicted_bias / max(rung.bias_error, 1e-300) ** 2 for rung in rungs])
            if self.has_bias
            else np.zeros(len(rungs))
        )
        weight = precisions @ [rung.predicted_bias for rung in rungs]
        self.bias_ratio = (
            _scalar(precisions @ shifts / weight, reach / math.sqrt(weight)) if weight else None
        )

    @property
    def bias_is_settled(self) -> bool:
        if self.bias_orders is None:
            return not self.has_bias
        return self.bias_orders[1] - self.bias_orders[0] < _BIAS_ORDER_MARGIN

    @property
    def verdict(self) -> Verdict:
        outcomes = {
            self.spread_order.minus(-0.5).per(_ORDER_MARGIN).outcome,
            self.spread_ratio.per(_SPREAD_MARGIN).outcome,
        }
        low, high = self.bias_orders or (-1, -1)
        wrong_order = low > -1 + _BIAS_ORDER_MARGIN or high < -1 - _BIAS_ORDER_MARGIN
        wrong_size = self.bias_ratio is not None and self.bias_ratio.minus(1).outcome == "beyond"
        if "beyond" in outcomes or wrong_order or wrong_size:
            return "disagrees"
        return "agrees" if outcomes == {"within"} else "inconclusive"

    @property
    def text(self) -> str:
        order = wording.estimate(self.spread_order.centre.item(), self.spread_order.radius.item())
        low, high = np.exp(_ends(self.spread_ratio))
        spread = f"fluctuations fall with order {order} (theory -0.5) and are {low:.2f} to {high:.2f} times the linear noise value"
        if self.bias_ratio is None:
            return f"{spread}; theory gives the mean no bias"
        if self.bias_orders is None:
            return f"{spread}; the mean's bias is too small to show its order"
        ratio = wording.estimate(self.bias_ratio.centre.item(), self.bias_ratio.radius.item())
        return f"{spread}; the mean's bias falls with order {self.bias_orders[0]:.2f} to {self.bias_orders[1]:.2f} (theory -1) and is {ratio} times the 1/N term"


def _bias_order(
    rungs: list[Rung], sizes: Floats, reach: float
) -> tuple[float | None, Interval | None]:
    """Fit a power of N by profile likelihood. Logs will not do: a small bias may change sign."""
    errors = np.maximum([rung.bias_error for rung in rungs], 1e-100)
    observed = np.array([rung.bias for rung in rungs]) / errors
    shapes = np.exp(np.outer(_ORDERS, sizes)) / errors
    explained = np.square(shapes @ observed) / np.square(shapes).sum(axis=1)
    plausible = _ORDERS[explained >= explained.max() - reach**2]
    if plausible[0] == _ORDERS[0] or plausible[-1] == _ORDERS[-1]:
        return None, None
    return float(_ORDERS[explained.argmax()]), (float(plausible[0]), float(plausible[-1]))


def _scalar(centre: float, radius: float) -> Band:
    return Band(np.array([[centre]]), np.array([[radius]]), 0)


def _ends(band: Band) -> Interval:
    return (band.centre - band.radius).item(), (band.centre + band.radius).item()


def _has_kinks(model: Model) -> bool:
    nodes = (node for rate in model.rates for node in walk(rate) if isinstance(node, Apply))
    return any(node.op in _KINKS and node.names & model.index.keys() for node in nodes)


def _advice(verdict: Verdict, smallest: float | None) -> str:
    if verdict == "inconclusive":
        return "A larger --budget would narrow these intervals."
    if smallest is None:
        return "No realistic population keeps the mean on the ODE over the whole horizon."
    return f"The ODE is good to the tolerance from about {wording.number(smallest)} individuals."
