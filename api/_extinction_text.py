"""What ``extinction`` has to say."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from epicross._blocks import Block, Figure, Heading, Table, Text, cell_text
from epicross.comparison.extinction.assessment import FIGURES, Assessment
from epicross.comparison.extinction.findings import Estimate, known
from epicross.comparison.extinction.studies import Study
from epicross.model.departures import departures

_PHASES = {
    "early": "early failure, before any outbreak",
    "after_first_wave": "fade-out after the first wave",
    "endemic": "endemic fade-out",
    "decline": "the end of a decline that the ODE shares",
}
_CHANCE_BY = "extinct by the horizon"


def blocks(
    found: Assessment, study: Study | None, start: str, draw: Callable[[], Any]
) -> Iterator[Block]:
    """Yield the study if there is one, then the figures, then how they were found."""
    question = found.question
    scenario = question.scenario
    yield Heading(f"Extinction: {scenario.title}")
    if not question.group:
        yield Text("The scenario names no infections. List their carriers under [infections].")
        return
    origin = "the endemic equilibrium" if start == "endemic" else "the initial state"
    unit = f" Time unit: {scenario.time_unit}." if scenario.time_unit else ""
    yield Text(
        f"Extinct means {' + '.join(question.group)} = 0. The start is {origin}, and the horizon "
        f"is t = {cell_text(scenario.until)}.{unit} Seed: {question.seed}."
    )
    if question.reintroduced_by:
        yield Text(
            f"No extinction is final, because of {', '.join(question.reintroduced_by)}. "
            "Any chance below is that of having been free of cases at least once."
        )
    if study:
        yield from _study(study)
        yield Figure(draw, "The chance of extinction by the horizon, with 95% intervals.")
        yield Heading("The scenario as given")
    yield from _figures(found)
    if found.curve and not study:
        yield Figure(draw, "The course of extinction. Bands are pointwise 95% intervals.")
    yield from _structure(found)
    yield from _runs(found)
    yield from _long_run(found)
    yield from _index_cases(found.twin or found, twin=found.twin is not None)
    if findings := [("", found), ("twin: ", found.twin)][: 2 if found.twin else 1]:
        rows = [(f"{who}{f.method}", f.detail) for who, a in findings if a for f in a.findings]
        yield from (Heading("Methods"), Table(("method", "how"), rows)) if rows else ()


def _cells(estimate: Estimate) -> tuple[float | str | None, str]:
    """Return a value, to no more digits than its interval warrants, and that interval."""
    value, low, high = estimate.value, estimate.low, estimate.high
    if not known(estimate):
        return None, f"more than {cell_text(low, 3)}"
    if math.isinf(value):
        return "infinite", ""
    if high - low <= 1e-7 * abs(value) or low == high:
        return value, ""
    digits = int(np.clip(2.7 + math.log10(max(abs(value) / (high - low), 1)), 2, 6))
    ends = (cell_text(float(f"{end:.{digits}g}")) for end in (low, high))
    return float(f"{value:.{digits}g}"), " to ".join(ends)


def _figures(found: Assessment) -> Iterator[Block]:
    rows = [
        (label, *_cells(estimate), method)
        for figure, label in FIGURES.items()
        for method, estimate in found.estimates(figure).items()
        if known(estimate) or estimate is found.best(figure)
    ]
    if rows:
        yield Table(("figure", "value", "95% interval", "method"), rows)
    yield from map(Text, found.contradictions())


def _structure(found: Assessment) -> Iterator[Block]:
    if not found.twin:
        return
    yield Heading("Size and structure")
    unlike = "; ".join(each.description for each in departures(found.question.scenario))
    yield Text(
        f"Here {unlike}. The well-mixed twin has the same size and none of this. Its ODE has "
        f"{cell_text(found.twin.question.carriers[-1], 3)} carriers at the horizon, and never "
        "reaches 0: the twin's extinction is the effect of size."
    )
    rows = [
        (FIGURES[figure], *_cells(size), *_cells(added))
        for figure, (size, added) in found.effects().items()
    ]
    if rows:
        yield Table(("figure", "twin", "95% interval", "structure adds", "95% interval"), rows)


def _runs(found: Assessment) -> Iterator[Block]:
    if any(share.value for share in found.phases.values()):
        yield Heading("When runs lose it")
        rows = [(_PHASES[name], *_cells(share)) for name, share in found.phases.items()]
        yield Table(("phase", "share of runs", "95% interval"), rows)
    if found.rivals:
        yield Heading("Each infection")
        yield Table(
            ("infection", _CHANCE_BY, "95% interval", "lost first", "95% interval"),
            [
                (n, *_cells(each.curve.last), *_cells(each.first))
                for n, each in found.rivals.items()
            ],
        )


def _long_run(found: Assessment) -> Iterator[Block]:
    if means := found.quasi_stationary:
        yield Heading("Quasi-stationary state")
        rows = [(name, *_cells(mean), method) for name, (method, mean) in means.items()]
        yield Table(("compartment", "mean", "95% interval", "method"), rows)
    if (chances := found.law("final_size")) is not None:
        low, median, high = np.searchsorted(chances.cumsum(), (0.025, 0.5, 0.975))
        yield Heading("Final size")
        yield Text(
            f"New infections in all: mean {cell_text(chances @ np.arange(len(chances)), 4)}, "
            f"median {median:,}, and from {low:,} to {high:,} in 95% of epidemics."
        )


def _index_cases(found: Assessment, *, twin: bool) -> Iterator[Block]:
    if not found.index_cases:
        return
    yield Heading("One case in a large population" + (", well mixed" if twin else ""))
    rows = [
        (c.infection, c.compartment, ", ".join(c.resident) or "none", c.ultimately, c.by_horizon)
        for c in found.index_cases
    ]
    yield Table(("infection", "index case", "endemic already", "dies out", "by the horizon"), rows)


def _study(study: Study) -> Iterator[Block]:
    if study.target is not None:
        of_size = study.kind == "critical_size"
        yield Heading("Critical community size" if of_size else f"Critical {study.varied}")
        goal = (
            f"The infection persists to the horizon with chance {1 - study.target:.6g}"
            if of_size
            else f"The infection is gone by the horizon with chance {study.target:.6g}"
        )
        if study.crossing:
            value, interval = _cells(study.crossing)
            within = f" ({interval})" if interval else ""
            yield Text(f"{goal} at {study.varied} = {cell_text(value)}{within}.")
        else:
            yield Text(f"{goal} at no {study.varied} that was tried. {study.outcome}")
        if not of_size:
            yield Text(
                f"The ODE has no critical value of {study.varied}."
                if study.ode_value is None
                else f"The ODE's critical value, past which it is lost in the end from any start, "
                f"is {cell_text(study.ode_value)}."
            )
    columns = [study.varied, "extinct by then", "95% interval", "method"]
    if study.kind == "sizes":
        yield Heading("Persistence to the horizon, against size")
        columns += ["mean time", "95% interval", "method"]
    rows = []
    for point in study.points:
        cells = [c for method, e in point.figures.values() for c in (*_cells(e), method)]
        rows.append([point.at, *cells, None, "", ""][: len(columns)])
    yield Table(columns, rows)
