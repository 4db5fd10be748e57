"""A scenario as counts alone can run it: durations become chains of exponential stages."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from epicross.model.departures import departures, stage_counts, well_mixed
from epicross.model.scenario import Scenario
from epicross.model.transitions import Flow

_Number = TypeVar("_Number", bound=np.generic)
_Progress = tuple[tuple[str, int], ...]
"""The stage that each of a compartment's timers has reached."""


@dataclass(frozen=True)
class Markovian:
    """A scenario without durations or individuals, and the way back to the one that was written.

    Attributes:
        scenario: What to run. Parameters keep their names and order. A staged compartment's name
            becomes a definition, the sum of its stages. Everyone starts in a first stage.
        stages: The compartments that stand for each original one, consecutive and in order.
        transitions: The transitions that stand for each original one.
        notes: A sentence for each thing that was approximated or left out.
    """

    scenario: Scenario
    stages: Mapping[str, tuple[str, ...]]
    transitions: Mapping[str, tuple[str, ...]]
    notes: tuple[str, ...]

    def fold(self, states: NDArray[_Number]) -> NDArray[_Number]:
        """Sum stages, along the last axis, into the original compartments."""
        return _summed(states, self.scenario.model.compartments, self.stages)

    def fold_tallies(self, tallies: NDArray[_Number]) -> NDArray[_Number]:
        """Sum counts of transitions, along the last axis, into the original transitions."""
        return _summed(tallies, tuple(self.scenario.model.transitions), self.transitions)

    def widen(self, compartments: Iterable[str]) -> tuple[str, ...]:
        """Return all the stages of some original compartments."""
        return tuple(stage for name in compartments for stage in self.stages[name])


def markovian(scenario: Scenario) -> Markovian:
    """Expand durations into stages and leave out what needs individuals.

    An ordinary scenario comes back as the same object. Whole-number gamma durations are exact.
    """
    notes = tuple(
        f"In the scenario {each.description}; here {each.instead}." for each in departures(scenario)
    )
    twin = well_mixed(scenario)
    if twin.structure.timers:
        return _Expansion(twin).result(notes)
    model = twin.model
    return Markovian(
        twin,
        {name: (name,) for name in model.compartments},
        {name: (name,) for name in model.transitions},
        notes,
    )


def _summed(
    values: NDArray[_Number], names: tuple[str, ...], groups: Mapping[str, tuple[str, ...]]
) -> NDArray[_Number]:
    if len(names) == len(groups):
        return values
    position = {name: index for index, name in enumerate(names)}
    sums = [values[..., [position[n] for n in group]].sum(axis=-1) for group in groups.values()]
    return np.stack(sums, axis=-1)


class _Expansion:
    """Rewrites a scenario's tables with a compartment for each combination of stages."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.model = scenario.model
        self.counts = stage_counts(scenario)
        self.taken = {*self.model.scope.names, *self.model.transitions}
        self.stages = {name: self._stages(name) for name in self.model.compartments}

    def result(self, notes: tuple[str, ...]) -> Markovian:
        tables = self.scenario.tables()
        names = {name: tuple(stages.values()) for name, stages in self.stages.items()}
        for table in ("claims", "marks", "individuals", "contacts"):
            tables.pop(table, None)
        tables["initial"] = {
            stage: 0 if number else count
            for name, count in tables["initial"].items()
            for number, stage in enumerate(names[name])
        }
        sums = {name: " + ".join(stages) for name, stages in names.items() if len(stages) > 1}
        tables["definitions"] = tables.get("definitions", {}) | sums
        for table in tables.keys() & {"infections", "populations"}:
            for group, members in tables[table].items():
                tables[table][group] = [stage for name in members for stage in names[name]]
        tables["changes"] = [
            part for change in tables.get("changes", ()) for part in self._change(change)
        ]
        written, tables["transitions"] = tables["transitions"], {}
        standing_for = {}
        for name, transition in written.items():
            copies, advances = self._transition(name, transition)
            tables["transitions"] |= copies | advances
            standing_for[name] = tuple(copies)
        return Markovian(self.scenario.rebuilt(tables), names, standing_for, notes)

    def _stages(self, name: str) -> dict[_Progress, str]:
        timers = [t.name for t in self.scenario.structure.timers if name in t.compartments]
        reached = list(product(*([(t, k) for k in range(self.counts[t])] for t in timers)))
        if len(reached) == 1:
            return {reached[0]: name}
        return {each: self._fresh(f"{name}_{n}") for n, each in enumerate(reached, start=1)}

    def _fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _entered(self, name: str, progress: Mapping[str, int]) -> str:
        """Return the stage of `name` that keeps the `progress` of timers that still run."""
        timers = (timer for timer, _ in next(iter(self.stages[name])))
        return self.stages[name][tuple((timer, progress.get(timer, 0)) for timer in timers)]

    def _transition(self, name: str, written: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        """Return the transition's copies, and the steps from stage to stage that lead to it."""
        flows = [flow for flow in self.model.flows if flow.name == name]
        if not any(len(self.stages[s]) > 1 for flow in flows for s in flow.takes):
            return {name: self._sped(name, written) | self._ends(written, {})}, {}
        copies, advances = {}, {}
        for flow in flows:
            for progress, stage in self.stages[str(flow.source)].items():
                entry = self._from_stage(flow, written, dict(progress)) | {"from": stage}
                if dict(progress).get(name, 0) + 1 < self.counts.get(name, 1):
                    advances[self._fresh(f"{name}_{stage}")] = entry
                else:
                    copies[self._fresh(f"{name}_{stage}")] = entry
        return copies, advances

    def _from_stage(
        self, flow: Flow, written: dict[str, Any], progress: dict[str, int]
    ) -> dict[str, Any]:
        entry = self._sped(flow.name, written) | {"kind": flow.kind}
        if "rate" in entry:
            entry["hazard"] = f"({entry.pop('rate')})/{flow.source}"
        following = progress.pop(flow.name, 0) + 1
        if following < self.counts.get(flow.name, 1):
            stage = self._entered(str(flow.source), progress | {flow.name: following})
            return {"to": stage, "hazard": entry["hazard"], "kind": "other"}
        return entry | self._ends(written, progress)

    def _sped(self, name: str, written: dict[str, Any]) -> dict[str, Any]:
        """Put the hazard of one stage in place of a duration."""
        entry = dict(written)
        if duration := entry.pop("duration", None):
            entry["hazard"] = f"{self.counts[name]}/({duration['mean']})"
        return entry

    def _ends(self, written: dict[str, Any], progress: dict[str, int]) -> dict[str, Any]:
        if "replaced_by" in written:
            return {"replaced_by": self._entered(written["replaced_by"], {})}
        target = written.get("to")
        if isinstance(target, dict):
            return {"to": {self._entered(name, progress): n for name, n in target.items()}}
        return {} if target is None else {"to": self._entered(target, progress)}

    def _change(self, change: dict[str, Any]) -> Iterator[dict[str, Any]]:
        values = {}
        for name, value in change.pop("set", {}).items():
            first, *later = self.stages[name].values() if name in self.stages else [name]
            # Those who are added start their first stage, and those removed come from all stages.
            kept = f"min(1, ({value})/{name})"
            values[first] = f"{first}*{kept} + max(0, ({value}) - {name})" if later else value
            values |= {stage: f"{stage}*{kept}" for stage in later}
        move = change.pop("move", None)
        sources: dict[str | None, list[str]] = {}
        for name in move["from"] if move else ():
            for progress, stage in self.stages[name].items():
                target = self._entered(move["to"], dict(progress)) if "to" in move else None
                sources.setdefault(target, []).append(stage)
        moves = [{"move": move | {"from": stages, "to": to}} for to, stages in sources.items()]
        for number, part in enumerate(moves or [{}]):
            yield change | part | ({} if number else {"set": values})
