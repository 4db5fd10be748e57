"""The figure of a fit: the data over the curve, beside the absolute and relative errors."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from epicross._figures import style
from epicross.ode.fitting.problem import Series
from epicross.ode.integrate import integrate

if TYPE_CHECKING:
    from epicross._fit_result import Fit

_CURVE_POINTS = 400


def draw(fit: Fit, ax: style.AxesLike | None) -> style.AxesLike:
    """Draw a row of three panels for each column of data."""
    series = fit._problem.series
    grid = style.panels(3 * len(series), ax, fit.scenario.title)
    for row, each in enumerate(series):
        draw_overlay(fit, each, grid[3 * row])
        _errors(fit, each, grid[3 * row + 1 : 3 * row + 3])
    return style.returned(grid)


def draw_overlay(fit: Fit, series: Series, axes: Axes) -> None:
    """Draw one column's data over its curve."""
    observable, calendar = series.observable, fit._clock.calendar
    if observable.periodic:
        times, curve = series.times, fit.points["fitted"][fit.points["column"] == series.column]
    else:
        times = np.linspace(0, fit._horizon, _CURVE_POINTS)
        curve = observable.on(integrate(fit.fitted, times, tally=bool(observable.counters)))
    colour = style.colour(fit.scenario, observable.text)
    axes.plot(calendar(times), curve, color=colour, label="model")
    axes.plot(calendar(series.times), series.values, "o", ms=3.5, color=style.INK, label="data")
    axes.set_title(style.literal(textwrap.shorten(observable.text, 40)), fontsize="medium")
    axes.set_ylabel(style.literal(series.column))
    axes.legend(frameon=False, fontsize="small")
    _time_axis(fit, axes)


def _errors(fit: Fit, series: Series, pair: Sequence[Axes]) -> None:
    points = fit.points[fit.points["column"] == series.column]
    moments = fit._clock.calendar(series.times)
    errors = {"model less data": points["error"], "% of the data": 100 * points["relative_error"]}
    for axes, title, label in zip(pair, ("error", "relative error"), errors, strict=True):
        axes.axhline(0, color=style.GREY, linewidth=0.8)
        axes.vlines(moments, 0, errors[label], color=style.GREY, linewidth=0.8)
        axes.plot(moments, errors[label], "o", ms=3.5, color=style.INK)
        axes.set_title(title, fontsize="medium")
        axes.set_ylabel(label)
        _time_axis(fit, axes)


def _time_axis(fit: Fit, axes: Axes) -> None:
    origin = fit._clock.origin
    if isinstance(origin, datetime):
        locator = AutoDateLocator(minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        axes.set_xlabel("date")
    elif origin is not None:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.set_xlabel("year")
    else:
        axes.set_xlabel(style.time_label(fit.scenario))
