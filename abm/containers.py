"""Compiled urns, for drawing individuals by weight, and the heap of their timers."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from epicross.abm.plan import BY_REACH, LIGHTEST, NONE
from epicross.abm.world import CLASS_BITS, CLASSES, PAGE, PAGE_BITS, Array, World
from epicross.stochastic.draws import uniform
from epicross.stochastic.jit import bits_of, float_from_bits, helper, inlined, where

_BIAS = 1023


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching an element from memory, without waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


prefetch: Any = intrinsic(_prefetch)


@inlined
def _ceiling(weight_class: int) -> float:
    power: float = float_from_bits(np.uint64(weight_class + LIGHTEST + _BIAS) << np.uint64(52))
    return power


@inlined
def _ticket(w: World, urn: int, weight_class: int, position: int) -> int:
    page: int = w.page_tables[position >> PAGE_BITS, urn, weight_class]
    return page * PAGE + (position & (PAGE - 1))


@inlined
def put(w: World, urn: int, weighting: int, slot: int, weight: float) -> None:
    """Put an individual in the class of the power of two above its weight, unless that is 0."""
    run, person = w.run[0], w.people[slot]
    if not weight > 0:
        person.seats[weighting] = NONE
        return
    exponent = ((np.int64(bits_of(weight)) - 1) >> 52) + 1 - _BIAS
    weight_class = int(min(max(exponent - LIGHTEST, 0), CLASSES - 1))
    position = w.class_sizes[urn, weight_class]
    if position & (PAGE - 1) == 0:
        if run.spare_pages:
            run.spare_pages -= 1
            page = w.spare_pages[run.spare_pages]
        else:
            page = run.pages
            run.pages += 1
        w.page_tables[position >> PAGE_BITS, urn, weight_class] = page
        w.urns[urn].lightest = min(w.urns[urn].lightest, weight_class)
        w.urns[urn].heaviest = max(w.urns[urn].heaviest, weight_class)
    ticket = w.tickets[_ticket(w, urn, weight_class, position)]
    ticket.slot, ticket.place, ticket.weight = slot, person.place, weight
    if weighting == BY_REACH:
        span = w.spans[0, person.place, 0]
        ticket.start, ticket.size = span.start, span.size
        prefetch(w.contacts, span.start)
    person.seats[weighting] = position << CLASS_BITS | weight_class
    w.class_sizes[urn, weight_class] = position + 1
    w.urns[urn].total += _ceiling(weight_class)


@inlined
def take(w: World, urn: int, weighting: int, slot: int) -> None:
    """Take an individual out, and move the last ticket of its class into the gap."""
    run, seat = w.run[0], w.people[slot].seats[weighting]
    if seat == NONE:
        return
    weight_class, position = seat & (CLASSES - 1), seat >> CLASS_BITS
    size = w.class_sizes[urn, weight_class] - 1
    last = w.tickets[_ticket(w, urn, weight_class, size)]
    w.tickets[_ticket(w, urn, weight_class, position)] = last
    w.people[last.slot].seats[weighting] = seat
    if size & (PAGE - 1) == 0:
        w.spare_pages[run.spare_pages] = w.page_tables[size >> PAGE_BITS, urn, weight_class]
        run.spare_pages += 1
    w.class_sizes[urn, weight_class] = size
    w.urns[urn].total -= _ceiling(weight_class)


@inlined
def draw(w: World, urn: int) -> int:
    """Return a ticket with chance ``weight/total``, and otherwise `NONE`."""
    spot = uniform(w.stream) * w.urns[urn].total
    chosen, left = np.int64(w.urns[urn].lightest), spot
    # No branch here could be predicted, so every class is looked at.
    for weight_class in range(chosen, w.urns[urn].heaviest):
        spot -= _ceiling(weight_class) * w.class_sizes[urn, weight_class]
        chosen += spot >= 0
        left = where(spot >= 0, spot, left)
    # The whole part picks the ticket, and the fraction is a fresh uniform number.
    position = int(left * _ceiling(-2 * LIGHTEST - chosen))
    if position >= w.class_sizes[urn, chosen]:
        return NONE
    ticket = _ticket(w, urn, chosen, position)
    return ticket if left - position * _ceiling(chosen) < w.tickets[ticket].weight else NONE


@helper
def sift(alarms: Array, alarm_of: Array, size: int, position: int, due: float, clock: int) -> None:
    """Put an alarm in the hole at `position`, or as far above or below as keeps the heap in order."""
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
        sift(w.alarms, w.alarm_of, run.alarms, np.int64(position), last.due, last.clock)
    w.alarm_of[clock] = NONE
