"""Figures of extinction: its course over time, and studies."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from epicross._blocks import cell_text
from epicross._figures import style
from epicross._figures.style import AxesLike
from epicross.comparison.extinction.assessment import Assessment
from epicross.comparison.extinction.findings import METHODS, Curve, known
from epicross.comparison.extinction.studies import Point, Study
from epicross.model.codegen import Floats

_RARE = 1e-3
_BARS = 80
_LAWS = {
    "cases": ("Quasi-stationary distribution", "carriers"),
    "final_size": ("Final size", "new infections"),
}


def course(found: Assessment, ax: AxesLike | None) -> AxesLike:
    """Draw the chance of extinction over time, and each distribution that was found."""
    scenario = found.question.scenario
    laws = [
        (law, *_LAWS[name])
        for name in ("cases", "final_size")
        if (law := found.law(name)) is not None
    ]
    grid = style.panels(1 + bool(found.rivals) + len(laws), ax, scenario.title, columns=2)
    _over_time(grid[0], found)
    if found.rivals:
        for number, (name, rival) in enumerate(found.rivals.items()):
            _curve(grid[1], rival.curve, name, style.PALETTE[(5 + number) % len(style.PALETTE)])
        _finish(grid[1], found, "Each infection")
    for axes, (law, title, label) in zip(grid[len(grid) - len(laws) :], laws, strict=True):
        _distribution(axes, law)
        axes.set(title=title, xlabel=label, ylabel="probability")
    return style.returned(grid)


def study(found: Assessment, result: Study, ax: AxesLike | None) -> AxesLike:
    """Draw the chance of extinction against size or a control, and mean times against size."""
    scenario = found.question.scenario
    timed = [p for p in result.points if "mean_time" in p.figures]
    timed = [p for p in timed if 0 < p.figures["mean_time"][1].value < math.inf]
    grid = style.panels(1 + bool(timed), ax, scenario.title)
    chance = grid[0]
    chance.set(
        ylabel=f"chance of extinction by t = {cell_text(scenario.until)}", ylim=(-0.03, 1.03)
    )
    seen = [point.probability.value for point in result.points if point.probability.value > 0]
    if result.kind == "sizes" and seen and min(seen) < _RARE:
        chance.set(yscale="log", ylim=(min(seen) / 10, 2))
    _points(chance, result.points, "probability")
    if result.target is not None:
        chance.axhline(result.target, color=style.GREY, linewidth=0.8, linestyle=":")
    if crossing := result.crossing:
        label = f"critical: {cell_text(crossing.value, 3)}"
        chance.axvline(crossing.value, color=style.INK, linewidth=1, label=label)
        if math.isfinite(crossing.high):
            chance.axvspan(crossing.low, crossing.high, color=style.INK, alpha=0.1, linewidth=0)
    if result.ode_value is not None:
        label = f"ODE's critical value: {cell_text(result.ode_value, 4)}"
        chance.axvline(result.ode_value, color=style.GREY, linestyle="--", label=label)
    if timed:
        _points(grid[1], timed, "mean_time")
        grid[1].set(yscale="log", ylabel=style.time_label(scenario, "mean time to extinction"))
    for axes in grid:
        if result.kind == "control":
            axes.set_xlabel(style.literal(result.varied))
        else:
            axes.set(xscale="log", xlabel="population size (individuals)")
            axes.set_xlim(result.points[0].at / 1.4, result.points[-1].at * 1.4)
            if result.points[-1].at < 1e5:
                axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
                axes.xaxis.set_major_formatter("{x:,.0f}")
            axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    style.shared_legend(grid, own_figure=ax is None)
    return style.returned(grid)


def _colour(method: str) -> str:
    return style.PALETTE[(2, 0, 1, 4, 3)[METHODS.index(method)]]


def _over_time(axes: Axes, found: Assessment) -> None:
    rare = found.curve is not None and 0 < found.curve.last.value < _RARE
    for finding in found.findings:
        if (curve := finding.curve) and (curve.last.value > 0 or not rare):
            method = finding.method
            label = "large population" if method == "branching" else method.replace("_", " ")
            line = {"branching": ":", "master_equation": "--"}.get(method, "-")
            if method != "branching" or curve.last.value > 1e-3 * (found.curve or curve).last.value:
                _curve(axes, curve, label, _colour(method), line)
    if found.twin and found.twin.curve:
        _curve(axes, found.twin.curve, "well-mixed twin", style.GREY, "--")
    _finish(axes, found, "Extinction over time")
    if rare and found.curve:
        last = found.curve.last
        axes.set(yscale="log", ylim=(last.value / 1e3, last.high * 3))


def _curve(axes: Axes, curve: Curve, label: str, colour: str, line: str = "-") -> None:
    axes.fill_between(curve.times, curve.low, curve.high, color=colour, alpha=0.2, linewidth=0)
    layer = 2 if line == "-" else 3
    axes.plot(
        curve.times, curve.values, line, color=colour, label=style.literal(label), zorder=layer
    )


def _finish(axes: Axes, found: Assessment, title: str) -> None:
    xlabel = style.time_label(found.question.scenario)
    axes.set(title=title, xlabel=xlabel, ylabel="chance of extinction")
    if axes.lines:
        axes.legend(frameon=False, fontsize="small")
    else:
        axes.text(0.5, 0.5, "no method applies", ha="center", transform=axes.transAxes)


def _distribution(axes: Axes, law: Floats) -> None:
    """Draw the part that can be seen, in bars of one or more whole counts."""
    first, last = np.searchsorted(law.cumsum(), (1e-4, 1 - 1e-4))
    width = math.ceil((last - first + 1) / _BARS)
    starts = np.arange(first, last + 1, width)
    heights = np.add.reduceat(law[: last + 1], starts)
    axes.bar(starts - 0.5, heights, width, align="edge", color=style.GREY)
    # Minor outbreaks can dwarf the major ones, whose shape is the point.
    if len(heights) > 20 and heights[0] > 10 * heights[len(heights) // 4 :].max():
        axes.set_yscale("log")


def _points(axes: Axes, points: Sequence[Point], figure: str) -> None:
    found = [(point.at, *point.figures[figure]) for point in points]
    found = [(at, method, estimate) for at, method, estimate in found if known(estimate)]
    if axes.get_yscale() == "log" and (unseen := [(x, e.high) for x, _, e in found if not e.value]):
        axes.plot(*zip(*unseen, strict=True), "v", color=style.GREY, label="none seen: upper bound")
        found = [each for each in found if each[2].value]
    axes.plot([at for at, _, _ in found], [e.value for _, _, e in found], color="#BBBBBB", zorder=1)
    for method in METHODS:
        rows = [
            (at, e.value, e.value - e.low, e.high - e.value) for at, m, e in found if m == method
        ]
        if rows:
            at, values, *errors = np.array(rows).T
            label = method.replace("_", " ")
            axes.errorbar(at, values, errors, fmt="o", ms=4, color=_colour(method), label=label)
