"""The flow diagram: a box for each compartment, and a numbered arrow for each transition."""

from __future__ import annotations

import math
import random
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from epicross._figures import style
from epicross.model.scenario import Scenario

# Positions are complex numbers, in units of the grid's spacing.
_Places = dict[str, complex]
_Link = tuple[str | None, str | None]

_INCHES_PER_STEP = 1.45
_BOX = complex(0.21, 0.125)
_STUB = 0.2
_ANNEALING_STEPS = 6000


def draw_diagram(scenario: Scenario, ax: style.AxesLike | None = None) -> style.AxesLike:
    """Draw the diagram. Numbers are those of the transitions, in the order written."""
    numbers, infecting = _links(scenario)
    moves = [(source, target) for source, target in numbers if source and target]
    places = _arranged(scenario.model.compartments, moves)
    (axes,) = style.panels(1, ax, scenario.title)
    _frame(axes, places, resize=ax is None)
    for name, place in places.items():
        _box(axes, name, place, style.colour(scenario, name))
    taken: dict[str, list[complex]] = {name: [] for name in places}
    for source, target in moves:
        taken[source].append(places[target] - places[source])
        taken[target].append(places[source] - places[target])
    for link, along in numbers.items():
        label, width = ", ".join(map(str, along)), 2.0 if link in infecting else 0.9
        if link[0] and link[1]:
            _move(axes, places[link[0]], places[link[1]], label, width, two_way=link[::-1] in moves)
        else:
            name = str(link[0] or link[1])
            _stub(axes, places[name], taken[name], label, width, leaving=link[1] is None)
    return axes


def _links(scenario: Scenario) -> tuple[dict[_Link, list[int]], set[_Link]]:
    """Return the transitions along each arrow, and the arrows that are infections."""
    model = scenario.model
    number = {name: position + 1 for position, name in enumerate(model.transitions)}
    numbers: dict[_Link, list[int]] = defaultdict(list)
    infecting: set[_Link] = set()
    for flow in model.flows:
        losses: list[str | None] = [name for name, step in flow.change.items() if step < 0]
        gains: list[str | None] = [name for name, step in flow.change.items() if step > 0]
        links: list[_Link] = [(a, b) for a in losses or [None] for b in gains or [None] if a or b]
        if flow.replaces:
            links = [(flow.source, None), (None, flow.target)]
        for link in links:
            if number[flow.name] not in numbers[link]:
                numbers[link].append(number[flow.name])
        if flow.kind == "infection":
            infecting.update(links)
    return numbers, infecting


def _arranged(names: Sequence[str], moves: Sequence[tuple[str, str]]) -> _Places:
    """Place the boxes on a grid by annealing, for short, rightward arrows that do not meet."""
    columns = min(len(names), 4 if len(names) <= 12 else 6)
    rows = math.ceil(len(names) / columns) + 1
    slots: list[str | None] = [*names, *[None] * (columns * rows - len(names))]
    order = {name: position for position, name in enumerate(names)}
    lines = list(dict.fromkeys((a, b) if order[a] < order[b] else (b, a) for a, b in moves))

    def places() -> _Places:
        return {name: complex(i % columns, -(i // columns)) for i, name in enumerate(slots) if name}

    chance = random.Random(0)
    best = places()
    cost = least = _untidiness(best, lines)
    for step in range(_ANNEALING_STEPS):
        i, j = chance.randrange(len(slots)), chance.randrange(len(slots))
        slots[i], slots[j] = slots[j], slots[i]
        trial = _untidiness(places(), lines)
        if trial < cost + 2 * (1 - step / _ANNEALING_STEPS) * chance.expovariate(1):
            cost = trial
            if cost < least:
                best, least = places(), cost
        else:
            slots[i], slots[j] = slots[j], slots[i]
    return best


def _untidiness(places: _Places, lines: Sequence[tuple[str, str]]) -> float:
    segments = [(places[a], places[b]) for a, b in lines]
    cost = sum(0.02 * z.real - 0.12 * z.imag for z in places.values())
    for start, end in segments:
        cost += (
            abs(end - start) ** 2 / 2
            + 0.4 * (end.real < start.real)
            + 0.1 * (end.imag > start.imag)
        )
        seen = ((z - start) / (end - start) for z in places.values() if z not in (start, end))
        cost += 20 * sum(0 < z.real < 1 and abs(z.imag * (end - start)) < 0.35 for z in seen)
    return cost + 4 * sum(_splits(a, b) and _splits(b, a) for a, b in combinations(segments, 2))


def _splits(line: tuple[complex, complex], other: tuple[complex, complex]) -> bool:
    direction = (line[1] - line[0]).conjugate()
    return ((other[0] - line[0]) * direction).imag * ((other[1] - line[0]) * direction).imag < 0


def _frame(axes: Axes, places: _Places, *, resize: bool) -> None:
    xs, ys = [z.real for z in places.values()], [z.imag for z in places.values()]
    left, right, bottom, top = min(xs) - 0.8, max(xs) + 0.8, min(ys) - 0.55, max(ys) + 0.55
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.set_axis_off()
    if resize:
        width, height = (right - left) * _INCHES_PER_STEP, (top - bottom) * _INCHES_PER_STEP
        style.figure_of(axes).set_size_inches(max(width, 6.8), height + 0.5)


def _exit(offset: complex, direction: complex) -> complex:
    """Return where a ray from `offset` inside a box, relative to its centre, clears the box."""
    sides = ((offset.real, direction.real, _BOX.real), (offset.imag, direction.imag, _BOX.imag))
    reach = min((math.copysign(half, step) - at) / step for at, step, half in sides if step)
    return offset + (reach + 0.012) * direction


def _move(
    axes: Axes, source: complex, target: complex, label: str, width: float, *, two_way: bool
) -> None:
    along = (target - source) / abs(target - source)
    aside = 1j * along
    offset = 0.06 * aside * two_way
    start, end = source + _exit(offset, along), target + _exit(offset, -along)
    _arrow(axes, start, end, width, style.INK)
    # Diagonals may cross at their middles.
    share = 0.25 if along.real and along.imag else 0.47
    _label(axes, start + share * (end - start), aside, label, style.INK)


def _stub(
    axes: Axes, place: complex, taken: list[complex], label: str, width: float, *, leaving: bool
) -> None:
    """Point an inflow or outflow into the widest gap around its box: in from above, out below."""

    def room(direction: complex) -> float:
        nearest = min((abs(direction - z / abs(z)) for z in taken), default=2.0)
        return min(nearest, 0.75) - 0.05 * abs(direction - (-1j if leaving else 1j))

    direction = max((1j ** (eighth / 2) for eighth in range(8)), key=room)
    taken.append(direction)
    inner = place + _exit(0, direction)
    outer = inner + _STUB * direction
    start, end = (inner, outer) if leaving else (outer, inner)
    _arrow(axes, start, end, width, style.GREY)
    _label(axes, outer, direction, label, style.GREY)


def _box(axes: Axes, name: str, place: complex, colour: str) -> None:
    corner = place - _BOX
    axes.add_patch(
        FancyBboxPatch(
            (corner.real, corner.imag),
            2 * _BOX.real,
            2 * _BOX.imag,
            boxstyle="round,pad=0,rounding_size=0.05",
            facecolor=to_rgba(colour, 0.18),
            edgecolor=colour,
            linewidth=1.6,
        )
    )
    size = min(12.0, 62 / len(name))
    axes.text(place.real, place.imag, style.literal(name), ha="center", va="center", fontsize=size)


def _arrow(axes: Axes, start: complex, end: complex, width: float, colour: str) -> None:
    axes.add_patch(
        FancyArrowPatch(
            (start.real, start.imag),
            (end.real, end.imag),
            arrowstyle="-|>",
            mutation_scale=11,
            linewidth=width,
            color=colour,
            shrinkA=0,
            shrinkB=0,
        )
    )


def _label(axes: Axes, anchor: complex, away: complex, text: str, colour: str) -> None:
    place = anchor + 0.025 * away
    axes.text(
        place.real,
        place.imag,
        text,
        ha="left" if away.real > 0.3 else "right" if away.real < -0.3 else "center",
        va="bottom" if away.imag > 0.3 else "top" if away.imag < -0.3 else "center",
        fontsize=8,
        color=colour,
    )
