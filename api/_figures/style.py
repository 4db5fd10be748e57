"""What all figures share: colours, labels, grids of panels, and saving."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from epicross.model.errors import InputError, Place
from epicross.model.output import replacing
from epicross.model.scenario import Scenario

AxesLike = Axes | Sequence[Axes] | NDArray[Any]

# Okabe and Ito's colours without the yellow, which is faint on white, then three of Paul Tol's.
PALETTE = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00",
    "#56B4E9", "#332288", "#882255", "#999933",
)  # fmt: skip
INK = "#222222"
GREY = "#777777"
FORMATS = (".png", ".svg", ".pdf")


def colour(scenario: Scenario, name: str) -> str:
    """Return the colour that a compartment has in every figure. Other quantities are grey."""
    position = scenario.model.index.get(name)
    return GREY if position is None else PALETTE[position % len(PALETTE)]


def literal(text: str) -> str:
    """Keep a user's text from being read as mathematics, or dropped from a legend."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def time_label(scenario: Scenario, quantity: str = "time") -> str:
    """Return an axis label with the scenario's unit, such as ``time (weeks)``."""
    unit = scenario.time_unit
    if unit in ("second", "minute", "hour", "day", "week", "month", "year"):
        unit += "s"
    return literal(f"{quantity} ({unit})") if unit else quantity


def panels(count: int, ax: AxesLike | None, title: str, *, columns: int = 3) -> list[Axes]:
    """Return `count` axes: the caller's, or a new titled grid."""
    if ax is not None:
        given = list(np.ravel(np.asarray(ax, dtype=object)))
        if len(given) < count:
            raise InputError(
                f"this figure has {count} panels, but {len(given)} axes were given",
                f"Pass {count} axes, or none for a new figure.",
            )
        return given[:count]
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    width, height = (6.8, 4.4) if count == 1 else (max(3.6 * columns, 8), 2.7 * rows + 1)
    figure = plt.figure(figsize=(width, height), layout="constrained")
    figure.suptitle(literal(textwrap.fill(title, int(width * 10))))
    grid = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
    return grid


def shared_legend(grid: Sequence[Axes], *, own_figure: bool) -> None:
    """Add one legend for all panels: below them in our own figure, else in the first."""
    entries = {
        label: handle
        for axes in reversed(grid)
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    handles, labels = list(entries.values()), list(entries)
    if own_figure:
        figure = figure_of(grid)
        fitting = int(figure.get_figwidth() * 12 / (max(map(len, labels)) + 7))
        ncols = max(1, min(len(labels), fitting))
        figure.legend(handles, labels, loc="outside lower center", ncols=ncols, frameon=False)
    else:
        grid[0].legend(handles, labels, frameon=False, fontsize="small")


def returned(grid: Sequence[Axes]) -> AxesLike:
    """Return axes as matplotlib does: one bare, several in an array."""
    return grid[0] if len(grid) == 1 else np.array(grid, dtype=object)


def figure_of(ax: AxesLike) -> Figure:
    """Return the figure that holds some axes."""
    figure: Figure = np.ravel(np.asarray(ax, dtype=object))[0].get_figure(root=True)
    return figure


def check_format(path: str | PathLike[str]) -> None:
    """Refuse a file name that is not a kind of figure."""
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(
            "cannot tell the figure's format from its name",
            f"End the name in one of {', '.join(FORMATS)}.",
            place=Place(str(path)),
        )


def save(ax: AxesLike, path: str | PathLike[str]) -> None:
    """Write the figure that holds `ax`, whole or not at all, and close it."""
    check_format(path)
    figure = figure_of(ax)
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=150)
    plt.close(figure)
