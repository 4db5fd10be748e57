"""The Mesa agents of a run: who is where, and everything that moves one."""

from __future__ import annotations

import heapq
import math
from abc import ABC
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epicross.abm.agent import Event, Individual
from epicross.abm.layout import NOWHERE
from epicross.abm.plan import BY_REACH, BY_SUSCEPTIBILITY, EVENLY, NONE
from epicross.abm.process import Crowd, Process
from epicross.abm.urn import Urn
from epicross.model.actions import GONE
from epicross.model.codegen import Floats
from epicross.model.errors import InputError, require_known
from epicross.model.structure import TRAITS

if TYPE_CHECKING:
    from epicross.abm.mesa_model import EpidemicModel

Happening = tuple[float, Individual, int, int, int, Individual | None, int]
"""An `Entry` with agents in place of their numbers."""


class Roster(Process, ABC):
    """Keeps one list of agents for each compartment, and urns where they differ."""

    name = "mesa"
    most = 5_000_000
    counts: list[int]

    def __init__(
        self, model: EpidemicModel, history: bool, watch: Sequence[Iterable[str]], stop: bool
    ) -> None:
        super().__init__(model.spec, model.rng, watch, stop)
        plan, compartments = self.plan, range(len(self.scenario.counts))
        self.model = model
        self.random: Callable[[], float] = model.random.random
        self.now = 0.0
        self.counts = [0 for _ in compartments]
        self.members: list[list[Individual]] = [[] for _ in compartments]
        self.occupants: list[Individual | None] = []
        self.vacancies = [Urn[int]() for _ in self.layout.sizes]
        self.unplaced = 0
        self.urns = [Urn[Individual]() for _ in plan.urns]
        self.most_susceptible = 0.0 if self.scenario.structure.traits else 1.0
        self.log: list[Happening] | None = [] if history else None
        self.stale = True
        self.drained = False
        # Timers are not taken out of the heap when dropped: those not in `running` are passed over.
        self.heap: list[tuple[float, int, int, Individual]] = []
        self.running: dict[tuple[int, Individual], int] = {}
        self._tickets = count()
        self._weighted = [
            [(self.urns[n], by) for (c, by), n in plan.urns.items() if c == each and by != EVENLY]
            for each in compartments
        ]
        self._durations = [each._replace(mean=1.0).endless(self.rng) for each in self.timers]
        self._traits = [each.endless(self.rng) for each in self.traits]
        self._listens = model.agent_class.on_event is not Individual.on_event
        self._news: deque[Happening] = deque()
        self._telling = False
        self._simple = not (self.timers or any(self._weighted) or self._listens)

    def populate(self) -> None:
        """Make the first occupant of each place."""
        model, make, plan = self.model, self.model.agent_class, self.plan
        varied = bool(self.scenario.structure.traits)
        for place, state in enumerate(self._founders().tolist()):
            agent = make(model)
            agent._place = agent._row = place
            agent._population = plan.population_of[state]
            if varied:
                self._endow(agent)
            self.occupants.append(agent)
            self.move(agent, state, plan.start)
        self.tell()

    def move(
        self, agent: Individual, target: int, cause: int, infector: Individual | None = None
    ) -> None:
        """Put an agent in `target`. Either end may be `GONE`."""
        source = agent._state
        if source != GONE:
            members = self.members[source]
            last = members.pop()
            if last is not agent:
                members[agent._position] = last
                last._position = agent._position
            self.counts[source] -= 1
            if not members:
                self.drained = True
        agent._state = target
        if target != GONE:
            members = self.members[target]
            agent._position = len(members)
            members.append(agent)
            self.counts[target] += 1
        self.stale = True
        if self.log is not None:
            self.log.append((self.now, agent, cause, source, target, infector, agent._place))
        if not self._simple:
            self._reweigh(agent, source)
            self._wind(agent)
            if self._listens:
                self._news.append((self.now, agent, cause, source, target, infector, agent._place))

    def depart(
        self,
        agent: Individual,
        cause: int,
        successor: int = GONE,
        infector: Individual | None = None,
    ) -> None:
        """Take an agent out of the model, and put a newcomer to `successor` in its place."""
        place, population = agent._place, agent._population
        self.move(agent, GONE, cause)
        inherited = successor != GONE and self.plan.population_of[successor] == population
        if place == NOWHERE:
            self.unplaced -= 1
        elif not inherited:
            self.vacate(place, population)
        agent._place = NOWHERE
        agent.remove()
        if successor != GONE:
            self.arrive(successor, cause, infector, place if inherited else NOWHERE)

    def arrive(
        self, target: int, cause: int, infector: Individual | None = None, place: int = NOWHERE
    ) -> Individual:
        """Make a newcomer, in `place` or else in any that is vacant."""
        agent: Individual = self.model.agent_class(self.model)
        agent._population = population = self.plan.population_of[target]
        vacancies = self.vacancies[population]
        if place == NOWHERE and (vacant := vacancies.draw(self.random)) is not None:
            vacancies.discard(place := vacant)
        agent._place = agent._row = place
        if place != NOWHERE:
            self.occupants[place] = agent
        else:
            self.unplaced += 1
            if self.unplaced + len(self.occupants) > self.ceiling:
                raise self._explosion()
            if len(places := self.layout.places_of[population]):
                agent._row = places.item(int(self.random() * len(places)))
        if self.scenario.structure.traits:
            self._endow(agent)
        self.move(agent, target, cause, infector)
        if self.screens and all(cause != screen.cause for screen in self.screens):
            self._screen(agent)
        return agent

    def vacate(self, place: int, population: int) -> None:
        """Leave a place for a newcomer to take."""
        self.occupants[place] = None
        self.vacancies[population].add(place, 1.0)

    def relocate(self, agent: Individual, place: int, cause: int) -> None:
        """Put an agent in another place. The caller sees to the one that it leaves."""
        agent._place = place
        self.occupants[place] = agent
        self.move(agent, agent._state, cause)

    def tell(self) -> None:
        """Call the hook for each event so far, now that the model is in a settled state."""
        if self._telling:
            return
        self._telling = True
        try:
            while self._news:
                happening = self._news.popleft()
                happening[1].on_event(self.event_of(happening))
        finally:
            self._telling = False

    def event_of(self, happening: Happening) -> Event:
        """Put a logged event in the user's terms."""
        time, _, cause, source, target, infector, _ = happening
        names = self.scenario.model.compartments
        ends = (None if end == GONE else names[end] for end in (source, target))
        return Event(time, *self.plan.causes[cause][:2], next(ends), next(ends), infector)

    def position_of(self, compartment: str) -> int:
        """Return the position of a compartment that a user named."""
        model = self.scenario.model
        if compartment not in model.index:
            require_known(compartment, model.compartments, "compartment")
        return model.index[compartment]

    def move_by_hook(self, agent: Individual, compartment: str | None) -> None:
        """Move an agent for a user, or with None remove it."""
        _require_present(agent)
        if compartment is None:
            self.depart(agent, self.plan.by_hook)
        elif self.plan.population_of[target := self.position_of(compartment)] != agent._population:
            raise InputError(
                f"'{compartment}' is not in the population '{agent.population}'",
                "Remove this individual, and add another with model.add().",
            )
        else:
            self.move(agent, target, self.plan.by_hook)
        self.tell()

    def vaccinate(self, agent: Individual, efficacy: float, duration: float) -> None:
        """Protect an agent for a user."""
        _require_present(agent)
        if not (0 <= efficacy <= 1 and duration >= 0):
            raise InputError(
                f"a vaccine cannot have efficacy {efficacy:g} and duration {duration:g}",
                "Give an efficacy from 0 to 1, and a duration of 0 or more.",
            )
        agent._left, agent._protected_until = 1 - efficacy, self.now + duration
        self.move(agent, agent._state, self.plan.by_vaccine)
        self.tell()

    def set_trait(self, agent: Individual, name: str, value: float) -> None:
        """Change an agent's susceptibility or infectiousness for a user."""
        if name not in self.scenario.structure.traits:
            raise InputError(
                f"the scenario gives everyone the same {name}",
                f"To set it by agent, write {name} = 1 under [individuals].",
            )
        if not 0 <= value < math.inf:
            raise InputError(f"{name} cannot be {value:g}", "Give a finite value of 0 or more.")
        setattr(agent, f"_{name}", float(value))
        self.most_susceptible = max(self.most_susceptible, agent._susceptibility)
        self._reweigh(agent, agent._state)
        self.stale = True

    def contacts(self, agent: Individual, layer: str) -> list[Individual]:
        """Return the occupants of the places that an agent's place meets in a layer."""
        require_known(layer, self.layout.layers, "layer with groups or a network,")
        places = [] if agent._place == NOWHERE else self.layout.neighbours(agent._place, layer)
        return [other for place in places if (other := self.occupants[place]) is not None]

    def _endow(self, agent: Individual) -> None:
        agent._susceptibility *= self._trait(0, agent._row)
        agent._infectiousness *= self._trait(1, agent._row)
        self.most_susceptible = max(self.most_susceptible, agent._susceptibility)

    def _trait(self, number: int, row: int) -> float:
        column = self.layout.trait_columns.get(TRAITS[number])
        return next(self._traits[number]) if column is None or row == NOWHERE else column.item(row)

    def _screen(self, agent: Individual) -> None:
        for screen in self.screens:
            state = agent._state
            if state != GONE and self.random() < screen.share * screen.positive[state]:
                self.treat(screen, _crowd([agent]), state)

    def _reweigh(self, agent: Individual, source: int) -> None:
        for urn, _ in self._weighted[source] if source != GONE else ():
            urn.discard(agent)
        for urn, by in self._weighted[agent._state] if agent._state != GONE else ():
            if by == BY_SUSCEPTIBILITY:
                urn.add(agent, agent._susceptibility)
            elif by != BY_REACH:
                urn.add(agent, agent._infectiousness)
            elif agent._place != NOWHERE:
                urn.add(agent, agent._infectiousness * self.layout.reach.item(agent._place))

    def _wind(self, agent: Individual) -> None:
        """Start the timers that an agent has come under, and drop those that it has left."""
        for timer, flows in enumerate(self.plan.timer_flows):
            if agent._state == GONE or flows[agent._state] == NONE:
                self.running.pop((timer, agent), None)
            elif (timer, agent) not in self.running:
                self.running[timer, agent] = ticket = next(self._tickets)
                due = self.now + self.timers[timer].mean * next(self._durations[timer])
                heapq.heappush(self.heap, (due, ticket, timer, agent))
        if len(self.heap) > 4 * len(self.running) + 1000:
            self._retune([1.0] * len(self.timers))

    def _members(self, compartment: int) -> Crowd:
        return _crowd(self.members[compartment])

    def _field(self, crowd: Crowd, name: str) -> NDArray[Any]:
        return np.array([getattr(agent, f"_{name}") for agent in crowd])

    def _shift(self, crowd: Crowd, target: int, cause: int, replaces: bool = False) -> None:
        for agent in crowd:
            if replaces or target == GONE:
                self.depart(agent, cause, target)
            else:
                self.move(agent, target, cause)

    def _admit(self, compartment: int, count: int, cause: int) -> None:
        for _ in range(count):
            self.arrive(compartment, cause)

    def _protect(self, crowd: Crowd, left: Floats, until: Floats) -> None:
        for agent, factor, time in zip(crowd, left.tolist(), until.tolist(), strict=True):
            agent._left, agent._protected_until = factor, time

    def _retune(self, stretches: list[float]) -> None:
        self.stale = True
        self.heap[:] = sorted(
            (due + (due - self.now) * (stretches[timer] - 1), ticket, timer, agent)
            for due, ticket, timer, agent in self.heap
            if self.running.get((timer, agent)) == ticket
        )


def _crowd(agents: list[Individual]) -> Crowd:
    return np.fromiter(agents, object, len(agents))


def _require_present(agent: Individual) -> None:
    if agent._state == GONE:
        raise InputError(
            f"individual {agent.unique_id} is not in the model",
            "Check that its compartment is not None first. Make newcomers with model.add().",
        )
