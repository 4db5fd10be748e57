"""The figure of ``trace``."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import MaxNLocator

from epicross._figures import style

if TYPE_CHECKING:
    from epicross._trace import Trace

_BINS = 40


def draw_trace(result: Trace, ax: style.AxesLike | None) -> style.AxesLike:
    """Draw new cases, offspring and generation times, with a line for each infection."""
    scenario, intervals = result.scenario, result.generation_times
    grid = curve, offspring, generations = style.panels(3, ax, scenario.title)
    cases = result.line_list[result.line_list["transition"] != "start"]
    longest = intervals["generation_time"].to_numpy().max(initial=0.0) or 1.0
    for number, infection in enumerate(scenario.model.infections):
        colour, label = style.PALETTE[number % len(style.PALETTE)], style.literal(infection)
        for axes, table, column, end in (
            (curve, cases, "infected", scenario.until),
            (generations, intervals, "generation_time", longest),
        ):
            values = table[column][table["infection"] == infection]
            axes.stairs(*np.histogram(values, _BINS, (0, end)), color=colour, label=label)
        if infection in result.offspring:
            counts = result.offspring[infection]
            offspring.plot(counts[counts > 0], "o", color=colour, markersize=4)
    width = f"{scenario.until / _BINS:.3g}"
    curve.set(xlabel=style.time_label(scenario), ylabel=f"new cases in each interval of {width}")
    offspring.set(xlabel="others infected", ylabel="ended cases")
    if len(result.offspring):
        offspring.set_yscale("log")
    offspring.xaxis.set_major_locator(MaxNLocator(integer=True))
    generations.set(xlabel=style.time_label(scenario, "generation time"), ylabel="cases")
    if len(scenario.model.infections) > 1:
        style.shared_legend(grid, own_figure=ax is None)
    return style.returned(grid)
