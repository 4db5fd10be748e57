"""One run of individuals, apart from how they are stored: its start, its changes and its actions.

Each engine supplies the loop of events, and a few operations on many individuals at once.
"""

from __future__ import annotations

import heapq
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, MutableSequence, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicross.abm.layout import NOWHERE
from epicross.abm.plan import MOST_SUSCEPTIBLE, plan_of
from epicross.abm.spreads import FIXED, GAMMA, Spread, spread_of
from epicross.model.actions import GONE, Rule
from epicross.model.changes import Effect
from epicross.model.codegen import Floats
from epicross.model.durations import Law
from epicross.model.errors import InputError
from epicross.model.expressions import TIME, evaluate
from epicross.model.scenario import Scenario, check_share
from epicross.model.structure import TRAITS

Crowd = NDArray[Any]
"""Some individuals, in whatever form an engine knows them."""

_LEAST_CEILING = 1_000_000
_MOST_GROWTH = 100
_MOST_ROUNDS = 1000


class Treatment(NamedTuple):
    """An action at the present parameters.

    Attributes:
        cause: Its position among the plan's causes.
        share: The chance of being reached.
        positive: By compartment, the chance of being acted on once reached; 0 if not eligible.
        targets: By compartment, where they or their replacements go.
        replaces: Whether a newcomer takes their place.
        efficacy: The vaccine's efficacy, or NaN if there is none.
        leaky: Whether it protects everyone in part, and not some in full.
        lasts: How long it protects.
    """

    cause: int
    share: float
    positive: list[float]
    targets: list[int]
    replaces: bool
    efficacy: float
    leaky: bool
    lasts: Spread


class Process(ABC):
    """A run in progress.

    Attributes:
        now: The time.
        counts: The number in each compartment.
        arguments: The present value of each of the plan's arguments.
        gauges: Where the gauges start among them.
        emptied: When each watched group was first empty.
        stopped: Whether `advance` is to return at once.
    """

    name: ClassVar[str]
    most: ClassVar[int]
    """The most individuals that the engine will hold."""
    now: float
    counts: MutableSequence[Any] | NDArray[Any]

    def __init__(
        self,
        scenario: Scenario,
        rng: np.random.Generator,
        watch: Sequence[Iterable[str]] = (),
        stop: bool = False,
    ) -> None:
        if (total := int(scenario.counts.sum())) > self.most:
            raise scenario.error(
                f"the {self.name} engine holds up to {self.most:,} individuals, not {total:,}",
                "Use a smaller --scale, or the ssa engine.",
                ("initial",),
            )
        self.scenario, self.plan, self.rng = scenario, plan_of(scenario), rng
        self.layout = self.plan.layout
        self.ceiling = min(self.most, max(_LEAST_CEILING, _MOST_GROWTH * total))
        self.arguments = [*scenario.arguments.tolist(), *self.plan.constants.values()]
        self.gauges = len(self.arguments)
        self.arguments += [0.0] * (len(self.plan.arguments) - self.gauges)
        self.arguments[self.gauges + MOST_SUSCEPTIBLE] = float(not scenario.structure.traits)
        self.emptied = [math.inf] * len(watch)
        self.stopped = False
        self.holding = [0.0] * len(self.plan.conditions)
        self._groups = [scenario.model.indices(group) for group in watch]
        self._stop = stop and bool(watch)
        self._begun = False
        self._calls = 0
        self._agenda: list[tuple[float, int, Callable[[], object]]] = []
        for time, number in scenario.timetable:
            self.call_at(time, partial(self._change, scenario.effects[number]))
        for time, number in scenario.action_times:
            self.call_at(time, partial(self._act, number))
        self.traits = [
            spread_of(law, self.parameters) if isinstance(law, Law) else Spread()
            for law in map(scenario.structure.traits.get, TRAITS)
        ]
        self._work_out_settings()

    @property
    def parameters(self) -> dict[str, float]:
        """The present value of each parameter."""
        return dict(zip(self.scenario.model.parameters, self.arguments, strict=False))

    @property
    def watched(self) -> set[int]:
        """The compartments of the watched groups that have yet to be empty."""
        waiting = zip(self._groups, self.emptied, strict=True)
        return {c for group, time in waiting if time == math.inf for c in group}

    @property
    def finished(self) -> bool:
        """Whether it was to stop once every watched group had been empty, and they have."""
        return self._stop and max(self.emptied) < math.inf

    def advance(self, until: float) -> None:
        """Run to the time `until`, including whatever happens at it."""
        if not self._begun:
            self._begun = True
            self._note_empty()
            self._attend()
        while not self.stopped:
            if self._run(min(until, self._next_call())) and self._next_call() > until:
                return
            self._attend()

    def call_at(self, time: float, function: Callable[[], object]) -> None:
        """Call `function` when the run reaches `time`, after what is already due then."""
        self._calls += 1
        heapq.heappush(self._agenda, (time, self._calls, function))

    def set_parameters(self, values: Iterable[tuple[int, float]]) -> None:
        """Change parameters by position. Stages under way run faster or slower from now on."""
        before = self.timers
        for position, value in values:
            self.arguments[position] = value
        self._work_out_settings()
        self._retune([new.mean / old.mean for old, new in zip(before, self.timers, strict=True)])

    def treat(self, treatment: Treatment, crowd: Crowd, source: int) -> None:
        """Act on individuals of one compartment who have been chosen."""
        if not math.isnan(efficacy := treatment.efficacy):
            count = len(crowd)
            left = np.full(count, 1 - efficacy)
            if not treatment.leaky:
                left = (self.rng.random(count) >= efficacy).astype(float)
            self._protect(crowd, left, self.now + treatment.lasts.draw(self.rng, count))
        self._shift(crowd, treatment.targets[source], treatment.cause, treatment.replaces)

    @abstractmethod
    def _run(self, until: float) -> bool:
        """Run events to `until`. Return False early if a condition turns or a watch is due."""

    @abstractmethod
    def _members(self, compartment: int) -> Crowd:
        """Return everyone in a compartment."""

    @abstractmethod
    def _field(self, crowd: Crowd, name: str) -> NDArray[Any]:
        """Return each one's ``place``, ``row`` of the table, or trait."""

    @abstractmethod
    def _shift(self, crowd: Crowd, target: int, cause: int, replaces: bool = False) -> None:
        """Move individuals to `target`, or replace each by a newcomer there."""

    @abstractmethod
    def _admit(self, compartment: int, count: int, cause: int) -> None:
        """Add newcomers."""

    @abstractmethod
    def _protect(self, crowd: Crowd, left: Floats, until: Floats) -> None:
        """Multiply each one's susceptibility by `left` for a time. Earlier factors lapse."""

    @abstractmethod
    def _retune(self, stretches: list[float]) -> None:
        """Take up new parameters, multiplying what remains of each timer by its stretch."""

    def _founders(self) -> NDArray[np.int16]:
        """Return the compartment of the first occupant of each place."""
        layout, counts = self.layout, self.scenario.counts
        fixed = self.scenario.structure.row_compartments
        if fixed is not None:
            states = np.resize(fixed, len(layout)).astype(np.int16)
            if not np.array_equal(np.bincount(states, minlength=len(counts)), counts):
                raise self.scenario.error(
                    "the initial counts differ from the table's column 'compartment'",
                    "Edit the column too, or remove it to place individuals at random.",
                    ("individuals", "table"),
                )
        else:
            states = np.empty(len(layout), np.int16)
            for population, places in enumerate(layout.places_of):
                own = np.flatnonzero(np.equal(self.plan.population_of, population))
                # Filling with the commonest leaves few to be placed at random.
                commonest, *others = sorted(own, key=lambda c: -counts[c])
                states[places] = commonest
                chosen = self.rng.choice(len(places), counts[others].sum(), replace=False)
                states[places[chosen]] = np.repeat(others, counts[others])
        return states

    def _next_call(self) -> float:
        return self._agenda[0][0] if self._agenda else math.inf

    def _attend(self) -> None:
        """Do what is due: the agenda in order, then the changes whose conditions have turned."""
        while self._next_call() <= self.now and not self.stopped:
            heapq.heappop(self._agenda)[2]()
            self._note_empty()
        self._note_empty()
        queue = deque(self._turned())
        for _ in range(_MOST_ROUNDS + len(queue)):
            if not queue or self.stopped:
                return
            self._change(fired := queue.popleft())
            self._note_empty()
            queue.extend(self._turned())
        raise self.scenario.error(
            f"changes set one another off without end at t = {self.now:.6g}",
            "Make each 'when' stay false, or stay true, after the changes that it causes.",
            fired.key,
        )

    def _turned(self) -> Iterator[Effect]:
        """Test each condition, and yield the changes whose conditions have become true."""
        for position, (number, condition) in enumerate(self.plan.conditions.items()):
            held = self.holding[position]
            self.holding[position] = evaluate(condition, self._names())
            if self.holding[position] and not held:
                yield self.scenario.effects[number]

    def _note_empty(self) -> None:
        for number, group in enumerate(self._groups):
            if self.emptied[number] == math.inf and not any(self.counts[c] for c in group):
                self.emptied[number] = self.now
        self.stopped |= self.finished

    def _names(self) -> dict[str, float]:
        model = self.scenario.model
        values = (*map(float, self.counts), self.now, *self.arguments)
        return dict(zip((*model.compartments, TIME.id, *model.arguments), values, strict=False))

    def _change(self, effect: Effect) -> None:
        names, cause = self._names(), self.plan.by_change
        with self.scenario.locating():
            shares = [check_share(evaluate(p.share, names), effect) for p in effect.pulses]
        counts = [(c, evaluate(expr, names)) for c, expr in effect.counts]
        self.set_parameters([(p, evaluate(expr, names)) for p, expr in effect.parameters])
        for compartment, count in counts:
            if not 0 <= count <= self.most:
                raise self.scenario.error(
                    f"this sets a count to {count:.6g} at t = {self.now:.6g}",
                    f"Keep it from 0 to {self.most:,}.",
                    (*effect.key, "set", self.scenario.model.compartments[compartment]),
                )
            excess = int(self.counts[compartment]) - math.floor(count + 0.5)
            if excess > 0:
                self._shift(self.rng.permutation(self._members(compartment))[:excess], GONE, cause)
            else:
                self._admit(compartment, -excess, cause)
        crowds = [self._members(pulse.source) for pulse in effect.pulses]
        for pulse, crowd, share in zip(effect.pulses, crowds, shares, strict=True):
            target = GONE if pulse.target is None else pulse.target
            self._shift(crowd[self.rng.random(len(crowd)) < share], target, cause)

    def _act(self, number: int) -> None:
        rule, treatment = self.scenario.structure.actions[number], self.treatments[number]
        crowds = [self._members(source) for source in rule.targets]
        crowd = np.concatenate(crowds)
        sources = np.repeat(list(rule.targets), [len(each) for each in crowds])
        reached = self.rng.random(len(crowd)) < treatment.share
        for name, labels in rule.written.where.items():
            reached &= self._among(crowd, name, labels)
        chosen = np.flatnonzero(reached)
        if rule.limit is not None:
            chosen = self.rng.permutation(chosen)
            if rule.written.first is not None:
                ranks = self._ranks(crowd[chosen], rule.written.first)
                chosen = chosen[np.argsort(-ranks, kind="stable")]
            limit = rule.limit.value(self.parameters) * self.scenario.scale
            chosen = chosen[: min(math.floor(limit + 0.5), len(chosen))]
        chosen = chosen[self.rng.random(len(chosen)) < np.take(treatment.positive, sources[chosen])]
        for source in rule.targets:
            self.treat(treatment, crowd[chosen[sources[chosen] == source]], source)

    def _among(self, crowd: Crowd, name: str, labels: list[str]) -> NDArray[np.bool_]:
        """Say who is in one of some groups of a layer, or has one of some values of a column."""
        if (grouping := self.layout.groupings.get(name)) is None:
            return self._looked_up(np.isin(self.layout.text(name), labels), crowd, "row")
        names = grouping.labels or map(str, range(grouping.count))
        wanted = [group for group, label in enumerate(names) if label in labels]
        if not wanted:
            raise self.scenario.error(
                f"an action is for group {labels[0]} of '{name}', which has {grouping.count:,}",
                "Groups count from 0, and their number follows --scale.",
                ("contacts", name),
            )
        return self._looked_up(np.isin(grouping.of_place, wanted), crowd, "place")

    def _ranks(self, crowd: Crowd, name: str) -> NDArray[Any]:
        if name in TRAITS:
            return self._field(crowd, name)
        if name == "contacts":
            return self._looked_up(self.layout.degrees, crowd, "place")
        return self._looked_up(self.layout.numbers(name), crowd, "row")

    def _looked_up(self, by_place: NDArray[Any], crowd: Crowd, field: str) -> NDArray[Any]:
        places = self._field(crowd, field).astype(np.intp)
        found = np.zeros(len(crowd), by_place.dtype)
        found[places != NOWHERE] = by_place[places[places != NOWHERE]]
        return found

    def _work_out_settings(self) -> None:
        structure, parameters = self.scenario.structure, self.parameters
        with self.scenario.locating():
            self.timers = [spread_of(timer.law, parameters) for timer in structure.timers]
            self.treatments = [
                self._treatment(rule, cause)
                for rule, cause in zip(structure.actions, self.plan.by_action, strict=True)
            ]
        rules = zip(structure.actions, self.treatments, strict=True)
        self.screens = [treatment for rule, treatment in rules if rule.written.on_entry]

    def _treatment(self, rule: Rule, cause: int) -> Treatment:
        parameters, compartments = self.parameters, range(len(self.plan.population_of))
        positive = [0.0 for _ in compartments]
        for source in rule.targets:
            test = rule.sensitivity.get(source)
            positive[source] = (
                test.value(parameters) if test else 1 - rule.specificity.value(parameters)
            )
        lasts = spread_of(rule.lasts, parameters) if rule.lasts else Spread(FIXED, math.inf)
        if rule.waning and (hazard := rule.waning.value(parameters)):
            lasts = Spread(GAMMA, 1 / hazard)
        return Treatment(
            cause,
            rule.share.value(parameters),
            positive,
            [rule.targets.get(c, c) for c in compartments],
            replaces=rule.written.replaced_by is not None,
            efficacy=rule.efficacy.value(parameters) if rule.efficacy else math.nan,
            leaky=rule.written.vaccine is None or rule.written.vaccine.mode == "leaky",
            lasts=lasts,
        )

    def _rate_error(self) -> InputError:
        """Return the error for a rate that is negative or not finite now."""
        names = self._names()
        for key, rate in self.plan.written_rates():
            if not 0 <= (value := evaluate(rate, names)) < math.inf:
                return self.scenario.rate_error_at(key, value, self.now)
        return self.scenario.rate_error_at(("transitions",), math.inf, self.now)

    def _explosion(self) -> InputError:
        return self.scenario.error(
            f"the population explodes: it passes {self.ceiling:,} by t = {self.now:.4g}",
            "Check that deaths balance births, or use a shorter --until or the ssa engine.",
            ("transitions",),
        )
