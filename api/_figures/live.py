"""The explorer's two pictures. They avoid pyplot, since a server draws them on its own threads."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from epicross._figures import style

if TYPE_CHECKING:
    from epicross._explorer.session import ShownModel
    from epicross.abm.agent import Individual

_SIZE = (6.0, 6.0)
_MOST_PANELS = 12
_POINTS_ACROSS = 330
_Home = tuple[str, ...]


def individuals_figure(model: ShownModel) -> Figure:
    """Draw individuals as dots coloured by state, boxed by cell, herd or population."""
    figure = Figure(figsize=_SIZE, layout="constrained")
    axes = figure.add_subplot()
    homes = _homes(list(model.agents))
    points, colours = _boxed(axes, homes), [a.compartment for home in homes for a in home]
    axes.set(aspect="equal")
    axes.set_axis_off()
    axes.autoscale_view()
    across = max(np.ptp(points, axis=0).max() + 2, 12) if len(points) else 1
    palette = {name: style.colour(model.spec, name) for name in model.counts}
    axes.scatter(
        points[:, 0],
        points[:, 1],
        c=[palette[str(name)] for name in colours],
        s=(0.8 * _POINTS_ACROSS / across) ** 2,
        lw=0,
    )
    handles = [
        Line2D(
            [],
            [],
            marker="o",
            ls="",
            color=palette[name],
            label=style.literal(f"{name}  {count:,}"),
        )
        for name, count in list(model.counts.items())[:_MOST_PANELS]
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    return figure


def course_figure(model: ShownModel) -> Figure:
    """Draw the run so far over the ODE, one panel a compartment."""
    figure = Figure(figsize=_SIZE)
    names = model.spec.model.compartments[:_MOST_PANELS]
    columns = 1 if len(names) <= 3 else 2
    rows = math.ceil(len(names) / columns)
    # A fixed layout keeps the panels from jumping between frames, and draws faster.
    figure.subplots_adjust(left=0.13, right=0.98, top=0.9, bottom=0.08, hspace=0.45, wspace=0.3)
    so_far = model.datacollector.model_vars
    for number, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, number + 1)
        axes.plot(
            model.ode_times, model.ode_states[:, number], "--", color=style.INK, lw=1, label="ODE"
        )
        steps = len(so_far[name])
        axes.plot(
            so_far["time"][:steps],
            so_far[name][:steps],
            color=style.colour(model.spec, name),
            lw=2,
            label="this run",
        )
        axes.set_title(style.literal(name), fontsize="medium", pad=3)
        axes.spines[["top", "right"]].set_visible(False)
        axes.locator_params(nbins=4)
        lowest = number + columns >= len(names)
        axes.tick_params(labelbottom=lowest, labelsize="small")
        axes.set_xlabel(style.time_label(model.spec) if lowest else "")
    figure.supylabel("individuals", fontsize="medium", x=0.005)
    figure.legend(*axes.get_legend_handles_labels(), loc="upper center", ncols=2, frameon=False)
    return figure


def _homes(agents: Sequence[Individual]) -> list[list[Individual]]:
    """Sort individuals into their innermost groups, with those of one outer group together."""
    groups = [agent.groups for agent in agents]
    layers = sorted(groups[0] if groups else (), key=lambda name: len({g[name] for g in groups}))
    homes: dict[_Home, list[Individual]] = defaultdict(list)
    for agent, group in zip(agents, groups, strict=True):
        labels = tuple(str(group[name]).zfill(12) for name in layers if group[name] is not None)
        homes[labels or ("~", agent.population)].append(agent)
    return [
        sorted(homes[home], key=lambda a: (a.place is None, a.place or 0, a.unique_id))
        for home in sorted(homes)
    ]


def _boxed(axes: Axes, homes: Sequence[Sequence[Individual]]) -> np.ndarray:
    """Draw a box for each home, in rows, and return each individual's position."""
    sides = [math.ceil(math.sqrt(len(home))) for home in homes]
    width = 1.1 * math.sqrt(sum((side + 0.6) ** 2 for side in sides))
    left = top = tallest = 0.0
    points = []
    for home, side in zip(homes, sides, strict=True):
        if left and left + side > width:
            left, top, tallest = 0.0, top - tallest - 0.6, 0.0
        height = math.ceil(len(home) / side)
        corner = (left - 0.6, top - height + 0.4)
        axes.add_patch(
            Rectangle(corner, side + 0.2, height + 0.2, fill=False, color="#bbbbbb", lw=0.6)
        )
        points += [(left + seat % side, top - seat // side) for seat in range(len(home))]
        left, tallest = left + side + 0.6, max(tallest, height)
    return np.reshape(points, (-1, 2))
