"""The kinds of figure that the catalogue's sources have, redrawn by the general analyses.

Each painter takes a scenario, a supply of axes, and the options that the data file gives.
"""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from epicross._analyze import analyze
from epicross._figures import style
from epicross._figures.analyze import extras
from epicross._figures.fit import draw_overlay
from epicross._figures.sensitivity import draw_indices
from epicross._fit import fit
from epicross._load import Values, load
from epicross._reproduction.quantities import scenario_of
from epicross._sensitivity import sensitivity
from epicross._sweep import sweep
from epicross.model.progress import progress
from epicross.model.scenario import Scenario
from epicross.ode.attractors import reached
from epicross.ode.integrate import integrate
from epicross.ode.observables import Observable
from epicross.ode.survey import grid_of, survey
from epicross.ode.system import System
from epicross.ode.thresholds import basic_numbers
from epicross.scenarios.printed import Drawing, Family, FigureKind

Ranges = Mapping[str, tuple[float, float]]
Variants = Mapping[str, Mapping[str, Any]]
"""By label, the values to set, and perhaps another ``scenario`` of the catalogue."""

_INCHES = (5.2, 4.0)
_POINTS = 400
_DRAWS = 200


def draw(families: Mapping[str, Family], ax: style.AxesLike | None) -> style.AxesLike:
    """Draw every figure of these families in one grid."""
    drawings = [(name, each) for name, family in families.items() for each in family.figures]
    title = "; ".join(f"{name}: {family.title}" for name, family in families.items())
    columns = 3 if len(families) == 1 else 6
    count = sum(each.panels for _, each in drawings)
    grid = style.panels(count, ax, title if len(families) == 1 else "", columns=columns)
    if ax is None:
        rows = -(-count // columns)
        style.figure_of(grid).set_size_inches(_INCHES[0] * -(-count // rows), _INCHES[1] * rows)
    used = 0
    with progress("Drawing", len(drawings)) as advance:
        for name, drawing in drawings:
            _draw_one(name, drawing, grid[used : used + drawing.panels], len(families) > 1)
            used += drawing.panels
            advance(1)
    return style.returned(grid)


def _draw_one(family: str, drawing: Drawing, grid: Sequence[Axes], name_family: bool) -> None:
    _PAINTERS[drawing.kind](scenario_of(family, drawing), grid, **drawing.options)
    for axes in grid:
        own = axes.get_title() if drawing.kind == "map" else ""
        parts = (family if name_family else "", drawing.title, own)
        axes.set_title(textwrap.fill(": ".join(filter(None, parts)), 55), fontsize="medium")


def _variants(scenario: Scenario, variants: Variants | None) -> dict[str, Scenario]:
    def variant(values: Mapping[str, Any]) -> Scenario:
        settings: Values = {name: value for name, value in values.items() if name != "scenario"}
        return load(values.get("scenario", scenario), set=settings, until=scenario.until)

    return {label: variant(values) for label, values in (variants or {"": {}}).items()}


def _paths(
    scenario: Scenario,
    grid: Sequence[Axes],
    of: Sequence[str],
    label: str,
    variants: Variants | None = None,
    limits: bool = False,
    origin: float | None = None,
) -> None:
    """Draw expressions along the path of each variant, with their `limits` dashed."""
    (axes,), times = grid, np.linspace(0, scenario.until, _POINTS)
    for number, (name, variant) in enumerate(_variants(scenario, variants).items()):
        path = integrate(variant, times)
        end = integrate(variant, [0], state=reached(variant).state) if limits else None
        for text in of:
            observable = Observable.parse(text, variant.model, ())
            colour = style.PALETTE[number] if variants else style.colour(variant, text)
            axes.plot(times + (origin or 0), observable.on(path), color=colour, label=name or text)
            if end:
                axes.axhline(observable.on(end)[0], color=colour, linestyle="--", linewidth=0.8)
    axes.set(xlabel=style.time_label(scenario) if origin is None else "year", ylabel=label)
    if variants or len(of) > 1:
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.18 * (high - low))
        columns = 2 if variants else 4
        axes.legend(frameon=False, fontsize="small", ncols=columns, loc="upper center")


def _fit(scenario: Scenario, grid: Sequence[Axes], **options: Any) -> None:
    result = fit(scenario, until=scenario.until, **options)
    for series, axes in zip(result._problem.series, grid, strict=True):
        draw_overlay(result, series, axes)


def _indices(scenario: Scenario, grid: Sequence[Axes]) -> None:
    draw_indices(sensitivity(scenario).indices, grid[0])


def _numbers(
    scenario: Scenario, grid: Sequence[Axes], vary: Ranges, variants: Variants | None = None
) -> None:
    """Draw R0 against one parameter."""
    (axes,), ((name, ends),) = grid, vary.items()
    values = np.linspace(*ends, _POINTS)
    for number, (label, variant) in enumerate(_variants(scenario, variants).items()):
        system = System(variant)
        numbers = basic_numbers(system, system.varied(name, values))
        axes.plot(values, numbers, color=style.PALETTE[number], label=label)
    axes.axhline(1, color=style.GREY, linewidth=0.8)
    axes.set(xlabel=name, ylabel="reproduction number")
    if variants:
        axes.legend(frameon=False, fontsize="small")


def _contours(
    scenario: Scenario, grid: Sequence[Axes], vary: Ranges, critical: str, levels: Sequence[float]
) -> None:
    """Draw contours of a parameter's critical value: where R0 = 1 at each of its `levels`."""
    (axes,), (across, up) = grid, vary
    values = {name: np.linspace(*ends, 60) for name, ends in vary.items()}
    for level, colour in zip(levels, style.PALETTE, strict=False):
        system = System(scenario.replace(set={critical: level}))
        numbers = basic_numbers(system, grid_of(system, values))
        axes.contour(values[across], values[up], numbers.T, [1], colors=colour)
        axes.plot([], [], color=colour, label=f"{critical} = {level:g}")
    axes.set(xlabel=across, ylabel=up)
    axes.legend(frameon=False, fontsize="small")


def _eigenvalues(scenario: Scenario, grid: Sequence[Axes], vary: Ranges) -> None:
    """Draw the eigenvalues of the endemic equilibria at random parameters."""
    (axes,), system, generator = grid, System(scenario), np.random.default_rng(0)
    rows = np.tile(system.arguments, (_DRAWS, 1))
    for name, ends in vary.items():
        rows[:, system.model.parameters.index(name)] = generator.uniform(*ends, _DRAWS)
    points = (point for found in survey(system, rows).equilibria for point in found)
    values = np.concatenate([p.eigenvalues for p in points if p.face[system.carrying].any()])
    axes.plot(values.real, values.imag, ".", markersize=3, color=style.PALETTE[0])
    axes.axvline(0, color=style.GREY, linewidth=0.8)
    axes.set_xscale("symlog", linthresh=0.1)
    axes.set_xlim(2 * values.real.min(), max(0.05, 2 * values.real.max()))
    axes.set(xlabel=f"real part (per {scenario.time_unit})", ylabel="imaginary part")


def _diagram(scenario: Scenario, grid: Sequence[Axes], vary: Mapping[str, str], of: str) -> None:
    """Draw one carrier's panel of the bifurcation diagram, against R0."""
    (axes,) = grid
    panels = [axes if name == of else _unseen() for name in scenario.model.carriers]
    sweep(scenario, vary=vary).plot(panels, against_R0=True)
    axes.legend(frameon=False, fontsize="small")


def _map(scenario: Scenario, grid: Sequence[Axes], vary: Mapping[str, str]) -> None:
    """Draw the regions of stability, after the panel of R0 if there is room for it."""
    sweep(scenario, vary=vary).plot([_unseen(), *grid][-2:])
    legend = grid[-1].get_legend()
    if legend and len(grid) == 1:
        entries = zip(legend.legend_handles, legend.get_texts(), strict=True)
        regions = {text.get_text(): each for each, text in entries if isinstance(each, Patch)}
        below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "ncols": 2}
        grid[-1].legend(regions.values(), regions, frameon=False, fontsize="x-small", **below)


def _unseen() -> Axes:
    return Figure().add_subplot()


def _analysis(scenario: Scenario, grid: Sequence[Axes], **options: Any) -> None:
    extras(analyze(scenario, **options), grid)


_PAINTERS: dict[FigureKind, Callable[..., None]] = {
    "paths": _paths,
    "fit": _fit,
    "indices": _indices,
    "numbers": _numbers,
    "contours": _contours,
    "eigenvalues": _eigenvalues,
    "diagram": _diagram,
    "map": _map,
    "analysis": _analysis,
}
