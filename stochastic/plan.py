"""A model and a request, laid out as the arrays that compiled code reads.

A run in progress is a column, or lane, of one array. Its first rows are named below. Then come its
counters (the counts, and any tallies), the counters before the latest event, the arguments, what
each ``when`` last was with its ticket in the queue to fire, and the tape's values.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicross.model.changes import Effect
from epicross.model.codegen import Floats
from epicross.model.expressions import TIME, ZERO, Apply, Expr
from epicross.model.model import Model
from epicross.stochastic import shares
from epicross.stochastic.tape import Assembler, Integers, Tape, checked, copied, starts_of

CLOCK = 0  # The time of the latest event.
PREVIOUS = 1  # The time of the one before it.
BARRIER = 2  # The next timed change or the window's end, which no event may cross.
HORIZON = 3  # The barrier or the next output time, whichever is first.
EVENTS = 4  # How many events there have been.
DUE = 5  # The count of events at which to look at the watched groups and the total.
DOUBT = 6  # 1 if the latest event fell in a doubtful share.
WAIT, PICK = 7, 8  # The draws for the next event.
OPENS, CLOSES, WIDTH = 9, 10, 11  # The window, and the width to try for the next.
DOUBTS = 12  # How many events in this window have been in doubt.
RUN = 13  # The run's place in the batch.
OUTPUT = 14  # The place of the next output time.
CHANGE = 15  # The place of the next timed change.
STALE = 16  # 1 if the counts have changed behind the tape's back.
COUNTERS = 17

SHARES_PROGRAM, RATES_PROGRAM, FIRST_EFFECT_PROGRAM = 0, 1, 2
SET_ARGUMENT, SET_COUNT, PULSE = 0, 1, 2
NOWHERE = -1
HUGE_RATE = 1e300  # Counts as infinite, since a sum of such rates might be.


class Plan(NamedTuple):
    """What is fixed by a model and its changes. Entries that say where a value is are rows.

    Attributes:
        tape: The programs for the shares, for the rates and conditions, for each effect and, if the
            plan has a `tree`, for what each flow makes stale.
        compartments: How many counters are counts.
        counters: How many there are, tallies included.
        flows: How many flows there are. Their sure shares are the first of `shares`.
        shares: Where the shares are.
        rates: Where the rates are.
        ranges: Where the range of each rate in the window is.
        windowed: Whether anything depends on the time.
        moves: A counter and its step, for each counter that each flow changes.
        move_starts: Where each flow begins in `moves`.
        triggers: For each ``when``: its effect, where its condition is, and where what it last was.
        actions: For each thing that an effect does: its kind, where its value is, the row acted on,
            and the row that a pulse leads to.
        action_starts: Where each effect begins in `actions`.
        tree: Where the partial sums of the shares are, as a binary heap. Empty for small models.
    """

    tape: Tape
    compartments: int
    counters: int
    flows: int
    shares: Integers
    rates: Integers
    ranges: Integers
    windowed: bool
    moves: Integers
    move_starts: Integers
    triggers: Integers
    actions: Integers
    action_starts: Integers
    tree: Integers


class Job(NamedTuple):
    """What a batch is asked, how far it has got, and what it has found.

    Attributes:
        seed: The request's seed.
        first_run: The number of the batch's first run.
        start: A lane at time 0.
        times: The output times, and then infinity.
        end: Where windows stop. It does not depend on the output times.
        change_times: When each timed change fires, and then infinity.
        change_effects: The effect of each.
        members: The rows of the watched groups, one group after another.
        member_starts: Where each group begins in `members`.
        stride: The most that one event takes from any watched group.
        stop: Whether a run ends once every group has been empty.
        ceiling: The total count past which a population is taken to have exploded.
        lanes: The runs in progress, by row and lane.
        streams: Their random streams, by word and lane.
        progress: See the names below.
        faulty: The lane that met a fault, if any did.
        recorded: The counters by run, time and counter.
        emptied: When each group was first empty, by run.
    """

    seed: int
    first_run: int
    start: Floats
    times: Floats
    end: float
    change_times: Floats
    change_effects: Integers
    members: Integers
    member_starts: Integers
    stride: float
    stop: bool
    ceiling: float
    lanes: Floats
    streams: NDArray[np.uint64]
    progress: Integers
    faulty: Floats
    recorded: Integers
    emptied: Floats


# Runs started, lanes in use, events in finished runs, and any fault with its action or effect.
PROGRESS = STARTED, BUSY, EVENTS_DONE, FAULT, SUBJECT = range(5)
NO_FAULT, BAD_RATE, BAD_ACTION, EXPLODED, ENDLESS_TRIGGERS, UNBOUNDED = range(6)


class Layout:
    """Lays a model out in rows.

    Args:
        model: The model.
        effects: Its changes.
        tally: Whether to count each named transition.
        tree: Whether events are picked from a tree of sums that is updated piecemeal.

    Attributes:
        shares: The expressions that events are drawn from.
        steps: The step of each counter (rows) at each flow (columns).
        first_argument: The row of the first argument.
        assembler: Knows the row of every expression.
        plan: What compiled code reads.
        blank: A lane that holds the constants.
    """

    def __init__(self, model: Model, effects: Sequence[Effect], *, tally: bool, tree: bool) -> None:
        self.shares = drawn = shares.shares_of(model, effects)
        self.steps = _steps(model, tally)
        self.first_argument = COUNTERS + 2 * len(self.steps)
        held = [shares.held(number) for number in range(len(drawn.conditions))]
        fixed = [*model.arguments, *(name.id + part for name in held for part in ("", " ticket"))]
        self.assembler = assembler = Assembler(
            {TIME.id: CLOCK, shares.OPENS.id: OPENS, shares.CLOSES.id: CLOSES}
            | {name: row for row, name in enumerate(model.compartments, COUNTERS)}
            | {name: row for row, name in enumerate(fixed, self.first_argument)},
            self.first_argument + len(fixed),
            piecemeal=tree,
        )
        # The shares go first: their rows are written into the generated source, and no other
        # expression may be on the tape when the updates are listed.
        share_rows = assembler.rows(drawn.all)
        sums = _heap(drawn.all) if tree else []
        tree_rows = assembler.rows(sums)
        moves = [_nonzero(column) for column in self.steps.T]
        updates = [assembler.update(dict(move)) for move in moves if tree]
        actions = [list(self._actions(effect)) for effect in effects]
        programs = [
            assembler.program([*drawn.all, *sums, *drawn.ranges]),
            assembler.program([*drawn.rates, *drawn.conditions]),
            *(assembler.program(action[1] for action in each) for each in actions),
            *updates,
        ]
        triggered = [number for number, effect in enumerate(effects) if effect.when is not None]
        conditions = assembler.rows(drawn.conditions)
        self.blank = assembler.column()
        self.plan = Plan(
            tape=assembler.tape(programs),
            compartments=len(model.compartments),
            counters=len(self.steps),
            flows=len(model.flows),
            shares=share_rows,
            rates=assembler.rows(drawn.rates),
            ranges=assembler.rows(drawn.ranges),
            windowed=drawn.windowed,
            moves=_table(chain(*moves), 2),
            move_starts=starts_of(moves),
            triggers=_table(zip(triggered, conditions, assembler.rows(held), strict=True), 3),
            actions=_table(((k, assembler.row(v), *rows) for k, v, *rows in chain(*actions)), 4),
            action_starts=starts_of(actions),
            tree=tree_rows,
        )

    def _actions(self, effect: Effect) -> Iterable[tuple[int, Expr, int, int]]:
        for place, value in effect.parameters:
            yield SET_ARGUMENT, copied(value), self.first_argument + place, NOWHERE
        for place, value in effect.counts:
            yield SET_COUNT, copied(value), COUNTERS + place, NOWHERE
        for pulse in effect.pulses:
            target = NOWHERE if pulse.target is None else COUNTERS + pulse.target
            yield PULSE, copied(pulse.share), COUNTERS + pulse.source, target


def _steps(model: Model, tally: bool) -> Integers:
    tallied = [[flow.name == name for flow in model.flows] for name in model.transitions if tally]
    return np.vstack([model.stoichiometry, *tallied], dtype=np.int64)


def _nonzero(steps: Integers) -> list[tuple[int, int]]:
    return [(COUNTERS + int(place), int(steps[place])) for place in np.flatnonzero(steps)]


def _table(rows: Iterable[Sequence[int]], columns: int) -> Integers:
    return np.array(list(rows), dtype=np.int64).reshape(-1, columns)


def _heap(leaves: Sequence[Expr]) -> list[Expr]:
    """Return sums in which entry i is that of entries 2i and 2i + 1, and then the leaves."""
    size = 1 << (len(leaves) - 1).bit_length()
    heap: list[Expr] = [ZERO] * size + [*map(checked, leaves)] + [ZERO] * (size - len(leaves))
    for node in range(size - 1, 0, -1):
        left, right = heap[2 * node : 2 * node + 2]
        heap[node] = left if right == ZERO else Apply("+", (left, right))
    return heap
