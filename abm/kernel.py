"""The compiled loop of events. It is the same for every model, whose rates it calls by address."""

from __future__ import annotations

import math

from epicross.abm.containers import cancel, draw
from epicross.abm.layout import NOWHERE
from epicross.abm.memory import at, prefetch
from epicross.abm.orders import carry_out, fill, push, vacate
from epicross.abm.plan import (
    AT_RANDOM,
    BY_CONTACT,
    MOST_SUSCEPTIBLE,
    MOVEMENT,
    NONE,
    PROPOSALS_A_WINDOW,
    SHORTEST_WINDOW,
    UNPLACED,
    WINDOW_END,
)
from epicross.abm.world import ANYONE, ATTENTION, BAD_RATE, FULL, NEWCOMER, REACHED, Array, World
from epicross.model.actions import GONE
from epicross.stochastic.draws import minus_log, uniform
from epicross.stochastic.jit import call_address, helper, inlined, pointer

_GO_ON = -1
# A product of so many uniform numbers cannot underflow.
_TRIES = 16


def advance(w: World, until: float, turns: int) -> int:
    """Carry out any orders, and run to `until` unless that is past. Return why it stopped.

    After so many `turns` it returns as if `FULL`, so that a long run can be interrupted.
    """
    run = w.run[0]
    for _ in range(turns):
        if run.orders == 0 and run.numbered < len(w.founders):
            founder = push(w.orders, run, NEWCOMER, w.founders[run.numbered], run.start)
            founder.place = run.numbered
        if run.orders:
            if (run.slots == len(w.people) and not run.spare) or 0 < len(w.log) == run.logged:
                return FULL
            carry_out(w)
            continue
        if until < run.now:
            return REACHED
        status = _refresh(w) if run.stale else _GO_ON
        if status != _GO_ON:
            return status
        if math.isnan(run.due):
            _propose(w)
        rings = run.alarms > 0 and w.alarms[0].due <= run.due
        due = w.alarms[0].due if rings else run.due
        run.now = min(due, until)
        _record(w)
        if due > until:
            return REACHED
        if not _happen(w, rings):
            return BAD_RATE
    return FULL


@inlined
def _record(w: World) -> None:
    """Fill the rows for all times before now, which nothing can still change."""
    run, width = w.run[0], len(w.counts)
    while run.row < len(w.times) and w.times[run.row] < run.now:
        for column in range(w.rows.shape[1]):
            value = at(w.counts, column) if column < width else w.tallies[column - width]
            w.rows[run.row, column] = value
        run.row += 1


@inlined
def _evaluated(w: World, function: int, time: float) -> bool:
    """Fill `values` from a compiled function, and say whether all its rates are valid."""
    call_address(function, (time, pointer(w.counts), pointer(w.arguments), pointer(w.values)))
    valid = True
    for number in range(len(w.channels)):
        valid &= 0 <= w.values[number] < math.inf
    return valid


@inlined
def _refresh(w: World) -> int:
    """Work out the rates and the next proposal's time, unless something needs attention."""
    run, count = w.run[0], len(w.channels)
    if run.drained:
        run.drained = False
        return ATTENTION
    valid = _evaluated(w, run.values, run.now)
    for number in range(len(w.holding)):
        if w.values[count + number] != w.holding[number]:
            return ATTENTION
    if not valid:
        return BAD_RATE
    run.end = _window(w) if run.timed else math.inf
    if math.isnan(run.end):
        return BAD_RATE
    total = 0.0
    for number in range(count):
        total += w.values[number]
        w.rates[number] = total
    run.total, run.stale, run.due = total, False, math.nan
    return _GO_ON


@inlined
def _window(w: World) -> float:
    """Put in `values` bounds over a short enough window. Return its end, or NaN for a bad rate."""
    run, count = w.run[0], len(w.channels)
    while True:
        end: float = run.now + run.window
        w.gauges[WINDOW_END] = end
        _evaluated(w, run.ceilings, run.now)
        total = 0.0
        for number in range(count):
            total += w.values[number]
        if total * run.window <= PROPOSALS_A_WINDOW and not w.values[count]:
            return end
        if run.window <= SHORTEST_WINDOW * max(1.0, run.now):
            if _evaluated(w, run.values, end):
                return end
            run.now = end
            return math.nan
        run.window /= 2


@inlined
def _propose(w: World) -> None:
    """Find the next proposal that is not thinned away at once, and when it comes.

    The waits between proposals add up, so one logarithm of a product serves them all.
    """
    run, product = w.run[0], 1.0
    run.channel = NONE
    for _ in range(_TRIES if run.total else 0):
        product *= uniform(w.stream)
        spot, number = uniform(w.stream) * run.total, 0
        for each in range(len(w.rates) - 1):
            number += spot >= at(w.rates, each)
        if _attempt(w, at(w.channels, number)):
            run.channel = number
            break
    run.due = run.now + minus_log(product) / run.total if run.total else math.inf
    if run.due > run.end:
        run.due, run.channel = run.end, NONE
        run.window *= 2


@inlined
def _attempt(w: World, channel: Array) -> bool:
    """Find those whom a proposal involves, and say whether it survives."""
    run = w.run[0]
    run.subject, run.infector, origin = ANYONE, NONE, NOWHERE
    if channel.infectors != NONE and at(w.counts, channel.infectious):
        ticket, share = draw(w, channel.infectors)
        if ticket == NONE:
            return False
        run.infector, origin = at(w.tickets, ticket).slot, at(w.tickets, ticket).place
        if channel.mode == BY_CONTACT:
            run.subject = _contact_of(w, at(w.tickets, ticket), channel.source, share)
            return bool(run.subject != NONE)
    if channel.source == GONE:
        return True
    ticket, _ = draw(w, channel.subjects)
    if ticket == NONE:
        return False
    run.subject = at(w.tickets, ticket).slot
    if channel.mode == AT_RANDOM and w.gauges[UNPLACED]:
        placed = origin != NOWHERE and at(w.tickets, ticket).place != NOWHERE
        return not placed or uniform(w.stream) < channel.mixing
    return True


@inlined
def _happen(w: World, rings: bool) -> bool:
    """Carry out the timer or the proposal that is due. Return False for a bad rate."""
    run = w.run[0]
    run.due = math.nan
    run.stale = run.timed
    if rings:
        slot, timer = divmod(w.alarms[0].clock, len(w.timer_flows))
        cancel(w, w.alarms[0].clock)
        _fire(w, w.timer_flows[timer, w.people[slot].state], slot, NONE)
        return True
    if run.channel == NONE:
        return True
    channel = at(w.channels, run.channel)
    if run.timed:
        if not _evaluated(w, run.values, run.now):
            return False
        bound = w.rates[run.channel] - (w.rates[run.channel - 1] if run.channel else 0.0)
        if uniform(w.stream) * bound >= w.values[run.channel]:
            return True
    if channel.mode == MOVEMENT:
        _exchange(w, run.subject, w.people[run.subject].place, channel)
        return True
    if channel.exposes and run.particular:
        own = w.particulars[run.subject]
        if run.now < own.protected_until and uniform(w.stream) >= own.left:
            return True
    _fire(w, channel.cause, run.subject, run.infector)
    return True


@inlined
def _contact_of(w: World, infector: Array, source: int, share: float) -> int:
    """Pick one of an infector's contacts, and return its slot if it is to be infected."""
    run, place = w.run[0], infector.place
    start, size = infector.start, infector.size
    if w.spans.shape[0] * w.spans.shape[2] > 1:
        met = w.population_of[source]
        spot, size = uniform(w.stream) * w.reach[place] * w.populations[met].size, 0
        for layer in range(w.spans.shape[2]):
            span = w.spans[met, place, layer]
            if 0 <= spot < span.strength:
                start, size = span.start, span.size
            spot -= span.strength
        if not size:
            return NONE
    other = _entry(w, start, size, share)
    if at(w.seated, other) != source or other == place:
        return NONE
    slot: int = at(w.occupants, other)
    prefetch(w.people, slot)
    prefetch(w.spans, other * w.spans.shape[2])
    prefetch(w.reach, other)
    if not run.varied:
        return slot
    caught = uniform(w.stream) * w.gauges[MOST_SUSCEPTIBLE] < w.particulars[slot].susceptibility
    return slot if caught else NONE


@inlined
def _entry(w: World, start: int, size: int, share: float) -> int:
    """Return the place that lies at `share` of the weight of a run of the contacts."""
    entry = start + int(share * size)
    if len(w.cumulative):
        entry = _bisected(w.cumulative, start, start + size, share)
    place: int = at(w.contacts, entry)
    return place


@helper
def _bisected(cumulative: Array, low: int, high: int, share: float) -> int:
    spot = cumulative[low] + share * (cumulative[high] - cumulative[low])
    while high - low > 1:
        middle = (low + high) >> 1
        if cumulative[middle] <= spot:
            low = middle
        else:
            high = middle
    return low


@inlined
def _exchange(w: World, slot: int, here: int, channel: Array) -> None:
    """Order an individual to change places with one in a linked group, or take a vacancy there."""
    run, population = w.run[0], w.population_of[channel.source]
    if here == NOWHERE or not w.routes[channel.route, here].size:
        return
    route = w.routes[channel.route, here]
    door = _entry(w, route.start, route.size, uniform(w.stream))
    group = w.spans[population, door, channel.layer]
    if not group.size:
        return
    there = _entry(w, group.start, group.size, uniform(w.stream))
    if at(w.seated, there) == GONE:
        fill(w, at(w.occupants, there), population)
        vacate(w, here, population)
    elif w.movers[channel.route, at(w.seated, there)]:
        push(w.orders, run, at(w.occupants, there), at(w.seated, there), channel.cause).place = here
    else:
        return
    push(w.orders, run, slot, channel.source, channel.cause).place = there
    run.events += 1


@inlined
def _fire(w: World, flow: int, slot: int, infector: int) -> None:
    run, steps = w.run[0], at(w.flows, flow)
    w.tallies[steps.transition] += 1
    run.events += 1
    run.stale = True
    for number in range(steps.last - 1, steps.first - 1, -1):
        step = at(w.steps, number)
        who = NEWCOMER if step.source == GONE else slot if number == steps.first else ANYONE
        order = push(w.orders, run, who, step.target, flow)
        order.source, order.replaces = step.source, step.replaces
        if step.source == GONE or step.replaces:
            order.screen = 0
        if infector != NONE and len(w.log):
            order.infector = w.particulars[infector].number
