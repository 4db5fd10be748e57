"""Compiled urns, for drawing individuals by weight, and the heap of their timers.

A draw aims at a spot in an urn, and hits if a ticket is there and weighs enough. A class is given
a little more room than it needs, so an aim stays good through many events. Large urns therefore
aim several draws ahead, and have memory fetch what those will need.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from epicross.abm.memory import at, prefetch
from epicross.abm.plan import BY_REACH, LIGHTEST, NONE
from epicross.abm.world import AIMS, CLASS_BITS, CLASSES, PAGE, PAGE_BITS, Array, World
from epicross.stochastic.draws import uniform
from epicross.stochastic.jit import bits_of, float_from_bits, helper, inlined, where

_BIAS = 1023
_SLACK_BITS = 6
_RING = AIMS - 1
_LARGE = 2048


@inlined
def _ceiling(weight_class: int) -> float:
    power: float = float_from_bits(np.uint64(weight_class + LIGHTEST + _BIAS) << np.uint64(52))
    return power


@inlined
def _ticket(w: World, urn: int, weight_class: int, position: int) -> int:
    row = (position >> PAGE_BITS) * len(w.urns) + urn
    page: int = at(w.page_tables, row * CLASSES + weight_class)
    return page * PAGE + (position & (PAGE - 1))


@inlined
def _fit(w: World, urn: int, weight_class: int) -> None:
    members = at(w.classes, urn * CLASSES + weight_class)
    members.room = members.size + (members.size >> _SLACK_BITS)
    width = members.room * _ceiling(weight_class)
    w.totals[urn] += width - members.width
    members.width = width
    at(w.urns, urn).version += 1


@inlined
def put(w: World, urn: int, weighting: int, slot: int, weight: float) -> None:
    """Put an individual in the class of the power of two above its weight, unless that is 0."""
    run, person = w.run[0], at(w.people, slot)
    if not weight > 0:
        person.seats[weighting] = NONE
        return
    exponent: Any = ((np.int64(bits_of(weight)) - 1) >> 52) + 1 - _BIAS
    weight_class = min(max(exponent - LIGHTEST, 0), CLASSES - 1)
    members = at(w.classes, urn * CLASSES + weight_class)
    position = members.size
    if position & (PAGE - 1) == 0:
        if run.spare_pages:
            run.spare_pages -= 1
            page = w.spare_pages[run.spare_pages]
        else:
            page = run.pages
            run.pages += 1
        w.page_tables[position >> PAGE_BITS, urn, weight_class] = page
        at(w.urns, urn).lightest = min(at(w.urns, urn).lightest, weight_class)
        at(w.urns, urn).heaviest = max(at(w.urns, urn).heaviest, weight_class)
    ticket = at(w.tickets, _ticket(w, urn, weight_class, position))
    ticket.slot, ticket.place, ticket.weight = slot, person.place, weight
    ticket.size = 0
    if weighting == BY_REACH:
        span = w.spans[0, person.place, 0]
        ticket.start, ticket.size = span.start, span.size
    person.seats[weighting] = position << CLASS_BITS | weight_class
    members.size += 1
    if members.size > members.room:
        _fit(w, urn, weight_class)


@inlined
def take(w: World, urn: int, weighting: int, slot: int) -> None:
    """Take an individual out, and move the last ticket of its class into the gap."""
    run, seat = w.run[0], at(w.people, slot).seats[weighting]
    if seat == NONE:
        return
    weight_class, position = seat & (CLASSES - 1), seat >> CLASS_BITS
    members = at(w.classes, urn * CLASSES + weight_class)
    members.size = size = members.size - 1
    last = at(w.tickets, _ticket(w, urn, weight_class, size))
    w.tickets[_ticket(w, urn, weight_class, position)] = last
    at(w.people, last.slot).seats[weighting] = seat
    if size & (PAGE - 1) == 0:
        w.spare_pages[run.spare_pages] = w.page_tables[size >> PAGE_BITS, urn, weight_class]
        run.spare_pages += 1
    if members.room > size + (size >> (_SLACK_BITS - 1)):
        _fit(w, urn, weight_class)


@inlined
def _aim(w: World, urn: int, aim: Array) -> None:
    whole = at(w.urns, urn)
    chosen, first = whole.lightest, urn * CLASSES
    left = spot = uniform(w.stream) * at(w.totals, urn)
    # No branch here could be predicted, so every class is looked at.
    for weight_class in range(chosen, whole.heaviest):
        spot -= at(w.classes, first + weight_class).width
        chosen += spot >= 0
        left = where(spot >= 0, spot, left)
    # The whole part picks the ticket, and the fraction is a fresh uniform number.
    position = int(left * _ceiling(-2 * LIGHTEST - chosen))
    aim.version, aim.weight_class, aim.position = whole.version, chosen, position
    aim.bar, aim.share = left - position * _ceiling(chosen), uniform(w.stream)
    there = position < at(w.classes, first + chosen).size
    aim.ticket = _ticket(w, urn, chosen, position) if there else 0


@inlined
def _look_ahead(w: World, urn: int) -> None:
    """Aim one more draw, and fetch one step further along each of two that are on their way."""
    first, turn = urn * AIMS, at(w.urns, urn).turn
    aim = at(w.aims, first + ((turn - 1) & _RING))
    _aim(w, urn, aim)
    prefetch(w.tickets, aim.ticket)
    aim = at(w.aims, first + ((turn + AIMS // 2 + 1) & _RING))
    ticket = at(w.tickets, aim.ticket)
    if ticket.size == 0:
        prefetch(w.people, ticket.slot)
        return
    prefetch(w.contacts, ticket.start + int(aim.share * ticket.size))
    aim = at(w.aims, first + ((turn + 2) & _RING))
    ticket = at(w.tickets, aim.ticket)
    entry = ticket.start + int(aim.share * ticket.size)
    if 0 <= entry < len(w.contacts):
        place = at(w.contacts, entry)
        prefetch(w.seated, place)
        prefetch(w.occupants, place)
        prefetch(w.people, place)  # Until individuals move or are replaced, a slot is its place.


@inlined
def draw(w: World, urn: int) -> tuple[int, float]:
    """Return a ticket with chance ``weight/total``, or else `NONE`; and a spare uniform number.

    An even urn's rate makes no allowance for misses, so it draws until it hits.
    """
    while True:
        ticket, share = _try(w, urn)
        if ticket != NONE or not (at(w.urns, urn).even and at(w.totals, urn)):
            return ticket, share


@inlined
def _try(w: World, urn: int) -> tuple[int, float]:
    whole, large = at(w.urns, urn), at(w.totals, urn) > _LARGE
    if large:
        _look_ahead(w, urn)
    aim = at(w.aims, urn * AIMS + (whole.turn & _RING))
    whole.turn += large
    if aim.version != whole.version:
        _aim(w, urn, aim)
    aim.version = NONE
    if aim.position >= at(w.classes, urn * CLASSES + aim.weight_class).size:
        return NONE, 0.0
    ticket = _ticket(w, urn, aim.weight_class, aim.position)
    return ticket if aim.bar < at(w.tickets, ticket).weight else NONE, aim.share


@helper
def sift(alarms: Array, alarm_of: Array, size: int, position: int, due: float, clock: int) -> None:
    """Put an alarm in the hole at `position`, or as far above or below as keeps it a heap."""
    while position and alarms[(position - 1) >> 1].due > due:
        parent = (position - 1) >> 1
        alarms[position] = alarms[parent]
        alarm_of[alarms[position].clock] = position
        position = parent
    while 2 * position + 1 < size:
        child = 2 * position + 1
        if child + 1 < size and alarms[child + 1].due < alarms[child].due:
            child += 1
        if alarms[child].due >= due:
            break
        alarms[position] = alarms[child]
        alarm_of[alarms[position].clock] = position
        position = child
    alarms[position].due, alarms[position].clock = due, clock
    alarm_of[clock] = position


@inlined
def cancel(w: World, clock: int) -> None:
    """Take a running timer out of the heap."""
    run = w.run[0]
    run.alarms -= 1
    position, last = w.alarm_of[clock], w.alarms[run.alarms]
    if position < run.alarms:
        sift(w.alarms, w.alarm_of, run.alarms, position, last.due, last.clock)
    w.alarm_of[clock] = NONE
