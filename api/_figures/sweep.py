"""Bifurcation diagrams and stability maps."""

from __future__ import annotations

from itertools import groupby
from typing import Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from epicross._figures import style
from epicross._sweep_result import Sweep
from epicross.model.codegen import Floats
from epicross.model.errors import InputError

_MOST_PANELS = 8
_MARKERS = {"transcritical": "o", "fold": "s", "hopf": "*", "branch point": "D"}
_DASHES: tuple[Literal["-", "--", ":", "-."], ...] = ("-", "--", ":", "-.")


def bifurcation_diagram(
    result: Sweep, ax: style.AxesLike | None, *, against_R0: bool
) -> style.AxesLike:
    """Draw the reproduction numbers, and a panel for each carrier class."""
    model, name = result.scenario.model, result._first
    has_numbers = not np.isnan(result._survey.numbers).all()
    if against_R0 and not has_numbers:
        raise InputError("the model has no R0 to draw against", "Leave against_R0 out.")
    shown = (model.carriers or model.compartments)[:_MOST_PANELS] if result._branches else ()
    with_numbers = (has_numbers and not against_R0) or not shown
    grid = style.panels(len(shown) + with_numbers, ax, result.scenario.title)
    if with_numbers:
        _numbers(grid[0], result)
    across = result._R0_at if against_R0 else np.asarray
    lines = [
        (across(b.values), result._states.at_rest(b.states), b.stable) for b in result._branches
    ]
    for axes, compartment in zip(grid[with_numbers:], shown, strict=True):
        column, colour = model.index[compartment], style.colour(result.scenario, compartment)
        for x, states, stable in lines:
            _branch(axes, x, states[:, column], stable.tolist(), colour)
        for row in result._bifurcation_rows:
            axes.plot(
                row["R0" if against_R0 else "value"],
                row["state"][compartment],
                _MARKERS[row["kind"]],
                color=style.INK,
                markerfacecolor="white",
                markersize=9 if row["kind"] == "hopf" else 5,
                label=" ".join(
                    filter(None, [row["direction"], row["kind"].replace("hopf", "Hopf")])
                ),
            )
        axes.set_ylabel(style.literal(f"{compartment} (count)"))
        for text, dashes in (("stable", "-"), ("unstable", "--")):
            axes.plot([], [], dashes, color=style.INK, label=text)
    for axes in grid:
        axes.set_xlabel("R0" if against_R0 else style.literal(name))
        axes.set_xscale("linear" if against_R0 else _scale(result.vary[name]))
    if shown:
        style.shared_legend(grid[with_numbers:], own_figure=ax is None)
    return style.returned(grid)


def stability_map(result: Sweep, ax: style.AxesLike | None) -> style.AxesLike:
    """Draw R0 over the plane, beside the regions in which each equilibrium is stable."""
    has_numbers = not np.isnan(result._survey.numbers).all()
    grid = style.panels(1 + has_numbers, ax, result.scenario.title)
    figure = style.figure_of(grid)
    handles: list[Patch | Line2D] = [*_regions(grid[-1], result)]
    if has_numbers:
        _heat(grid[0], result)
        handles += _threshold_curves(grid[0], result)
    (first, x), (second, y) = result.vary.items()
    for axes in grid:
        axes.set(xlabel=style.literal(first), ylabel=style.literal(second))
        axes.set(xscale=_scale(x), yscale=_scale(y), xlim=x[[0, -1]], ylim=y[[0, -1]])
    if ax is None:
        figure.set_size_inches(5.2 * len(grid), 4.8 + 0.11 * len(handles))
        figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False)
    else:
        grid[-1].legend(handles=handles, fontsize="small")
    return style.returned(grid)


def _scale(values: Floats) -> str:
    evenly = np.allclose(np.diff(values), values[1] - values[0], rtol=1e-6, atol=0)
    return "log" if values[0] > 0 and not evenly and values[-1] > 20 * values[0] else "linear"


def _numbers(axes: Axes, result: Sweep) -> None:
    values = result.vary[result._first]
    infections = result.scenario.model.infections
    for n, (infection, carriers) in enumerate(infections.items(), start=1):
        colour = style.colour(result.scenario, carriers[0])
        axes.plot(
            values, result._survey.numbers[:, n], color=colour, label=style.literal(infection)
        )
    axes.axhline(1, color=style.GREY, linewidth=0.8)
    axes.set_ylabel("reproduction number")
    if len(infections) > 1:
        axes.legend(frameon=False, fontsize="small")


def _branch(axes: Axes, x: Floats, y: Floats, stable: list[bool], colour: str) -> None:
    start = 0
    for is_stable, run in groupby(stable):
        stop = start + len(list(run))
        axes.plot(
            x[start : stop + 1],
            y[start : stop + 1],
            "-" if is_stable else "--",
            color=colour,
            linewidth=2 if is_stable else 1,
        )
        start = stop


def _heat(axes: Axes, result: Sweep) -> None:
    numbers = result._survey.numbers[..., 0].T
    usable = numbers[np.isfinite(numbers) & (numbers > 0)]
    reach = float(np.clip(np.exp(np.abs(np.log(usable)).max(initial=0)), 1.1, 100))
    mesh = axes.pcolormesh(
        *result.vary.values(),
        numbers.clip(1 / reach, reach),
        cmap=colormaps["RdBu_r"],
        norm=LogNorm(1 / reach, reach),
        rasterized=True,
    )
    bar = axes.figure.colorbar(mesh, ax=axes)
    bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if reach > 2:
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    axes.set_title("R0")


def _threshold_curves(axes: Axes, result: Sweep) -> list[Line2D]:
    handles = []
    for n, infection in enumerate(result.scenario.model.infections):
        numbers, dashes = result._survey.numbers[..., n + 1].T, _DASHES[n % len(_DASHES)]
        if np.any(numbers < 1) and np.any(numbers > 1):
            axes.contour(*result.vary.values(), numbers, [1], colors=style.INK, linestyles=dashes)
            label = style.literal(f"R = 1 for {infection}")
            handles.append(Line2D([], [], color=style.INK, linestyle=dashes, label=label))
    return handles


def _regions(axes: Axes, result: Sweep) -> list[Patch]:
    x, y = result.vary.values()
    several = dict(zip(result._outcomes, (len(each) > 1 for each in result._stable), strict=True))
    kinds = sorted(several, key=lambda kind: (several[kind], kind != "disease-free", kind))
    colours = [
        to_rgba(style.PALETTE[n % len(style.PALETTE)], 1.0 if several[kind] else 0.4)
        for n, kind in enumerate(kinds)
    ]
    codes = np.reshape([kinds.index(kind) for kind in result._outcomes], (len(x), len(y))).T
    axes.pcolormesh(
        x, y, codes, cmap=ListedColormap(colours), vmin=-0.5, vmax=len(kinds) - 0.5, rasterized=True
    )
    axes.set_title("stable equilibria")
    return [
        Patch(facecolor=colour, label=style.literal(kind))
        for kind, colour in zip(kinds, colours, strict=True)
    ]
