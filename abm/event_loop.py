"""The exact, continuous-time loop of events over Mesa agents."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from epicross.abm.agent import Individual
from epicross.abm.layout import NOWHERE
from epicross.abm.plan import (
    AT_RANDOM,
    BY_CONTACT,
    EVENLY,
    MOVEMENT,
    NONE,
    PLAIN,
    PROPOSALS_A_WINDOW,
    SHORTEST_WINDOW,
    UNPLACED,
    WINDOW_END,
    Channel,
)
from epicross.abm.roster import Roster
from epicross.model.actions import GONE
from epicross.model.errors import InputError

if TYPE_CHECKING:
    from epicross.abm.mesa_model import EpidemicModel


class EventLoop(Roster):
    """Proposes events by Gillespie's direct method, thins them, and fires timers as they fall due.

    The next proposal's time is kept when the loop pauses, so pausing leaves the run as it was.

    Attributes:
        tallies: How often each named transition has happened.
        events: How many events there have been.
        interrupt: If set, it is asked after each event whether to stop.
    """

    def __init__(
        self, model: EpidemicModel, history: bool, watch: Sequence[Iterable[str]], stop: bool
    ) -> None:
        super().__init__(model, history, watch, stop)
        plan = self.plan
        self.tallies = [0] * len(self.scenario.model.transitions)
        self.events = 0
        self.interrupt: Callable[[], object] | None = None
        self._values, self._ceilings = plan.functions
        self._rates: list[float] = []
        self._total = 0.0
        self._due = 0.0
        self._window = 1.0
        self._even = [by == EVENLY for _, by in plan.urns]
        self._asks = model.agent_class.chance is not Individual.chance
        self._gauged = not all(self._even)
        self._shortcuts = [self._shortcut(channel) for channel in plan.channels]

    def _run(self, until: float) -> bool:
        random, heap, channels, log = self.random, self.heap, self.plan.channels, math.log
        timed, shortcuts, agenda = self.plan.timed, self._shortcuts, self._agenda
        while True:
            if self._news:
                self.tell()
            if self.stale and not self._refresh():
                return False
            if agenda:  # A hook may have added to it.
                until = min(until, agenda[0][0])
            due = self._due
            if heap and heap[0][0] <= min(due, until):
                self._ring()
                continue
            if due > until:
                self.now = until
                return True
            self.now = due
            spot = random() * self._total
            for number, rate in enumerate(self._rates):
                spot -= rate
                if spot < 0:
                    if timed and random() * rate >= self._checked_rates(due)[number]:
                        break
                    if shortcut := shortcuts[number]:
                        self._take(*shortcut)
                    else:
                        self._attempt(channels[number])
                    break
            if timed:
                self.stale = True
            elif not self.stale:
                self._due = due - log(1.0 - random()) / self._total

    def _refresh(self) -> bool:
        """Work out the rates and the next proposal's time, unless something needs attention."""
        if self.interrupt is not None and self.interrupt():
            self.stopped = True
            return False
        if self.drained and self._groups:
            self.drained = False
            return False
        if self._gauged:
            totals = [urn.total for urn in self.urns]
            self.arguments[self.gauges + UNPLACED :] = self.unplaced, self.most_susceptible, *totals
        rates = self._values(self.now, self.counts, self.arguments)
        if self.holding:
            if rates[-len(self.holding) :] != self.holding:
                return False
            del rates[-len(self.holding) :]
        total = sum(rates)
        if not total < math.inf or (rates and min(rates) < 0):
            raise self._rate_error()
        end = math.inf
        if self.plan.timed:
            rates, end = self._bounded()
            total = sum(rates)
        due = self.now - math.log(1.0 - self.random()) / total if total else math.inf
        if due > end:
            due, rates = end, []
            self._window *= 2
        self._rates, self._total, self._due, self.stale = rates, total, due, False
        return True

    def _bounded(self) -> tuple[list[float], float]:
        """Return bounds on the rates over a window that is short enough, and when it ends."""
        while True:
            end = self.arguments[self.gauges + WINDOW_END] = self.now + self._window
            *bounds, unsure = self._ceilings(self.now, self.counts, self.arguments)
            if sum(bounds) * self._window <= PROPOSALS_A_WINDOW and not unsure:
                return bounds, end
            if self._window <= SHORTEST_WINDOW * max(1.0, self.now):
                return self._checked_rates(end), end
            self._window /= 2

    def _checked_rates(self, time: float) -> list[float]:
        rates = self._values(time, self.counts, self.arguments)[: len(self.plan.channels)]
        if not all(0 <= rate < math.inf for rate in rates):
            self.now = time
            raise self._rate_error()
        return rates

    def _shortcut(self, channel: Channel) -> tuple[Any, ...] | None:
        """Return the arguments of `_take`, if a channel just moves anyone in its source."""
        if self._gauged or self._asks or channel.mode != PLAIN:
            return None
        match self.plan.steps[channel.cause]:
            case [(source, target, False)] if GONE not in (source, target):
                spreaders = [] if channel.infectors == NONE else self.members[channel.infectious]
                return self.members[source], spreaders, channel.exposes, target, channel.cause
        return None

    def _take(
        self,
        pool: list[Individual],
        spreaders: list[Individual],
        exposes: bool,
        target: int,
        flow: int,
    ) -> None:
        """Do as `_attempt` does for most events of most models, with less to look up."""
        random = self.random
        infector = spreaders[int(random() * len(spreaders))] if spreaders else None
        subject = pool[int(random() * len(pool))]
        if not (exposes and self.now < subject._protected_until and random() >= subject._left):
            self.tallies[self.plan.transition_of[flow]] += 1
            self.events += 1
            self.move(subject, target, flow, infector)

    def _draw(self, urn: int, compartment: int) -> Individual | None:
        if self._even[urn]:
            members = self.members[compartment]
            return members[int(self.random() * len(members))]
        return self.urns[urn].draw(self.random)

    def _attempt(self, channel: Channel) -> None:
        """Find those whom a proposal involves, and carry it out unless it is thinned away."""
        mode, cause, source, subjects, infectious, infectors, exposes, _, _, _ = channel
        infector = subject = None
        passed_on = infectors != NONE and self.counts[infectious]
        if passed_on and (infector := self._draw(infectors, infectious)) is None:
            return
        if source != GONE:
            if mode == BY_CONTACT:
                subject = self._contact_of(infector, source) if infector else None
            else:
                subject = self._draw(subjects, source)
            if subject is None or (mode != PLAIN and not self._meets(channel, subject, infector)):
                return
            if exposes and self.now < subject._protected_until and self.random() >= subject._left:
                return
            if self._asks and not self._goes_ahead(subject, cause, infector):
                return
        self._fire(cause, subject, infector)

    def _meets(self, channel: Channel, subject: Individual, infector: Individual | None) -> bool:
        """Say whether an infection that has layers goes on. A movement is done with here."""
        if channel.mode == MOVEMENT:
            self._exchange(subject, channel)
            return False
        if channel.mode == AT_RANDOM and self.unplaced and infector is not None:
            return NOWHERE in (subject._place, infector._place) or self.random() < channel.mixing
        return True

    def _contact_of(self, infector: Individual, source: int) -> Individual | None:
        layout, place, met = self.layout, infector._place, self.plan.population_of[source]
        spot = self.random() * layout.reach.item(place) * layout.sizes.item(met)
        for start, size, strength in layout.spans[met, place].tolist():
            spot -= strength
            if spot < 0:
                other = self.occupants[self._entry(start, size)]
                if other is None or other is infector or other._state != source:
                    return None
                caught = self.random() * self.most_susceptible < other._susceptibility
                return other if caught else None
        return None

    def _entry(self, start: int, size: int) -> int:
        """Draw a place from a run of the contacts, by weight."""
        sums = self.layout.cumulative[start : start + size + 1]
        if len(sums):
            spot = sums[0] + self.random() * (sums[-1] - sums[0])
            offset = int(sums[1:-1].searchsorted(spot, "right"))
        else:
            offset = int(self.random() * size)
        return self.layout.contacts.item(start + offset)

    def _exchange(self, agent: Individual, channel: Channel) -> None:
        """Have an agent change places with one in a linked group, or take a vacancy there."""
        layout, here, population = self.layout, agent._place, agent._population
        if here == NOWHERE:
            return
        start, size, _ = layout.routes[channel.route, here].tolist()
        if size:
            start, size, _ = layout.spans[
                population, self._entry(start, size), channel.layer
            ].tolist()
        if not size:
            return
        there = self._entry(start, size)
        other = self.occupants[there]
        if other is None:
            self.vacancies[population].discard(there)
            self.vacate(here, population)
        elif self.plan.movers[channel.route][other._state]:
            self.relocate(other, here, channel.cause)
        else:
            return
        self.relocate(agent, there, channel.cause)
        self.events += 1

    def _goes_ahead(self, subject: Individual, flow: int, infector: Individual | None) -> bool:
        state = subject._state
        chance = subject.chance(self.plan.causes[flow].name, infector)
        if not 0 <= chance <= 1:
            raise InputError(
                f"{type(subject).__name__}.chance returned {chance!r}",
                "Return a value from 0 to 1. To raise a hazard for some, raise it for all in the "
                "scenario and lower it here for the rest.",
            )
        return self.random() < chance and subject._state == state

    def _ring(self) -> None:
        due, ticket, timer, agent = heapq.heappop(self.heap)
        if self.running.get((timer, agent)) == ticket:
            del self.running[timer, agent]
            self.now = due
            self._fire(self.plan.timer_flows[timer][agent._state], agent, None)

    def _fire(self, flow: int, agent: Individual | None, infector: Individual | None) -> None:
        self.tallies[self.plan.transition_of[flow]] += 1
        self.events += 1
        for source, target, replaces in self.plan.steps[flow]:
            if source == GONE:
                self.arrive(target, flow, infector)
            else:
                if agent is None:
                    members = self.members[source]
                    agent = members[int(self.random() * len(members))]
                if replaces or target == GONE:
                    self.depart(agent, flow, target, infector)
                else:
                    self.move(agent, target, flow, infector)
            agent = None
