"""A scenario as both engines of individuals run it: who is drawn from where, and how often.

A channel proposes one kind of event. Its rate is a well-mixed total, raised where individuals
differ to a bound that holds for all of them; proposals are then thinned to each one's own rate.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from epicross.abm.layout import layout_of
from epicross.model import codegen
from epicross.model.actions import GONE
from epicross.model.errors import InputError, Key
from epicross.model.expressions import (
    ONE,
    TIME,
    ZERO,
    Apply,
    Expr,
    Name,
    add,
    apply,
    divide,
    multiply,
    subtract,
)
from epicross.model.intervals import bounds
from epicross.model.scenario import Scenario
from epicross.model.transitions import Flow

NONE = -1
"""Stands for an urn, a flow or an individual where there is none."""
EVENLY, BY_SUSCEPTIBILITY, BY_INFECTIOUSNESS, BY_REACH = WEIGHTINGS = range(4)
"""What an urn draws in proportion to. Reach is infectiousness times contacts."""
PLAIN, AT_RANDOM, BY_CONTACT, MOVEMENT = range(4)
"""How a channel finds those involved. The middle two share an infection that has layers."""
LIGHTEST = -20
"""Urns sort weights by the power of two above them, from this one up."""
GAUGES = ("$end", "$unplaced", "$most_susceptible")
"""What rates need to know of a run, beside its counts and its urns."""
WINDOW_END, UNPLACED, MOST_SUSCEPTIBLE = range(len(GAUGES))
PROPOSALS_A_WINDOW = 4.0
"""Windows of time are halved until they expect no more, which keeps bounds on rates tight."""
SHORTEST_WINDOW = 1e-12

_WINDOW_END, _UNPLACED, _MOST_SUSCEPTIBLE = map(Name, GAUGES)
_MOST_AT_ONCE = 100_000
_planning = threading.Lock()


class Step(NamedTuple):
    """What an event does to one individual, with compartments as positions or `GONE`."""

    source: int
    target: int
    replaces: bool = False


class Cause(NamedTuple):
    """Why an individual changed: a name for histories, its kind, and any infections caught."""

    name: str
    kind: str = "other"
    infections: tuple[str, ...] = ()


class Channel(NamedTuple):
    """One way in which an event is proposed.

    Attributes:
        mode: How those involved are found.
        cause: The flow's position, or the cause of a movement.
        source: The compartment of the individual to whom it happens.
        subjects: The urn from which that individual is drawn.
        infectious: The infector's compartment.
        infectors: The urn from which the infector is drawn.
        exposes: Whether susceptibility and vaccines bear on it.
        mixing: The weight of meeting at random, between these two populations.
        route: For a movement, its position in ``Layout.routes``.
        layer: For a movement, its position in ``Layout.layers``.
    """

    mode: int
    cause: int
    source: int
    subjects: int
    infectious: int = NONE
    infectors: int = NONE
    exposes: bool = False
    mixing: float = 1.0
    route: int = NONE
    layer: int = NONE


@dataclass(frozen=True)
class _Rate:
    """A channel's well-mixed rate, one that is never less, and where it is written."""

    own: Expr
    whole: Expr
    key: Key


class Plan:
    """What stays the same in every run of a scenario.

    Attributes:
        layout: The places.
        population_of: The position of each compartment's population.
        causes: The flows in order, and then every other cause.
        steps: What each flow does. An infection's first step is the one who is infected.
        transition_of: The position of each flow's transition.
        urns: The position of each urn, by compartment and weighting.
        channels: The channels.
        timer_flows: By timer and compartment, the flow that it ends in, or `NONE`.
        movers: By layer with movement and compartment, whether they move.
        conditions: The conditions of the changes that have one, by the change's position.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._model = model = scenario.model
        self._structure = structure = scenario.structure
        self.layout = layout_of(scenario)
        populations = list(model.populations)
        self.population_of = [populations.index(model.population_of[c]) for c in model.compartments]
        self.causes = [Cause(flow.name, flow.kind, flow.infections) for flow in model.flows]
        self.start = self._cause("start", "start")
        self.by_change = self._cause("change")
        self.by_hook = self._cause("hook")
        self.by_vaccine = self._cause("hook", "vaccination")
        self.by_action = [
            self._cause(rule.name, "vaccination" if rule.efficacy else "other")
            for rule in structure.actions
        ]
        self.steps = [self._steps(flow) for flow in model.flows]
        transitions = {name: number for number, name in enumerate(model.transitions)}
        self.transition_of = [transitions[flow.name] for flow in model.flows]
        self.urns: dict[tuple[int, int], int] = {}
        self.movers: list[list[bool]] = []
        proposals = [*self._of_flows(), *self._of_movements()]
        self.channels = [channel for channel, _ in proposals]
        self._rates = [rate for _, rate in proposals]
        self.timer_flows = [[NONE] * len(model.compartments) for _ in structure.timers]
        for flows, timer in zip(self.timer_flows, structure.timers, strict=True):
            for number, flow in enumerate(model.flows):
                if flow.name == timer.name:
                    flows[self.steps[number][0].source] = number
        self._adds = any(effect.counts for effect in scenario.effects)
        self.conditions = {
            number: apply("!=", effect.when, ZERO)
            for number, effect in enumerate(scenario.effects)
            if effect.when is not None
        }

    @cached_property
    def constants(self) -> dict[str, float]:
        """The layout's numbers that rates use. They are arguments, so any size shares one code."""
        sizes = {f"$places{n}": float(size) for n, size in enumerate(self.layout.sizes)}
        return sizes | {f"$mixing{n}": channel.mixing for n, channel in enumerate(self.channels)}

    @cached_property
    def arguments(self) -> tuple[str, ...]:
        """The `p` of compiled rates: the model's, the constants, the gauges, each urn's total."""
        totals = (f"$total{urn}" for urn in self.urns.values())
        return (*self._model.arguments, *self.constants, *GAUGES, *totals)

    @cached_property
    def values(self) -> list[Expr]:
        """Each channel's rate of proposals, and then each condition as 0 or 1."""
        rates = (self._raised(number, rate.own) for number, rate in enumerate(self._rates))
        return [*rates, *self.conditions.values()]

    @cached_property
    def timed(self) -> bool:
        """Whether any of `values` uses the time."""
        return any(TIME.id in value.names for value in self.values)

    @cached_property
    def ceilings(self) -> list[Expr]:
        """Bounds on the rates from `t` to the window's end, then whether a condition may turn."""
        highs = [
            self._raised(number, apply("max", bounds(rate.whole, TIME, _WINDOW_END)[1], ZERO))
            for number, rate in enumerate(self._rates)
        ]
        ranges = (bounds(condition, TIME, _WINDOW_END) for condition in self.conditions.values())
        return [*highs, add(*(subtract(high, low) for low, high in ranges))]

    @cached_property
    def functions(self) -> tuple[codegen.ScalarFunction, codegen.ScalarFunction]:
        """`values` and `ceilings` in Python."""
        names = self._model.compartments, self.arguments
        ceilings = self.ceilings if self.timed else []
        return codegen.scalar_function(self.values, *names), codegen.scalar_function(
            ceilings, *names
        )

    @cached_property
    def idle_urns(self) -> set[int]:
        """The urns that only serve those without a place, if the scenario can have none such."""
        kind = self.population_of
        steps = [step for steps in self.steps for step in steps if step.target != GONE]
        if self._adds or any(s.source == GONE or kind[s.source] != kind[s.target] for s in steps):
            return set()
        used = {urn for c in self.channels if c.mixing for urn in (c.subjects, c.infectors)}
        used |= {self._urn(step.source) for steps in self.steps for step in steps[1:]}
        return set(self.urns.values()) - used

    def written_rates(self) -> Iterator[tuple[Key, Expr]]:
        """Yield each channel's well-mixed rate, and where it is written."""
        return ((rate.key, rate.own) for rate in self._rates)

    def _raised(self, number: int, rate: Expr) -> Expr:
        """Raise a channel's well-mixed rate to its rate of proposals."""
        channel, weightings = self.channels[number], [weighting for _, weighting in self.urns]
        factors = []
        sides = (channel.subjects, channel.source), (channel.infectors, channel.infectious)
        for urn, compartment in sides:
            if urn != NONE and weightings[urn] != EVENLY:
                count = Name(self._model.compartments[compartment])
                factors.append(divide(Name(f"$total{urn}"), count))
        if channel.mode == BY_CONTACT:
            places = Name(f"$places{self.population_of[channel.source]}")
            exposed = apply("max", Name(self._model.compartments[channel.source]), ONE)
            factors += [divide(places, exposed), _MOST_SUSCEPTIBLE]
        elif channel.mode == AT_RANDOM:
            factors.append(apply("if", _UNPLACED, ONE, Name(f"$mixing{number}")))
        # Not `multiply`, which would gather the divisors, and so lose each one's 0/0.
        return Apply("*", (rate, *factors)) if factors else rate

    def _cause(self, name: str, kind: str = "other") -> int:
        self.causes.append(Cause(name, kind))
        return len(self.causes) - 1

    def _urn(self, compartment: int, weighting: int = EVENLY) -> int:
        if compartment == GONE:
            return NONE
        return self.urns.setdefault((compartment, weighting), len(self.urns))

    def _steps(self, flow: Flow) -> list[Step]:
        index = self._model.index
        if flow.single:
            source, target = (index.get(name or "", GONE) for name in (flow.source, flow.target))
            return [Step(source, target, flow.replaces)]
        if sum(map(abs, flow.change.values())) > _MOST_AT_ONCE:
            raise InputError(
                f"one event would change more than {_MOST_AT_ONCE:,} individuals",
                "Use the ssa engine.",
                flow.key,
            )
        # Whoever is on both sides stays put. Others who leave become, in turn, those who enter.
        leaving = [index[name] for name, step in flow.change.items() for _ in range(-step)]
        entering = [name for name, step in flow.change.items() for _ in range(step)]
        steps = []
        for name in sorted(entering, key=lambda name: name not in self._model.carriers):
            target = index[name]
            kin = (c for c in leaving if self.population_of[c] == self.population_of[target])
            if (source := next(kin, GONE)) != GONE:
                leaving.remove(source)
            steps.append(Step(source, target))
        return steps + [Step(source, GONE) for source in leaving]

    def _of_flows(self) -> Iterator[tuple[Channel, _Rate]]:
        flows = zip(self._model.flows, self._model.jump_rates, self.steps, strict=True)
        for number, (flow, rate, steps) in enumerate(flows):
            if flow.duration is None:
                for later in steps[1:]:
                    self._urn(later.source)
                first = steps[0] if steps else Step(GONE, GONE)
                for infectious, part in self._parts(flow, rate):
                    for channel in self._channels(number, flow, first, infectious):
                        yield channel, _Rate(part, rate, flow.key)

    def _parts(self, flow: Flow, rate: Expr) -> Iterator[tuple[int, Expr]]:
        """Share out a rate among infectious compartments, so that the parts add up to it."""
        outside: Expr = rate if not flow.infectors else ZERO
        if flow.infectors and flow.external is not None:
            outside = apply("min", rate, apply("max", ZERO, flow.external))
        inside = subtract(rate, outside)
        weights = {name: apply("max", ZERO, part) for name, part in flow.infectors.items()}
        total = add(*weights.values())
        for name, weight in weights.items():
            part = inside if len(weights) == 1 else divide(multiply(inside, weight), total)
            yield self._model.index[name], part
        if len(weights) > 1:
            outside = add(outside, apply("if", total, ZERO, inside))
        if outside != ZERO:
            yield NONE, outside

    def _channels(self, number: int, flow: Flow, step: Step, infectious: int) -> Iterator[Channel]:
        traits, source = self._structure.traits, step.source
        exposes = flow.kind == "infection" and GONE not in step[:2] and not step.replaces
        mixing = 1.0
        if exposes and infectious != NONE:
            pair = self.population_of[infectious], self.population_of[source]
            mixing = float(self.layout.mixing[pair])
        if mixing < 1:
            infectors = self._urn(infectious, BY_REACH)
            yield Channel(BY_CONTACT, number, source, NONE, infectious, infectors, True)
        # Even with no weight on mixing at random, that is how those without a place meet others.
        varied = exposes and "susceptibility" in traits
        yield Channel(
            AT_RANDOM if mixing < 1 else PLAIN,
            number,
            source,
            self._urn(source, BY_SUSCEPTIBILITY if varied else EVENLY),
            infectious,
            self._urn(infectious, BY_INFECTIOUSNESS if "infectiousness" in traits else EVENLY),
            exposes,
            mixing,
        )

    def _of_movements(self) -> Iterator[tuple[Channel, _Rate]]:
        for route, (name, hazard) in enumerate(self._structure.movements.items()):
            movement = self._structure.contacts[name].movement
            sources = movement.source if movement else []
            self.movers.append([each in sources for each in self._model.compartments])
            cause, layer = self._cause(name, "movement"), self.layout.layers.index(name)
            for each in dict.fromkeys(sources):
                source = self._model.index[each]
                rate = apply("if", Name(each), multiply(hazard, Name(each)), ZERO)
                yield (
                    Channel(MOVEMENT, cause, source, self._urn(source), route=route, layer=layer),
                    _Rate(rate, rate, ("contacts", name, "movement")),
                )


def plan_of(scenario: Scenario) -> Plan:
    """Return a scenario's plan, made once however many runs and threads ask."""
    with _planning, scenario.locating():
        return _cached(scenario)


_cached = lru_cache(maxsize=2)(Plan)
