"""The figures of ``analyze``."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba

from epicross._analyze_result import Analysis, Lumping
from epicross._critical import CriticalValue
from epicross._figures import style
from epicross.model.codegen import Floats
from epicross.ode.lyapunov import LyapunovCheck
from epicross.ode.portrait import Portrait
from epicross.ode.system import System
from epicross.ode.thresholds import basic_numbers

_Panel = Callable[[Axes], None]
_MARKERS = "os^vDP<>X"
_MOST_CURVES = 9


def overview(result: Analysis, ax: style.AxesLike | None) -> style.AxesLike:
    """Draw the path, the effective reproduction numbers and the eigenvalues."""
    panels: list[_Panel] = [partial(_path, result)]
    panels += [partial(_effective, result)] * bool(result._effective)
    panels += [partial(_eigenvalues, result)] * bool(result._points)
    return _drawn(panels, result, ax)


def extras(result: Analysis, ax: style.AxesLike | None) -> style.AxesLike:
    """Draw whichever of the portrait, the Lyapunov function and the lumping were asked for."""
    panels: list[_Panel] = []
    if result._portrait:
        panels.append(partial(_portrait, result, result._portrait))
    if result._lyapunov:
        panels += [partial(_lyapunov, result, result._lyapunov, slope) for slope in (False, True)]
    if result._lumping:
        panels.append(partial(_lumping, result, result._lumping))
    return _drawn(panels, result, ax)


def critical_curve(result: CriticalValue, ax: style.AxesLike | None) -> style.AxesLike:
    """Draw the reproduction number against a parameter."""
    (axes,) = style.panels(1, ax, result.scenario.title)
    system, name = System(result.scenario), result.parameter
    marks = {"now": result.scenario.parameters[name], "R = 1": result.value}
    if result.elimination != result.value:
        marks["last endemic equilibrium"] = result.elimination
    marked = {text: value for text, value in marks.items() if value is not None}
    ends = 1.5 * np.array([0.0, *marked.values()])
    values = np.linspace(ends.min(), ends.max() if ends.any() else 1.0, 200)
    axes.plot(
        values, basic_numbers(system, system.varied(name, values), result.infection), style.INK
    )
    axes.axhline(1, color=style.GREY, linewidth=0.8)
    for (text, value), colour in zip(marked.items(), style.PALETTE, strict=False):
        axes.axvline(value, color=colour, linestyle="--", label=f"{text}: {value:.4g}")
    axes.set(xlabel=style.literal(name), ylabel="reproduction number")
    axes.legend(framealpha=1, edgecolor="none")
    return axes


def _drawn(panels: list[_Panel], result: Analysis, ax: style.AxesLike | None) -> style.AxesLike:
    grid = style.panels(len(panels), ax, result.scenario.title)
    for panel, axes in zip(panels, grid, strict=True):
        panel(axes)
    return style.returned(grid)


def _legend(axes: Axes) -> None:
    axes.legend(fontsize="small", framealpha=0.8, edgecolor="none")


def _path(result: Analysis, axes: Axes) -> None:
    scenario, limit = result.scenario, result.attractor["state"]
    model = scenario.model
    states = result._states.staged.fold(result._path.states)
    for name in (model.carriers or model.compartments)[:_MOST_CURVES]:
        colour = style.colour(scenario, name)
        axes.plot(
            result._path.times, states[:, model.index[name]], colour, label=style.literal(name)
        )
        if limit and result.attractor["kind"] == "point" and 0 < limit[name] < np.inf:
            axes.axhline(limit[name], color=colour, linestyle=":", linewidth=1)
    axes.set(xlabel=style.time_label(scenario), ylabel="count")
    _legend(axes)


def _effective(result: Analysis, axes: Axes) -> None:
    scenario = result.scenario
    for name, numbers in result._effective.items():
        colour = style.colour(scenario, next(iter(scenario.model.infections[name]), ""))
        axes.plot(result._path.times, numbers, colour, label=style.literal(name))
    axes.axhline(1, color=style.GREY, linewidth=0.8)
    axes.set(xlabel=style.time_label(scenario), ylabel="effective reproduction number")
    _legend(axes)


def _eigenvalues(result: Analysis, axes: Axes) -> None:
    for number, point in enumerate(result._points[:_MOST_CURVES]):
        colour = style.PALETTE[number]
        axes.plot(
            point.eigenvalues.real,
            point.eigenvalues.imag,
            _MARKERS[number],
            color=colour,
            markerfacecolor=colour if point.stable else "none",
            markersize=5,
            label=f"E{number}" + ", stable" * bool(point.stable),
        )
    axes.axvline(0, color=style.GREY, linewidth=0.8)
    unit = f" (per {result.scenario.time_unit})" if result.scenario.time_unit else ""
    axes.set(xlabel=style.literal(f"eigenvalue: real part{unit}"), ylabel="imaginary part")
    axes.locator_params(axis="x", nbins=4)
    _legend(axes)


def _portrait(result: Analysis, portrait: Portrait, axes: Axes) -> None:
    points, (x, y) = result._points, portrait.axes
    colours = [style.PALETTE[n % len(style.PALETTE)] for n in range(len(points))]
    if points:
        shades = ListedColormap([to_rgba(colour, 0.2) for colour in colours])
        basins = np.ma.masked_less(portrait.basins.T, 0)
        axes.pcolormesh(x, y, basins, cmap=shades, vmin=-0.5, vmax=len(points) - 0.5)
    spans = np.array([x[0] + x[-1], y[0] + y[-1]])
    for path in portrait.paths[1:]:
        _directed(axes, path, spans, style.GREY, 0.6)
    _directed(axes, portrait.paths[0], spans, style.INK, 1.4)
    axes.plot([], [], color=style.INK, label="from this start")
    for number, (point, colour) in enumerate(zip(points, colours, strict=True)):
        axes.plot(
            *(point.state.get(name, np.nan) for name in portrait.names),
            "o",
            color=colour,
            markerfacecolor=colour if point.stable else "white",
            markeredgewidth=1.5,
            clip_on=False,
            zorder=6,
            label=style.literal(
                f"E{number}: {point.label}, {'stable ' * bool(point.stable)}{point.kind}"
            ),
        )
    first, second = (style.literal(f"{name} (count)") for name in portrait.names)
    axes.set(xlabel=first, ylabel=second, xlim=(0, spans[0]), ylim=(0, spans[1]))
    axes.legend(fontsize="small", framealpha=0.9, edgecolor="none", loc="upper right")


def _directed(axes: Axes, path: Floats, spans: Floats, colour: str, width: float) -> None:
    """Draw a path with an arrowhead a little way along it."""
    axes.plot(*path.T, color=colour, linewidth=width)
    travelled = np.linalg.norm(np.diff(path / spans, axis=0), axis=1).cumsum()
    at = int(travelled.searchsorted(min(0.08, travelled[-1] / 2)))
    if travelled[-1] > 0.01:
        arrow = {
            "arrowstyle": "-|>",
            "color": colour,
            "linewidth": width,
            "shrinkA": 0,
            "shrinkB": 0,
        }
        axes.annotate("", tuple(path[at + 1]), tuple(path[at]), arrowprops=arrow)


def _lyapunov(result: Analysis, check: LyapunovCheck, slope: bool, axes: Axes) -> None:
    axes.plot(result._path.times, check.derivatives if slope else check.values, style.INK)
    if slope:
        axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.set_ylabel("its derivative" if slope else "Lyapunov function")
    axes.set_xlabel(style.time_label(result.scenario))


def _lumping(result: Analysis, lumping: Lumping, axes: Axes) -> None:
    times, smaller = result._path.times, lumping.model.scenario
    for column, name in enumerate(smaller.model.compartments):
        colour = style.colour(smaller, name)
        axes.plot(times, lumping.sums[:, column], colour, label=style.literal(name))
        axes.plot(times, lumping.path[:, column], colour, linestyle="--")
    axes.plot([], [], "--", color=style.INK, label="lumped model")
    axes.set(xlabel=style.time_label(result.scenario), ylabel="count")
    _legend(axes)
