"""The figure of a sensitivity analysis: bars for R0 and Sobol indices, grids for equilibria."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from epicross._figures import style

if TYPE_CHECKING:
    from epicross._sensitivity_result import Sensitivity

_MOST_BARS = 16
_INDEX = "% change for 1% in the parameter"


def draw(result: Sensitivity, ax: style.AxesLike | None) -> style.AxesLike:
    """Draw whichever of the three kinds of panel the result has."""
    painters: list[Callable[[Axes], None]] = []
    if result.indices.size:
        painters.append(partial(draw_indices, result.indices))
    painters += [partial(_grid, *group) for group in result.equilibria.groupby("equilibrium")]
    varying = result.sobol.dropna()
    painters += [partial(_sobol, *group) for group in varying.groupby("output", sort=False)]
    grid = style.panels(max(1, len(painters)), ax, result.scenario.title, columns=2)
    if ax is None and len(grid) > 1:
        style.figure_of(grid).set_size_inches(10, 3.8 * -(-len(grid) // 2) + 0.4)
    for painter, axes in zip(painters, grid, strict=False):
        painter(axes)
    if not painters:
        grid[0].set_axis_off()
        grid[0].text(0.5, 0.5, "There is no R0, and no stable equilibrium.", ha="center")
    return style.returned(grid)


def draw_indices(indices: pd.DataFrame, axes: Axes) -> None:
    """Draw the indices of R0, or of each infection's number, largest first."""
    shown = indices.drop(columns="R0") if len(indices.columns) > 1 else indices
    order = shown.abs().max(axis=1).sort_values(ascending=False, kind="stable").index[:_MOST_BARS]
    height = 0.8 / len(shown.columns)
    for number, name in enumerate(shown):
        places = np.arange(len(order)) + (number + 0.5) * height - 0.4
        colour = style.PALETTE[number % len(style.PALETTE)]
        axes.barh(places, shown.loc[order, name], height, color=colour, label=style.literal(name))
    _finish_bars(axes, order, "index of R0", _INDEX, legend=len(shown.columns) > 1)


def _grid(number: int, rows: pd.DataFrame, axes: Axes) -> None:
    rows = rows[rows["value"] > 0]
    classes, names = rows["compartment"].unique(), rows["parameter"].unique()
    axes.set_title(f"index of each class at stable equilibrium {number}", fontsize="medium")
    if rows.empty:
        axes.set_axis_off()
        return
    indices = rows["index"].to_numpy().reshape(len(classes), len(names))
    limit = float(np.abs(np.nan_to_num(indices)).max()) or 1.0
    image = axes.imshow(indices, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
    axes.set_xticks(range(len(names)), list(map(style.literal, names)), rotation=90)
    axes.set_yticks(range(len(classes)), list(map(style.literal, classes)))
    style.figure_of(axes).colorbar(image, ax=axes, label=_INDEX)


def _sobol(output: str, rows: pd.DataFrame, axes: Axes) -> None:
    rows = rows.sort_values("total", ascending=False, kind="stable")[:_MOST_BARS]
    for number, (order, label) in enumerate((("first", "first order"), ("total", "total"))):
        places = np.arange(len(rows)) + 0.4 * number - 0.2
        axes.barh(places, rows[order], 0.4, color=style.PALETTE[4 + number], label=label)
        axes.hlines(places, rows[f"{order}_low"], rows[f"{order}_high"], color=style.INK, lw=1)
    title = f"Sobol indices of {output}"
    _finish_bars(
        axes, rows["parameter"], title, "share of variance, with 95% interval", legend=True
    )


def _finish_bars(axes: Axes, names: Iterable[str], title: str, label: str, *, legend: bool) -> None:
    labels = list(map(style.literal, names))
    axes.axvline(0, color=style.GREY, linewidth=0.8)
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) * (1.12 if legend else 1) - 0.5, -0.5)
    axes.set_title(style.literal(title), fontsize="medium")
    axes.set_xlabel(label)
    if legend:
        axes.legend(frameon=False, fontsize="small", loc="lower right", ncols=2)
