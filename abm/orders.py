"""Compiled changes to individuals.

Whatever happens to anyone is pushed as an order, and one function carries orders out. That keeps
the kernel small, and lets it pause for more room in the middle of an event.
"""

from __future__ import annotations

import math

from epicross.abm.containers import cancel, draw, put, sift, take
from epicross.abm.layout import NOWHERE
from epicross.abm.memory import at
from epicross.abm.plan import BY_REACH, BY_SUSCEPTIBILITY, EVENLY, MOST_SUSCEPTIBLE, NONE, UNPLACED
from epicross.abm.spreads import GAMMA, LOGNORMAL, WEIBULL
from epicross.abm.world import ANYONE, NEWCOMER, STAYS, Array, World
from epicross.model.actions import GONE
from epicross.stochastic.draws import Stream, below, exponential, gamma, normal, uniform
from epicross.stochastic.jit import helper, inlined

UNSCREENED = 1 << 30
"""The first screen to try on someone who is to meet none."""


@inlined
def push(orders: Array, run: Array, slot: int, target: int, cause: int) -> Array:
    """Order a plain move, and return the order so that more can be said."""
    order = orders[run.orders]
    run.orders += 1
    order.slot, order.target, order.cause = slot, target, cause
    order.replaces, order.place, order.screen, order.infector = False, STAYS, UNSCREENED, NONE
    return order


@inlined
def carry_out(w: World) -> None:
    """Carry out the order on top of the stack. It may leave further orders."""
    run = w.run[0]
    run.orders -= 1
    order = at(w.orders, run.orders)
    slot, cause, infector, screen = order.slot, order.cause, order.infector, order.screen
    successor = order.target if order.replaces else GONE
    target = GONE if order.replaces else order.target
    if slot == NEWCOMER:
        slot = _newcomer(w, target, order.place)
    elif slot == ANYONE:
        slot = w.tickets[draw(w, w.homes[order.source, EVENLY])[0]].slot
    person = at(w.people, slot)
    source = person.state
    if order.place >= 0:
        person.place = order.place
        w.occupants[order.place] = slot
    if source != GONE:
        _leave(w, slot, source)
    person.state = target
    if person.place != NOWHERE:
        w.seated[person.place] = target
    if target != GONE:
        _enter(w, slot, target)
    _wind(w, slot, target)
    run.stale = True
    if len(w.log):
        entry = w.log[run.logged]
        run.logged += 1
        entry.time, entry.who = run.now, w.particulars[slot].number
        entry.cause, entry.place = cause, person.place
        entry.source, entry.target, entry.infector = source, target, infector
    if target == GONE:
        place = _depart(w, slot, source, successor)
        if successor != GONE:
            order = push(w.orders, run, NEWCOMER, successor, cause)
            order.place, order.screen, order.infector = place, screen, infector
    elif screen < len(w.screens):
        _screen(w, slot, screen)


@inlined
def vacate(w: World, place: int, population: int) -> None:
    """Add a place to its population's vacancies."""
    entry = w.populations[population].first + w.populations[population].vacant
    w.populations[population].vacant += 1
    w.vacancies[entry], w.occupants[place], w.seated[place] = place, entry, GONE


@inlined
def fill(w: World, entry: int, population: int) -> int:
    """Strike an entry from the vacancies, and return its place."""
    w.populations[population].vacant -= 1
    place: int = w.vacancies[entry]
    last = w.vacancies[w.populations[population].first + w.populations[population].vacant]
    w.vacancies[entry], w.occupants[last] = last, entry
    return place


@helper
def _drawn(stream: Stream, spread: Array) -> float:
    shape, value = spread.shape, 1.0
    if spread.kind == GAMMA:
        value = gamma(stream, shape) / shape
    elif spread.kind == WEIBULL:
        value = exponential(stream) ** (1 / shape) / math.gamma(1 + 1 / shape)
    elif spread.kind == LOGNORMAL:
        value = math.exp(shape * (normal(stream) - shape / 2))
    drawn: float = value * spread.mean
    return drawn


@inlined
def _newcomer(w: World, target: int, place: int) -> int:
    run, number = w.run[0], w.population_of[target]
    population = w.populations[number]
    if run.spare:
        run.spare -= 1
        slot = int(w.spare[run.spare])
    else:
        slot = run.slots
        run.slots += 1
    if place < 0 and population.vacant:
        place = fill(w, population.first + below(w.stream, population.vacant), number)
    person, row = at(w.people, slot), place
    person.state, person.place = GONE, max(place, NOWHERE)
    run.numbered += 1
    if place >= 0:
        w.occupants[place] = slot
    else:
        w.gauges[UNPLACED] += 1
        row = NOWHERE
        if population.size:
            row = w.places[population.first + below(w.stream, population.size)]
    if run.particular:
        own = w.particulars[slot]
        own.row, own.number, own.protected_until = row, run.numbered, 0.0
        own.susceptibility = _trait(w.stream, w.spreads, w.trait_columns, 0, row)
        own.infectiousness = _trait(w.stream, w.spreads, w.trait_columns, 1, row)
        w.gauges[MOST_SUSCEPTIBLE] = max(w.gauges[MOST_SUSCEPTIBLE], own.susceptibility)
    return slot


@inlined
def _trait(stream: Stream, spreads: Array, columns: Array, trait: int, row: int) -> float:
    value = columns[trait, row] if 0 <= row < columns.shape[1] else math.nan
    return _drawn(stream, spreads[trait]) if math.isnan(value) else value


@inlined
def _depart(w: World, slot: int, source: int, successor: int) -> int:
    """Free an individual's slot and place. Return the place instead, if a successor takes it."""
    run, population = w.run[0], w.population_of[source]
    place: int = at(w.people, slot).place
    w.spare[run.spare] = slot
    run.spare += 1
    if place == NOWHERE:
        w.gauges[UNPLACED] -= 1
    elif successor != GONE and w.population_of[successor] == population:
        return place
    else:
        vacate(w, place, population)
    return STAYS


@inlined
def _leave(w: World, slot: int, source: int) -> None:
    run = w.run[0]
    w.counts[source] -= 1
    if w.counts[source] == 0 and w.watched[source]:
        run.drained = True
    for weighting in range(w.homes.shape[1]):
        urn = w.homes[source, weighting]
        if urn != NONE:
            take(w, urn, weighting, slot)


@inlined
def _enter(w: World, slot: int, target: int) -> None:
    run, place = w.run[0], at(w.people, slot).place
    w.counts[target] += 1
    for weighting in range(w.homes.shape[1]):
        urn = w.homes[target, weighting]
        if urn != NONE:
            weight = 1.0
            if run.varied and weighting != EVENLY:
                own = w.particulars[slot]
                weight = (
                    own.susceptibility if weighting == BY_SUSCEPTIBILITY else own.infectiousness
                )
            if weighting == BY_REACH:
                weight *= 0.0 if place == NOWHERE else at(w.reach, place)
            put(w, urn, weighting, slot, weight)


@inlined
def _wind(w: World, slot: int, target: int) -> None:
    """Start the timers that an individual has come under, and drop those that it has left."""
    run, timers = w.run[0], len(w.timer_flows)
    for timer in range(timers):
        clock = slot * timers + timer
        wanted = target != GONE and w.timer_flows[timer, target] != NONE
        if wanted and w.alarm_of[clock] == NONE:
            due = run.now + _drawn(w.stream, w.spreads[2 + timer])
            run.alarms += 1
            sift(w.alarms, w.alarm_of, run.alarms, run.alarms - 1, due, clock)
        elif not wanted and w.alarm_of[clock] != NONE:
            cancel(w, clock)


@inlined
def _screen(w: World, slot: int, first: int) -> None:
    """Try the screens from `first` on, and order the move of the first that acts."""
    run, state, own = w.run[0], at(w.people, slot).state, w.particulars[slot]
    for number in range(first, len(w.screens)):
        screen = w.screens[number]
        if uniform(w.stream) < w.screen_chances[number, state]:
            if not math.isnan(screen.efficacy):
                own.left = 1 - screen.efficacy
                if not screen.leaky:
                    own.left = 1.0 if uniform(w.stream) >= screen.efficacy else 0.0
                lasts = w.spreads[2 + len(w.timer_flows) + number]
                own.protected_until = run.now + _drawn(w.stream, lasts)
            order = push(w.orders, run, slot, w.screen_targets[number, state], screen.cause)
            order.replaces = screen.replaces
            order.screen = UNSCREENED if screen.replaces else number + 1
            return
