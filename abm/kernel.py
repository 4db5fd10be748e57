"""The compiled loop of events. It is the same for every model, whose rates it calls by address."""

from __future__ import annotations

import math

import numpy as np

from epicross.abm.containers import cancel, draw, prefetch
from epicross.abm.layout import NOWHERE
from epicross.abm.orders import carry_out, fill, push, vacate
from epicross.abm.plan import (
    AT_RANDOM,
    BY_CONTACT,
    MOVEMENT,
    NONE,
    PROPOSALS_A_WINDOW,
    SHORTEST_WINDOW,
)
from epicross.abm.world import ANYONE, ATTENTION, BAD_RATE, FULL, NEWCOMER, REACHED, Array, World
from epicross.model.actions import GONE
from epicross.stochastic.draws import Stream, below, exponential, uniform
from epicross.stochastic.jit import call_address, helper, inlined, pointer

_GO_ON = -1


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
        rings = run.alarms > 0 and w.alarms[0].due <= run.due
        due = w.alarms[0].due if rings else run.due
        run.now = min(due, until)
        _record(w)
        if due > until:
            return REACHED
        flow, slot, infector = NONE, ANYONE, NONE
        if rings:
            slot, timer = divmod(w.alarms[0].clock, len(w.timer_flows))
            flow = w.timer_flows[timer, w.people[slot].state]
            cancel(w, w.alarms[0].clock)
        elif not run.hollow:
            number = _chosen(w)
            if run.timed and not _evaluated(w, run.values, run.now):
                return BAD_RATE
            if not run.timed or uniform(w.stream) * w.bounds[number] < w.values[number]:
                flow, slot, infector = _attempt(w, w.channels[number])
        if flow != NONE:
            _fire(w, flow, slot, infector)
        elif run.timed:
            run.stale = True
        elif not run.orders:
            run.due += exponential(w.stream) / run.total
    return FULL


@inlined
def _record(w: World) -> None:
    """Fill the rows for all times before now, which nothing can still change."""
    run, width = w.run[0], len(w.counts)
    while run.row < len(w.times) and w.times[run.row] < run.now:
        for column in range(w.rows.shape[1]):
            value = w.counts[column] if column < width else w.tallies[column - width]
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
    for number in range(count):
        w.rates[number] = _boost(w, w.channels[number]) if run.adjusted else 1.0
    end = _window(w) if run.timed else math.inf
    if math.isnan(end):
        return BAD_RATE
    total = 0.0
    for number in range(count):
        w.bounds[number] = w.values[number]
        w.rates[number] *= w.values[number]
        total += w.rates[number]
    run.total, run.stale = total, False
    run.due = run.now + exponential(w.stream) / total if total else math.inf
    run.hollow = run.due > end
    if run.hollow:
        run.due = end
        run.window *= 2
    return _GO_ON


@inlined
def _window(w: World) -> float:
    """Put in `values` bounds over a short enough window. Return its end, or NaN for a bad rate."""
    run, count = w.run[0], len(w.channels)
    while True:
        end: float = run.now + run.window
        w.arguments[-1] = end
        _evaluated(w, run.ceilings, run.now)
        total = 0.0
        for number in range(count):
            total += w.values[number] * w.rates[number]
        if total * run.window <= PROPOSALS_A_WINDOW and not w.values[count]:
            return end
        if run.window <= SHORTEST_WINDOW * max(1.0, run.now):
            return end if _evaluated(w, run.values, end) else math.nan
        run.window /= 2


@inlined
def _boost(w: World, channel: Array) -> float:
    """Return how many proposals a channel needs for each event of its well-mixed rate."""
    boost = 1.0
    if channel.infectors != NONE and w.counts[channel.infectious]:
        boost = w.urns[channel.infectors].total / w.counts[channel.infectious]
    if channel.source == GONE:
        return boost
    if channel.mode == BY_CONTACT:
        boost *= w.populations[w.population_of[channel.source]].size * w.run[0].most_susceptible
    else:
        boost *= w.urns[channel.subjects].total * (1.0 if w.run[0].unplaced else channel.mixing)
    per_head: float = boost / max(w.counts[channel.source], 1.0)
    return per_head


@inlined
def _chosen(w: World) -> int:
    spot, chosen = uniform(w.stream) * w.run[0].total, 0
    for number in range(len(w.rates)):
        # Rounding may leave a little over, and it must not fall to a channel with no rate.
        chosen = max(chosen, number * ((w.rates[number] > 0) & (spot >= 0)))
        spot -= w.rates[number]
    return chosen


@inlined
def _attempt(w: World, channel: Array) -> tuple[int, int, int]:
    """Return a proposal's flow, or `NONE` if it is thinned away, and the slots of those involved."""
    run, thinned = w.run[0], (NONE, NONE, NONE)
    ticket, infector, origin, slot = NONE, NONE, NOWHERE, ANYONE
    if channel.infectors != NONE and w.counts[channel.infectious]:
        ticket = draw(w, channel.infectors)
        if ticket == NONE:
            return thinned
        infector, origin = w.tickets[ticket].slot, w.tickets[ticket].place
    if channel.mode == BY_CONTACT:
        slot = NONE if infector == NONE else _contact_of(w, w.tickets[ticket], channel.source)
        if slot == NONE:
            return thinned
    elif channel.source != GONE:
        ticket = draw(w, channel.subjects)
        if ticket == NONE:
            return thinned
        slot, place = w.tickets[ticket].slot, w.tickets[ticket].place
        if channel.mode == MOVEMENT:
            _exchange(w, slot, place, channel)
            return thinned
        both_placed = run.unplaced and origin != NOWHERE and place != NOWHERE
        if channel.mode == AT_RANDOM and both_placed and uniform(w.stream) >= channel.mixing:
            return thinned
    if channel.exposes and run.particular:
        own = w.particulars[slot]
        if run.now < own.protected_until and uniform(w.stream) >= own.left:
            return thinned
    return np.int64(channel.cause), np.int64(slot), np.int64(infector)  # type: ignore[return-value]


@inlined
def _contact_of(w: World, infector: Array, source: int) -> int:
    """Draw one of an infector's contacts, and return its slot if it is to be infected."""
    run, place, met = w.run[0], infector.place, w.population_of[source]
    start, size = infector.start, infector.size
    if w.spans.shape[0] * w.spans.shape[2] > 1:
        spot, size = uniform(w.stream) * w.reach[place] * w.populations[met].size, 0
        for layer in range(w.spans.shape[2]):
            span = w.spans[met, place, layer]
            if 0 <= spot < span.strength:
                start, size = span.start, span.size
            spot -= span.strength
        if not size:
            return NONE
    other = _entry(w.stream, w.contacts, w.cumulative, start, size)
    if w.seated[other] != source or other == place:
        return NONE
    slot: int = w.occupants[other]
    prefetch(w.spans, other * w.spans.shape[2])
    prefetch(w.reach, other)
    if not run.varied:
        return slot
    caught = uniform(w.stream) * run.most_susceptible < w.particulars[slot].susceptibility
    return slot if caught else NONE


@inlined
def _entry(stream: Stream, contacts: Array, cumulative: Array, start: int, size: int) -> int:
    """Draw a place from a run of the contacts, by weight."""
    if len(cumulative):
        entry = _bisected(cumulative, start, start + size, uniform(stream))
    else:
        entry = start + below(stream, size)
    place: int = contacts[entry]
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
    door = _entry(w.stream, w.contacts, w.cumulative, route.start, route.size)
    group = w.spans[population, door, channel.layer]
    if not group.size:
        return
    there = _entry(w.stream, w.contacts, w.cumulative, group.start, group.size)
    if w.seated[there] == GONE:
        fill(w, w.occupants[there], population)
        vacate(w, here, population)
    elif w.movers[channel.route, w.seated[there]]:
        push(w.orders, run, w.occupants[there], w.seated[there], channel.cause).place = here
    else:
        return
    push(w.orders, run, slot, channel.source, channel.cause).place = there
    run.events += 1


@inlined
def _fire(w: World, flow: int, slot: int, infector: int) -> None:
    run, steps = w.run[0], w.flows[flow]
    w.tallies[steps.transition] += 1
    run.events += 1
    run.stale = True
    for number in range(steps.last - 1, steps.first - 1, -1):
        step = w.steps[number]
        who = NEWCOMER if step.source == GONE else slot if number == steps.first else ANYONE
        order = push(w.orders, run, who, step.target, flow)
        order.source, order.replaces = step.source, step.replaces
        if step.source == GONE or step.replaces:
            order.screen = 0
        if infector != NONE and len(w.log):
            order.infector = w.particulars[infector].number
