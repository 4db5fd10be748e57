"""A reproduction number as its definition has it: the cases that one case causes, counted."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from epicross.comparison import wording
from epicross.comparison.fates import BIAS
from epicross.comparison.lab import Lab
from epicross.comparison.setting import totals
from epicross.comparison.thresholds.invasion import (
    LARGE_POPULATION,
    MARGIN,
    Invasion,
    flow_entries,
    mean_of,
    seeded,
    sequentially,
    with_transitions,
)
from epicross.comparison.verdicts import Check, Estimate, worst
from epicross.model.codegen import Floats
from epicross.model.printing import to_text
from epicross.model.scenario import Scenario
from epicross.model.transitions import Flow

_SHARE = 0.25
_HOSTS, _CASES_AT_ONCE, _CASES_A_RUN = 1500, 4.0, 300
# Arrivals stop this many of the slowest class's mean stays before the end, so no case is cut short.
_TAIL = 25.0


def check_offspring(lab: Lab, invasion: Invasion, expected: float, share: float) -> Check:
    """Count offspring among Mesa agents, and where that is off, see whether size explains it."""
    name = f"offspring:{invasion.infection}"
    count = partial(_Experiment(invasion).run, lab, expected, share * _SHARE)
    engine = "mesa" if all(flow.single for flow in invasion.system.model.flows) else "ssa"
    estimate, text = count(engine, _HOSTS)
    if estimate.verdict == "agrees":
        return Check(name, "agrees", text, (), (estimate,))
    vast, more = count("ssa", LARGE_POPULATION)
    verdict, text = vast.verdict, f"{text} {more}"
    if estimate.verdict == "disagrees" and verdict != "disagrees":
        same_size, _ = count("ssa", _HOSTS)
        by_size = abs(same_size.value - estimate.value) <= same_size.radius + estimate.radius
        verdict = worst([verdict, "finite_size" if by_size else "disagrees"])
    return Check(name, verdict, text, (BIAS,) * (verdict == "finite_size"), (estimate, vast))


class _Experiment:
    """Index cases arrive in turn. Whoever they infect is counted, and stays susceptible."""

    def __init__(self, invasion: Invasion) -> None:
        self.invasion = invasion
        self.base = invasion.system.scenario
        model = self.base.model
        self.carriers = model.infections[invasion.infection]
        self.births = [model.compartments[invasion.carriers[birth]] for birth in invasion.births]
        self.sink = "counted" + "_" * max(map(len, model.scope.names))
        self.switches = [f"{self.sink}{number}" for number in range(len(self.births))]
        self.gains: list[list[int]] = []
        self.transitions: dict[str, Any] = {}
        for flow, entry in flow_entries(self.base):
            self._add(flow, entry)

    def _add(self, flow: Flow, entry: dict[str, Any]) -> None:
        speed = {key: entry[key] for key in ("hazard", "rate") if key in entry}
        gains = [0] * len(self.births)
        if self.invasion.infection in flow.infections:
            gains = [max(flow.change.get(name, 0), 0) for name in self.births]
            if not any(gains):
                return
            entry = {"from": flow.source, "replaced_by": flow.source} | speed
            if not (flow.single and flow.source):
                entry = {"to": self.sink, "rate": to_text(flow.written)}
        elif not flow.takes.keys() & set(self.carriers):
            return
        elif not flow.single:
            sides = (
                {n: k for n, k in side.items() if n in self.carriers}
                for side in (flow.takes, flow.gives)
            )
            entry = {key: side for key, side in zip(("from", "to"), sides, strict=True) if side} | {
                "rate": to_text(flow.written)
            }
        elif flow.replaces or flow.target not in self.carriers:
            entry = {"from": flow.source} | speed
        self.transitions[f"flow{len(self.gains)}"] = entry
        self.gains.append(gains)

    def scenarios(self, hosts: float) -> list[Scenario]:
        """Return one scenario for each class in which an index case can start."""
        invasion, tables = self.invasion, self.base.tables()
        closing = _CASES_A_RUN * invasion.lifetime / _CASES_AT_ONCE
        arrivals = {
            s: {"to": name, "rate": s} for s, name in zip(self.switches, self.births, strict=True)
        }
        closed = dict.fromkeys(self.switches, 0.0)
        slowest = 1 / np.diag(invasion.matrices[1])[invasion.reached].min()
        template = with_transitions(
            self.base,
            self.transitions | arrivals,
            initial=tables["initial"] | {self.sink: 0},
            parameters=dict(self.base.parameters) | closed,
            changes=[{"at": closing, "set": closed}],
            until=closing + _TAIL * slowest + invasion.lifetime,
        )
        read = {name for flow in template.model.flows for name in (*flow.rate.names, *flow.takes)}
        free = np.append(invasion.free, 0) * np.isin(template.model.compartments, list(read))
        factor = hosts / totals(invasion.free, self.base.model)[invasion.carriers[0]]
        free = free if free.any() else np.append(invasion.free, 0)
        empty = seeded(template, free, factor * free.sum(), np.zeros_like(free))
        rate = _CASES_AT_ONCE / invasion.lifetime / empty.scale
        return [empty.replace(set={switch: rate}) for switch in self.switches]

    def run(
        self, lab: Lab, expected: float, share: float, engine: str, hosts: float
    ) -> tuple[Estimate, str]:
        scenarios = self.scenarios(hosts)
        samples = [
            lab.sample(each, np.array([each.until]), engine, tally=True) for each in scenarios
        ]
        margin = MARGIN * lab.tolerance * max(expected, 1.0)
        label = f"R of {self.invasion.infection}, {engine}"

        def measure(tallies: list[Floats], error_rate: float) -> list[Estimate]:
            return [Estimate(label, *mean_of(self._numbers(tallies), error_rate), expected, margin)]

        (estimate,), _ = sequentially(lab, samples, share, measure)
        cases = sum(sample.runs[:, 0, len(self.gains) :].sum() for sample in samples)
        text = (
            f"In {engine} runs among {wording.number(int(scenarios[0].counts.sum()))} uninfected "
            f"individuals, {cases:,.0f} index cases caused "
            f"{wording.estimate(estimate.value, estimate.radius)} new cases each; the "
            f"next-generation matrix gives {wording.number(expected, 4)}."
        )
        return estimate, text

    def _numbers(self, tallies: list[Floats]) -> Floats:
        """Return, by run, the leading eigenvalue of offspring per index case, to first order."""
        flows = len(self.gains)
        columns = [
            each[:, 0, :flows]
            @ np.array(self.gains)
            / np.maximum(each[:, 0, flows:].sum(axis=1, keepdims=True), 1)
            for each in tallies
        ]
        matrices = np.stack(columns, axis=-1)
        left, right = (_perron(mean) for mean in (matrices.mean(axis=0).T, matrices.mean(axis=0)))
        numbers: Floats = left @ matrices @ right / max(left @ right, 1e-300)
        return numbers


def _perron(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eig(matrix)
    vector: Floats = np.abs(vectors[:, values.real.argmax()])
    return vector
