"""The figures of a comparison."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from epicross._figures import style
from epicross.comparison import wording
from epicross.comparison.fates import fates
from epicross.comparison.subject import Subject
from epicross.comparison.suite import Findings
from epicross.comparison.verdicts import Check, Estimate
from epicross.model.errors import InputError
from epicross.model.scenario import Scenario

_MOST_PANELS = 12
_COLUMNS = {4: 2, 7: 4, 8: 4, 10: 4, 11: 4, 12: 4}
_ATYPICAL_SHARE = 0.02
_FARTHEST = 6.0
_BLUE, _ORANGE = style.PALETTE[:2]


def draw_paths(subject: Subject, found: Findings, ax: style.AxesLike | None) -> style.AxesLike:
    """Draw the ODE, the runs' band and means, and the equilibrium, one panel a compartment."""
    trial, scenario = found.trials.get("path"), subject.scenario
    setting = subject.setting if trial is None else trial.question.setting
    names, times = scenario.model.compartments[:_MOST_PANELS], setting.times
    title = scenario.title
    if trial is not None:
        title += (
            f" ({len(trial.runs):,} {trial.label} runs, N = {wording.number(setting.population)})"
        )
        typical = fates(setting, trial.runs) == 0
    grid = style.panels(len(names), ax, title, columns=_COLUMNS.get(len(names), 3))
    for column, (axes, name) in enumerate(zip(grid, names, strict=True)):
        colour = style.colour(scenario, name)
        if trial is not None:
            runs = trial.runs[:, :, column]
            low, high = np.quantile(runs, [0.05, 0.95], axis=0)
            axes.fill_between(times, low, high, color=colour, alpha=0.2, lw=0, label="90% of runs")
            axes.plot(times, runs.mean(axis=0), color=colour, lw=2.4, label="mean of all runs")
            if typical.any() and typical.mean() < 1 - _ATYPICAL_SHARE:
                label = f"mean of the {wording.percent(typical.mean())} that keep the ODE's course"
                axes.plot(times, runs[typical].mean(axis=0), "-.", color=colour, label=label)
        if found.structured_mean is not None and setting is subject.setting:
            mean = found.structured_mean[:, column]
            axes.plot(
                times, mean, color=colour, ls=(0, (1, 1)), lw=2.4, label="mean with structure"
            )
        axes.plot(times, setting.path[:, column], "--", color=style.INK, lw=1.1, label="ODE")
        if setting.home is not None and subject.attractor.kind in ("point", "continuum"):
            axes.axhline(
                setting.home[column], color=style.GREY, ls=":", lw=1.1, label="equilibrium"
            )
        axes.set(title=style.literal(name), xlabel=style.time_label(scenario), ylabel="individuals")
    style.shared_legend(grid, own_figure=ax is None)
    return style.returned(grid)


def draw_check(scenario: Scenario, check: Check, ax: style.AxesLike | None) -> style.AxesLike:
    """Draw the numbers behind one check."""
    if "ladder" in check.details:
        grid = style.panels(2, ax, scenario.title)
        _ladder(grid, check)
    elif "loop" in check.details:
        grid = style.panels(1, ax, scenario.title)
        _loop(grid[0], check)
    elif check.estimates:
        grid = style.panels(1, ax, check.name)
        _intervals(grid[0], check.estimates)
        if ax is None:
            style.figure_of(grid).set_size_inches(7.2, 1.15 + 0.33 * len(check.estimates))
        return grid[0]
    else:
        raise InputError(f"the check '{check.name}' has no figure", "Read its explanation.")
    style.shared_legend(grid, own_figure=ax is None)
    return style.returned(grid)


def _intervals(axes: Axes, estimates: Sequence[Estimate]) -> None:
    offsets = np.array([(each.value - each.expected) / each.margin for each in estimates])
    radii = np.minimum([each.radius / each.margin for each in estimates], 1e6)
    reach = 1.15 * max(1.2, np.abs(offsets).max() + min(radii.max(), _FARTHEST))
    rows = np.arange(len(estimates))
    axes.axvspan(-1, 1, color=style.PALETTE[2], alpha=0.15, lw=0)
    axes.axvline(0, color=style.GREY, lw=0.8)
    axes.errorbar(offsets, rows, xerr=radii, fmt="o", color=style.INK, ms=4, capsize=3)
    axes.set_yticks(rows, [style.literal(each.label) for each in estimates])
    axes.set(xlim=(-reach, reach), ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlabel("runs less expected value (1 = the margin allowed)")
    values = axes.secondary_yaxis("right")
    texts = [
        f"{wording.estimate(e.value, e.radius)} for {wording.number(e.expected, 4)}"
        for e in estimates
    ]
    values.set_yticks(rows, texts, fontsize="small")
    values.tick_params(length=0)
    values.spines["right"].set_visible(False)


def _ladder(grid: Sequence[Axes], check: Check) -> None:
    ladder = check.details["ladder"]
    sizes = [rung["population"] for rung in ladder]
    titles = {"spread": "Fluctuations: order -1/2", "bias": "Bias of the mean: order -1"}
    for axes, (quantity, title) in zip(grid, titles.items(), strict=True):
        keys = (quantity, f"{quantity}_error", f"predicted_{quantity}")
        measured, errors, predicted = (np.array([rung[key] for rung in ladder]) for key in keys)
        axes.plot(sizes, predicted, "--", color=style.INK, lw=1.1, label="theory")
        axes.errorbar(
            sizes,
            measured,
            2 * errors,
            fmt="o",
            color=_BLUE,
            label="runs, with two standard errors",
        )
        axes.set(
            title=title, xscale="log", xlabel="population (individuals)", ylabel="share of range"
        )
        axes.set_xticks(sizes[::2], [wording.number(size) for size in sizes[::2]])
        axes.xaxis.set_minor_formatter(NullFormatter())
        if np.all(measured > 2 * errors):
            axes.set_yscale("log")


def _loop(axes: Axes, check: Check) -> None:
    details = check.details
    values = [point["value"] for point in details["loop"]]
    starts = (
        ("from_endemic", "from an endemic start", _ORANGE, "o-"),
        ("from_rare", "from a few cases", _BLUE, "s--"),
    )
    for key, label, colour, line in starts:
        axes.plot(
            values, [point[key] for point in details["loop"]], line, color=colour, label=label
        )
    axes.axvline(details["fold"], color=style.INK, ls=":", label="fold of the ODE")
    axes.axvline(details["threshold"], color=style.GREY, ls="-.", label="R = 1")
    axes.set(xlabel=style.literal(details["parameter"]), ylabel="mean share infected at the end")
