"""The jump process cut down to the compartments that bear on a question, with compiled rates."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NoReturn

import numpy as np
from scipy.optimize import linprog

from epicross.model.codegen import ArrayFunction, Emitter, Floats, array_function
from epicross.model.errors import EpicrossError
from epicross.model.expressions import TIME, ZERO, evaluate
from epicross.model.scenario import Scenario
from epicross.stochastic.cache import Kernel, callback
from epicross.stochastic.carriers import live_rates
from epicross.stochastic.jit import helper

_SIGNATURE = "int64(CPointer(float64), CPointer(float64), CPointer(float64))"

allocating = partial(Kernel, allocates=True)
"""Compiles a function that makes arrays of its own."""


@helper
def dot(left: Floats, right: Floats) -> float:
    """Return the inner product of two short vectors."""
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


class OutOfReachError(EpicrossError):
    """A method does not apply, or would pass its limit. The message is a clause that says why."""


@dataclass(frozen=True)
class Stretch:
    """A span of time over which the parameters hold still."""

    start: float
    end: float
    arguments: Floats


def stretches(scenario: Scenario) -> list[Stretch]:
    """Divide the time up to the horizon at each parameter step.

    Raises:
        OutOfReachError: If a change moves individuals or depends on the state.
    """
    counted = set(scenario.model.compartments)
    for effect in scenario.effects:
        reads_state = any(value.names & counted for _, value in effect.parameters)
        if effect.when is not None or effect.counts or effect.pulses or reads_state:
            raise OutOfReachError("a change moves individuals or depends on the state")
    pieces, start, arguments = [], 0.0, scenario.arguments
    for time, number in scenario.timetable:
        if time > start:
            pieces.append(Stretch(start, time, arguments))
        values = dict(zip(scenario.model.arguments, arguments.tolist(), strict=True))
        start, arguments = time, arguments.copy()
        for position, value in scenario.effects[number].parameters:
            arguments[position] = evaluate(value, values | {TIME.id: time})
    return [*pieces, Stretch(start, scenario.until, arguments)]


class Jumps:
    """The flows that change `wanted`, or change anything that those flows' rates depend on.

    Attributes:
        compartments: Those that are kept, in the model's order. The rest do not feed back.
        flows: The flows that change them.
        changes: By flow and kept compartment.
        start: The initial counts of the kept compartments.
    """

    def __init__(self, scenario: Scenario, wanted: Collection[str]) -> None:
        model = scenario.model
        pairs = zip(model.flows, live_rates(scenario), strict=True)
        live = [(flow, rate) for flow, rate in pairs if rate != ZERO]
        kept = set(wanted)
        while True:
            acting = [(flow, rate) for flow, rate in live if kept & flow.change.keys()]
            read = {name for _, rate in acting for name in rate.names if name in model.index}
            if read <= kept:
                break
            kept |= read
        self.scenario = scenario
        self.compartments = tuple(name for name in model.compartments if name in kept)
        self.flows = tuple(flow for flow, _ in acting)
        self._rates = tuple(rate for _, rate in acting)
        self.changes = np.array(
            [[flow.change.get(name, 0) for name in self.compartments] for flow in self.flows],
            dtype=float,
        ).reshape(len(self.flows), len(kept))
        self.start = scenario.counts[model.indices(self.compartments)].astype(float)

    @cached_property
    def stretches(self) -> list[Stretch]:
        """The spans of constant rates. Raises `OutOfReachError` if there are none."""
        if any(TIME.id in rate.names for rate in self._rates):
            raise OutOfReachError("a rate varies with time")
        return stretches(self.scenario)

    @cached_property
    def address(self) -> int:
        """Where to call ``rates(x, p, out)``. It returns 1 if all are finite and not negative."""
        emitter = Emitter(
            {name: f"x[{index}]" for index, name in enumerate(self.compartments)}
            | {name: f"p[{index}]" for index, name in enumerate(self.scenario.model.arguments)}
        )
        results = [emitter.emit(rate) for rate in self._rates]
        valid = " & ".join(f"({each} >= 0.0) & ({each} < 1e999)" for each in results) or "1"
        stores = [f"out[{index}] = {each}" for index, each in enumerate(results)]
        lines = ["def rates(x, p, out):", *emitter.lines, *stores, f"return {valid}"]
        return int(callback("\n    ".join(lines), "rates", _SIGNATURE).address)

    def rates(self, states: Floats, arguments: Floats) -> Floats:
        """Return each flow's rate at each state."""
        return self._function(0.0, states, arguments)

    @cached_property
    def _function(self) -> ArrayFunction:
        return array_function(self._rates, self.compartments, self.scenario.model.arguments)

    def marking(self, names: Collection[str]) -> Floats:
        """Return 1 for each kept compartment that is among `names`, and 0 for the others."""
        return np.array([float(name in names) for name in self.compartments])

    def infecting(self, group: Collection[str]) -> Floats:
        """Return 1 for each flow that is a new infection into `group`, and 0 for the others."""
        infects = np.array([flow.kind == "infection" for flow in self.flows], dtype=float)
        marked: Floats = infects * (self.changes @ self.marking(group) > 0)
        return marked

    def can_recur(self, group: Collection[str]) -> bool:
        """Say whether new cases can go on for ever: whether some loop of events includes one."""
        if not self.flows:
            return False
        balance = np.zeros(len(self.compartments))
        entering = np.maximum(self.changes @ self.marking(group), 0)
        loop = linprog(-entering, A_eq=self.changes.T, b_eq=balance, bounds=(0, 1))
        return loop.fun is not None and loop.fun < -1e-9

    def fail_at(self, state: Floats) -> NoReturn:
        """Raise the error for the rate that is negative or not finite at `state`."""
        time, flow, value = next(
            (stretch.start, flow, float(value))
            for stretch in self.stretches
            for flow, value in zip(self.flows, self.rates(state, stretch.arguments), strict=True)
            if not 0 <= value < math.inf
        )
        error = self.scenario.rate_error(flow, value, time)
        where = ", ".join(f"{n} = {x:.0f}" for n, x in zip(self.compartments, state, strict=False))
        cause = f"{error.cause.partition(' at t')[0]} at {where}, which a run can reach"
        raise self.scenario.error(cause, error.fix, flow.key)
