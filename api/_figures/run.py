"""The figure of ``run``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from epicross._figures import style

if TYPE_CHECKING:
    from epicross._runs.result import Simulation

_BANDS = ((0.025, 0.975, 0.18, "95% of runs"), (0.25, 0.75, 0.3, "50% of runs"))


def draw_runs(
    result: Simulation, names: Sequence[str], ax: style.AxesLike | None
) -> style.AxesLike:
    """Draw each output in a panel of its own, or all together if `ax` is one axes."""
    scenario = result.scenario
    runs = "ODE" if result.seed is None else f"{result.engine}, {result.runs:,} run"
    title = f"{scenario.title} ({runs}{'s' * (result.runs > 1)})"
    grid = [ax] * len(names) if isinstance(ax, Axes) else style.panels(len(names), ax, title)
    for name, axes in zip(names, grid, strict=True):
        _draw(result, name, axes)
        axes.set_xlabel(style.time_label(scenario))
        if name in scenario.model.index:
            axes.set_ylabel("individuals")
        elif name not in scenario.model.definitions:
            axes.set_ylabel("events")
        if not isinstance(ax, Axes):
            axes.set_title(style.literal(name))
    if isinstance(ax, Axes):
        ax.legend(frameon=False)
        return ax
    if ax is None and result.runs > 1:
        key = [Patch(color=style.GREY, alpha=a, lw=0, label=label) for *_, a, label in _BANDS]
        style.figure_of(grid).legend(
            handles=[Line2D([], [], color=style.GREY, label="mean"), *reversed(key)],
            loc="outside lower center",
            ncols=3,
            frameon=False,
        )
    return style.returned(grid)


def _draw(result: Simulation, name: str, axes: Axes) -> None:
    colour, quantiles = style.colour(result.scenario, name), result.quantiles[name]
    for low, high, alpha, _ in _BANDS if result.runs > 1 else ():
        axes.fill_between(
            result.times, quantiles[low], quantiles[high], color=colour, alpha=alpha, lw=0
        )
    axes.plot(result.times, result.mean[name], color=colour, label=style.literal(name))
    if axes.get_yscale() == "linear":
        axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 9))
    axes.set_xlim(0, result.scenario.until)
