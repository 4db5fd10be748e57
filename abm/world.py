"""The arrays in which the ``agents`` engine keeps a run. Kernels allocate nothing themselves."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from epicross.abm.plan import WEIGHTINGS, Channel

Array = Any
"""A numpy array. Compiled code reads the fields of its records as attributes."""

REACHED, ATTENTION, FULL, BAD_RATE = range(4)
"""Why the kernel returns: the time has come; a condition or a watch; no room; a bad rate."""
NEWCOMER, ANYONE = -1, -2
"""Stand for the individual in an order: one to be made, or one to be drawn from its source."""
STAYS = -2
"""Stands for the place in an order that leaves the individual where it is."""
CLASS_BITS = 6
CLASSES = 1 << CLASS_BITS
"""An urn has so many classes of weight, each twice as heavy as the one before."""
AIMS = 16
"""How many draws from a large urn are made ahead."""
PAGE_BITS = 8
PAGE = 1 << PAGE_BITS
"""The classes of all urns share one pool of tickets, in pages of so many."""


def _record(**fields: Any) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


# Large runs wait on memory, so what every event needs is kept apart from what few do.
PERSON = _record(state="i2", place="i4", seats=("i4", len(WEIGHTINGS)))
PARTICULARS = _record(
    row="i4",
    number="i8",
    susceptibility="f8",
    infectiousness="f8",
    left="f8",
    protected_until="f8",
)
TICKET = _record(slot="i4", place="i4", start="i4", size="i4", weight="f8")
URN = _record(lightest="i4", heaviest="i4", version="i8", turn="i8", even="?")
CLASS = _record(size="i4", room="i4", width="f8")
AIM = _record(version="i8", weight_class="i4", position="i4", ticket="i8", bar="f8", share="f8")
ALARM = _record(due="f8", clock="i8")
SPREAD = _record(kind="i8", mean="f8", shape="f8")
STEP = _record(source="i4", target="i4", replaces="?")
FLOW = _record(first="i4", last="i4", transition="i4")
CHANNEL = _record(**{name: "f8" if name == "mixing" else "i4" for name in Channel._fields})
POPULATION = _record(first="i8", size="i8", vacant="i8")
SCREEN = _record(cause="i4", replaces="?", leaky="?", efficacy="f8")
ORDER = _record(
    slot="i4",
    source="i4",
    target="i4",
    replaces="?",
    cause="i4",
    place="i4",
    screen="i4",
    infector="i8",
)
ENTRY = _record(
    time="f8", who="i8", cause="i4", source="i4", target="i4", infector="i8", place="i4"
)
RUN = _record(
    now="f8",
    due="f8",
    total="f8",
    window="f8",
    end="f8",
    stale="?",
    drained="?",
    timed="?",
    varied="?",
    particular="?",
    channel="i8",
    subject="i8",
    infector="i8",
    start="i8",
    values="i8",
    ceilings="i8",
    numbered="i8",
    slots="i8",
    spare="i8",
    pages="i8",
    spare_pages="i8",
    alarms="i8",
    orders="i8",
    logged="i8",
    row="i8",
    events="i8",
)


class World(NamedTuple):
    """A run. Each individual has a slot in `people`, which a later newcomer may reuse.

    Attributes:
        run: One record: the time, the next proposal, the addresses of the compiled rates, how much
            of each array is in use, and so on. It is `stale` when the rates must be worked out
            anew, and `varied` if traits differ.
        stream: The random stream.
        counts: The number in each compartment.
        arguments: The plan's arguments.
        gauges: A view of the gauges among them.
        totals: A view of each urn's total among them.
        values: What the plan's values, or its ceilings, last came to.
        rates: Each channel's rate of proposals.
        holding: Whether each condition held when last tested.
        watched: Whether each compartment's emptying needs attention.
        channels: The plan's channels.
        flows: Each flow's range of `steps`, and its transition.
        steps: The plan's steps.
        homes: By compartment and weighting, the urn or `NONE`.
        population_of: Each compartment's population.
        timer_flows: As in the plan.
        movers: As in the plan.
        spreads: The two traits, each timer, and then how long each screen's vaccine lasts.
        screens: The actions on entry.
        screen_chances: By screen and compartment, the chance of being acted on.
        screen_targets: By screen and compartment, where they go.
        populations: Each one's range of `places` and of `vacancies`, and how many are vacant.
        places: The places, by population.
        spans: As in the layout; so are the next four.
        trait_columns: By trait and place, its value, or NaN if it is drawn.
        founders: The compartment of each place's first occupant.
        seated: The compartment of each place's occupant, or `GONE`.
        occupants: The slot of each place's occupant, or if it is vacant its entry in `vacancies`.
        vacancies: The vacant places.
        people: Each one's compartment, place, and class and position in each of its urns.
        particulars: The rest about each. They are kept only if the run is `particular`.
        spare: Slots that are free again.
        urns: Each one's range of classes in use, and how often any one's room has changed.
        classes: By urn and class, its tickets, its room for them, and its part of the total.
        aims: By urn, a ring of the draws to come.
        page_tables: By page, urn and class, where that page of its tickets is.
        tickets: The pool. If a place has just one span, its ticket holds a copy.
        spare_pages: Pages that are free again.
        alarms: The running timers, as a binary heap. A clock is ``slot*timers + timer``.
        alarm_of: Each clock's position in the heap, or `NONE`.
        orders: A stack of what is still to be done to individuals in this event.
        log: Events that have yet to be read; empty if no history is kept.
        tallies: How often each transition has happened.
        times: The output times.
        rows: The counts and then any tallies, at each of them.
    """

    run: Array
    stream: Array
    counts: Array
    arguments: Array
    gauges: Array
    totals: Array
    values: Array
    rates: Array
    holding: Array
    watched: Array
    channels: Array
    flows: Array
    steps: Array
    homes: Array
    population_of: Array
    timer_flows: Array
    movers: Array
    spreads: Array
    screens: Array
    screen_chances: Array
    screen_targets: Array
    populations: Array
    places: Array
    spans: Array
    routes: Array
    contacts: Array
    cumulative: Array
    reach: Array
    trait_columns: Array
    founders: Array
    seated: Array
    occupants: Array
    vacancies: Array
    people: Array
    particulars: Array
    spare: Array
    urns: Array
    classes: Array
    aims: Array
    page_tables: Array
    tickets: Array
    spare_pages: Array
    alarms: Array
    alarm_of: Array
    orders: Array
    log: Array
    tallies: Array
    times: Array
    rows: Array
