"""The Mesa model that users run and subclass."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import count
from typing import TYPE_CHECKING, Any, ClassVar

import mesa

from epicross.abm.agent import Event, Individual
from epicross.abm.event_loop import EventLoop
from epicross.abm.ledger import Case, Ledger
from epicross.abm.outbreak import Outbreak
from epicross.abm.plan import NONE
from epicross.abm.roster import Happening, Roster
from epicross.model.errors import InputError, require_known
from epicross.model.scenario import Scenario
from epicross.stochastic.streams import chosen_seed, subseed

if TYPE_CHECKING:
    import networkx as nx

ROUNDING = 1e-9
"""Times within this share of a step are the same time."""
_STEPS = 200


class EpidemicModel(mesa.Model):  # type: ignore[misc]
    """A scenario as a Mesa model: one agent an individual, exact in continuous time.

    Example:
        >>> import epicross
        >>> model = EpidemicModel(epicross.load("textbook/sir", scale=0.1), rng=1)
        >>> model.run_model()
        >>> model.now, len(model.agents)
        (200.0, 1000)

    Args:
        spec: The scenario.
        rng: The seed, drawn if None.
        run: With the seed, fixes the run: it is that run of the ``mesa`` engine.
        interval: The time that a `step` covers; by default, a 200th of the scenario's horizon.
        history: Whether to keep every event, and so every individual who has left.
        watch: Groups of compartments, for `emptied`.
        stop: Whether to stop running once every watched group has been empty.

    Attributes:
        agent_class: The subclass of `Individual` to make. Set it in a subclass.
        spec: The scenario. Mesa has its own use for the name ``scenario``.
        seed: The seed.
        interval: The time that a `step` covers.
        datacollector: Holds the time and the counts, at the start and after each step.
    """

    agent_class: ClassVar[type[Individual]] = Individual
    running: bool

    def __init__(
        self,
        spec: Scenario,
        *,
        rng: int | None = None,
        run: int = 0,
        interval: float | None = None,
        history: bool = True,
        watch: Sequence[Iterable[str]] = (),
        stop: bool = False,
    ) -> None:
        if not isinstance(spec, Scenario):
            raise InputError("a Mesa model needs a Scenario", "Pass epicross.load(name).")
        self.interval = spec.until / _STEPS if interval is None else interval
        if not 0 < self.interval < math.inf:
            raise InputError(f"the interval cannot be {interval}", "Give a time above 0.")
        self.spec, self.seed = spec, chosen_seed(rng)
        super().__init__(rng=subseed(self.seed, "mesa", run))
        self._numbers = count(1)
        self._process = EventLoop(self, history, watch, stop)
        self._history = _Records(self._process)
        self._process.populate()
        reporters = {name: _count_of(name) for name in spec.model.compartments}
        self.datacollector = mesa.DataCollector(model_reporters={"time": "now", **reporters})
        self.datacollector.collect(self)

    @property
    def now(self) -> float:
        """The time, in the scenario's unit. Mesa's own ``time`` and ``steps`` count steps."""
        return self._process.now

    @property
    def counts(self) -> dict[str, int]:
        """The number in each compartment."""
        return dict(zip(self.spec.model.compartments, self._process.counts, strict=True))

    @property
    def tallies(self) -> dict[str, int]:
        """How often each transition has happened."""
        return dict(zip(self.spec.model.transitions, self._process.tallies, strict=True))

    @property
    def parameters(self) -> dict[str, float]:
        """The present value of each parameter. Alter them with `set`."""
        return self._process.parameters

    @property
    def emptied(self) -> list[float]:
        """When each watched group was first empty; infinite until it has been."""
        return list(self._process.emptied)

    @property
    def cases(self) -> list[Case]:
        """Every infection so far, in order."""
        return self._records().ledger.cases

    def step(self) -> None:
        """Run to the next multiple of `interval`, or the horizon, and collect data."""
        self.advance(self._step_end())
        self.datacollector.collect(self)

    def advance(
        self, until: float | None = None, *, stop: Callable[[], object] | None = None
    ) -> None:
        """Run to the time `until`, by default the horizon, without collecting data.

        Args:
            until: It may lie past the horizon, but timed changes and actions end there.
            stop: Asked after each event. The model pauses at the first for which it is true.
        """
        process = self._process
        until = max(self.spec.until, self.now) if until is None else until
        if not self.now <= until < math.inf:
            raise InputError(f"cannot run to t = {until:g}", f"Give a time from {self.now:g} on.")
        process.interrupt = stop
        process.advance(until)
        process.interrupt = None
        process.stopped = process.finished
        self.running = self.running and self.now < self.spec.until and not process.finished

    def members(self, compartment: str) -> list[Individual]:
        """Return the individuals in a compartment."""
        return list(self._process.members[self._process.position_of(compartment)])

    def individual(self, number: int) -> Individual:
        """Return the individual with a ``unique_id``, even one who has left."""
        return self._records().happenings[number][0][1]

    def add(self, compartment: str) -> Individual:
        """Add a newcomer, who takes a vacant place and is screened like any other."""
        process = self._process
        agent = process.arrive(process.position_of(compartment), process.plan.by_hook)
        process.tell()
        return agent

    def set(self, values: Mapping[str, float]) -> None:
        """Change parameters from now on."""
        names = self.spec.model.parameters
        changed = [require_known(name, names, "parameter") for name in values]
        with self.spec.locating():
            self.spec.structure.check_unchanging(changed)
        self._process.set_parameters((names.index(name), float(values[name])) for name in changed)

    def call_at(self, time: float, function: Callable[[], object]) -> None:
        """Hook: call `function` at exactly `time`, between events. It may call this again."""
        if not time >= self.now:
            raise InputError(f"t = {time:g} is past", f"It is now {self.now:g}.")
        self._process.call_at(time, function)

    def graph(self, layer: str) -> nx.Graph[int]:
        """Return a layer's contacts as a graph whose nodes are the agents' places."""
        import networkx as nx

        layout = self._process.layout
        require_known(layer, layout.layers, "layer with groups or a network,")
        network = self.spec.structure.networks.get(("contacts", layer, "network"))
        kind: Any = nx.DiGraph if getattr(network, "directed", False) else nx.Graph
        return nx.from_dict_of_lists(
            {place: layout.neighbours(place, layer) for place in range(len(layout))}, kind
        )

    def outbreak(self) -> Outbreak:
        """Return the line list, the infection tree and the rest, as they stand."""
        return Outbreak(self.spec, self._process.layout, self.cases)

    def _step_end(self) -> float:
        end = (math.floor(self.now / self.interval + ROUNDING) + 1) * self.interval
        last = self.now < self.spec.until < end + ROUNDING * self.interval
        return self.spec.until if last else end

    def _records(self) -> _Records:
        self._history.update()
        return self._history


class _Records:
    """Sorts the log by individual, when asked and not before."""

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self.ledger = Ledger(roster.scenario.model, roster.plan.causes)
        self.happenings: dict[int, list[Happening]] = {}
        self._cases: dict[int, list[Case]] = defaultdict(list)

    def update(self) -> None:
        if (log := self._roster.log) is None:
            raise InputError("this model keeps no history", "Make it with history=True.")
        known = len(self.ledger.cases)
        self.ledger.read(
            (time, agent.unique_id, cause, source, target, by.unique_id if by else NONE, place)
            for time, agent, cause, source, target, by, place in log
        )
        for happening in log:
            self.happenings.setdefault(happening[1].unique_id, []).append(happening)
        for case in self.ledger.cases[known:]:
            self._cases[case.individual].append(case)
        log.clear()

    def events_of(self, agent: Individual) -> list[Event]:
        return [self._roster.event_of(each) for each in self.happenings.get(agent.unique_id, ())]

    def cases_of(self, agent: Individual) -> list[Case]:
        return list(self._cases.get(agent.unique_id, ()))


def _count_of(compartment: str) -> Callable[[EpidemicModel], int]:
    return lambda model: model._process.counts[model.spec.model.index[compartment]]
