"""What ``analyze`` says."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from epicross._analyze_result import Analysis, Lumping, Point
from epicross._blocks import Block, Code, Figure, Heading, Table, Text, cell_text
from epicross.model.parser import parse
from epicross.ode.portrait import OUTSIDE, UNSETTLED, Portrait
from epicross.ode.stability import Spectrum, is_complex

_MOST_COLUMNS = 6
_EIGENVALUES_SHOWN = 12
_COMPLETENESS = {
    "proven": "Exact algebra shows that there are no others.",
    "numerical": "They were found numerically, by a search of every invariant face; that there "
    "are no others is not proven.",
    "partial": "The model has too many invariant faces to search them all, so there may be others.",
}


def blocks(result: Analysis) -> Iterator[Block]:
    """Yield the whole account."""
    yield Heading(result.scenario.title)
    yield from _thresholds(result)
    yield from map(Text, result.notes)
    yield Heading("Equilibria")
    yield Text(_count(result._points) + " " + _COMPLETENESS[result.completeness])
    yield from _points(result._points)
    if result._fractions:
        yield Heading("Settled fractions, at each population's initial total")
        yield from _points(result._fractions)
    yield from _attractor(result)
    yield Figure(
        partial(_drawn, "overview", result),
        "The carriers along the path, the effective reproduction numbers, and the eigenvalues.",
    )
    for value in result.critical.values():
        yield from value._blocks()
    if result._portrait:
        yield from _portrait(result._portrait, result._points)
    if summary := result._lyapunov_summary():
        yield from _lyapunov(summary)
    if result._lumping:
        yield from _lumping(result._lumping)
    if result._has_extras:
        yield Figure(result.plot, "What was asked for besides.")


def _drawn(figure: str, result: Analysis) -> Any:
    from epicross._figures import analyze as figures

    return getattr(figures, figure)(result, None)


def _thresholds(result: Analysis) -> Iterator[Block]:
    if result.R0 is None or result.growth_rate is None:
        yield Text("There is no R0.")
        return
    unit = result.scenario.time_unit
    pace = "doubles" if result.growth_rate > 0 else "halves"
    time = math.log(2) / abs(result.growth_rate) if result.growth_rate else math.inf
    pace = f" A small outbreak {pace} in {cell_text(time, 3)} {unit or 'time unit'}s."
    yield Text(f"R0 = {cell_text(result.R0)}.{pace if time < 1e12 else ''}")
    counted = result.new_infections
    yield Table(
        ("infection", "R", "counted as new infections"),
        [(name, R, ", ".join(counted[name])) for name, R in result.reproduction_numbers.items()],
    )
    several = len(result.formulas) > 1
    shown = {f"R[{name}]": text for name, text in result.formulas.items() if text and several}
    shown = shown or ({"R0": result.R0_formula} if result.R0_formula else {})
    if shown:
        yield Code("\n".join(f"{name} = {text}" for name, text in shown.items()))
    if any(parse(text).names - result.scenario.parameters.keys() for text in shown.values()):
        yield Text(f"Counts there are those without disease: {_listed(result.disease_free or {})}.")


def _count(points: Sequence[Point]) -> str:
    continua = sum(point.dimension > 0 for point in points)
    isolated, stable = len(points) - continua, sum(point.stable is True for point in points)
    sentences = []
    if isolated or not continua:
        noun = "is 1 equilibrium" if isolated == 1 else f"are {isolated or 'no'} equilibria"
        sentences.append(f"There {noun}{f', {stable} stable' if isolated else ''}.")
    if continua:
        sets = "a continuum, shown" if continua == 1 else f"{continua} continua, each shown"
        sentences.append(
            f"{'Other equilibria' if isolated else 'The equilibria'} form {sets} by one point "
            "near the start."
        )
    return " ".join(sentences)


def _points(points: Sequence[Point]) -> Iterator[Block]:
    for first in range(0, len(points), _MOST_COLUMNS):
        some = points[first : first + _MOST_COLUMNS]
        rows: list[Sequence[object]] = [
            ("", *(point.label for point in some)),
            ("stable", *(point.stable for point in some)),
            ("kind", *(point.kind for point in some)),
            *((name, *(point.state[name] for point in some)) for name in some[0].state),
        ]
        for field, title in (("invasion_numbers", "invasion by"), ("growth_rates", "growth of")):
            tables = [getattr(point, field) for point in some]
            for name in dict.fromkeys(name for table in tables for name in table):
                rows.append((f"{title} {name}", *(table.get(name) for table in tables)))
        yield Table(("", *(f"E{first + n}" for n in range(len(some)))), rows)
    if points:
        yield Table(
            ("", "eigenvalues", "characteristic polynomial", "Routh-Hurwitz"),
            [
                (f"E{n}", _spectrum(point.eigenvalues), _coefficients(point), _routh(point))
                for n, point in enumerate(points)
            ],
        )


def _spectrum(eigenvalues: Spectrum) -> str:
    texts = [
        f"{value.real:.4g}\u00b1{value.imag:.4g}i" if turns else f"{value.real + 0:.4g}"
        for value, turns in zip(eigenvalues, is_complex(eigenvalues), strict=True)
        if not turns or value.imag > 0
    ]
    return ", ".join(texts[:_EIGENVALUES_SHOWN] + ["..."] * (len(texts) > _EIGENVALUES_SHOWN))


def _coefficients(point: Point) -> str | None:
    return None if point.polynomial is None else ", ".join(f"{c + 0:.4g}" for c in point.polynomial)


def _routh(point: Point) -> str | None:
    if point.routh is None:
        return None
    return "borderline" if point.stable is None else "met" if np.all(point.routh > 0) else "not met"


def _attractor(result: Analysis) -> Iterator[Block]:
    found, unit = result.attractor, result.scenario.time_unit or "time unit"
    sentences = [found["description"]]
    if found["relaxation_time"]:
        sentences.append(
            f"It closes in by a factor e every {found['relaxation_time']:.3g} {unit}s."
        )
    if found["growth_rates"]:
        sentences.append(f"Growth per {unit}: {_listed(found['growth_rates'])}.")
    if result.final_size is not None:
        share = result.final_size / sum(result.scenario.initial.values())
        sentences.append(
            f"The final size is {cell_text(result.final_size)} ({share:.2%} of the initial "
            "population), with the first cases."
        )
    yield Heading("From this start")
    yield Text(" ".join(sentences))
    if found["period"]:
        rows = [
            (name, found["low"][name], x, found["high"][name]) for name, x in found["state"].items()
        ]
        yield Table(("", "least", "mean", "most"), rows)
    elif found["state"]:
        yield Text(_listed(found["state"]))


def _portrait(portrait: Portrait, points: Sequence[Point]) -> Iterator[Block]:
    ends, counts = np.unique(portrait.basins[portrait.basins != OUTSIDE], return_counts=True)
    yield Heading(f"Basins in the plane of {portrait.names[0]} and {portrait.names[1]}")
    yield Table(
        ("reaches", "starts"),
        [
            (
                "no isolated equilibrium" if end == UNSETTLED else f"E{end}: {points[end].label}",
                count,
            )
            for end, count in zip(ends.tolist(), counts.tolist(), strict=True)
        ],
    )


def _lyapunov(summary: Mapping[str, Any]) -> Iterator[Block]:
    yield Heading("Lyapunov function")
    samples = f"{summary['samples']:,} sampled states"
    if summary["rising"]:
        yield Text(
            f"It is not one: its derivative is positive at {summary['rising']:,} of {samples}. For "
            f"example, it is {cell_text(summary['worst_derivative'])} at "
            f"{_listed(summary['worst_state'])}."
        )
    else:
        yield Text(f"Its derivative is positive at none of {samples}. That is evidence, not proof.")
    if summary["below"]:
        yield Text(f"At {summary['below']:,} of them it is lower than at the equilibrium reached.")


def _lumping(lumping: Lumping) -> Iterator[Block]:
    model = lumping.model
    smaller = model.scenario
    yield Heading("Lumped model")
    yield Code("\n".join(f"{name} = {' + '.join(names)}" for name, names in model.groups.items()))
    yield Table(
        ("rate", "k", "merges"),
        [
            (
                smaller.model.transitions[name].rate,
                smaller.parameters[f"k_{name}"],
                ", ".join(parts),
            )
            for name, parts in model.merged.items()
        ],
    )
    if model.exact:
        yield Text("The lumping is exact: the constants k are the same at every state.")
        return
    where = (
        "the equilibrium reached, which the two models therefore share"
        if lumping.at_equilibrium
        else "the mean of the path"
    )
    yield Text(
        f"The constants k are frozen at {where}. Along the path they differ by up to "
        f"{lumping.largest_gap:.2%} of the population."
    )


def _listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {cell_text(value)}" for name, value in values.items())
