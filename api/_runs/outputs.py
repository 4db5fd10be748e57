"""The quantities that ``run`` reports: counts, cumulative transitions and definitions."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicross._runs.options import ODE, Options
from epicross.model.codegen import ArrayFunction, Floats
from epicross.model.errors import InputError
from epicross.model.expressions import TIME, evaluate
from epicross.model.scenario import Scenario
from epicross.stochastic.shares import is_fixed

_MOST_CELLS = 10_000_000


class Outputs:
    """The outputs of a scenario's runs.

    Attributes:
        options: What is run.
        counters: The compartments, and then the cumulative counts if they are asked for.
        definitions: The definitions that can be worked out from the counts.
        varying: Those of them that differ from run to run.
        notes: A sentence for any that cannot.

    Raises:
        InputError: If two outputs would share a name, or there would be too many values.
    """

    def __init__(self, options: Options) -> None:
        self.options = options
        scenario, model = options.scenario, options.scenario.model
        tallied = tuple(f"cumulative_{name}" for name in model.transitions if options.tally)
        self.counters = (*model.compartments, *tallied)
        unknown = set() if options.engine == ODE else _set_by_chance(scenario)
        lost = [name for name, expr in model.definitions.items() if expr.names & unknown]
        self.definitions = tuple(name for name in model.definitions if name not in lost)
        moved = scenario.structure.actions or any(e.counts or e.pulses for e in scenario.effects)
        self.varying = tuple(
            name
            for name in self.definitions
            if not model.definitions[name].names.isdisjoint(model.index)
            and (moved or not is_fixed(model.definitions[name], model))
        )
        self.notes = (
            (f"Not reported, since a change sets their parameters run by run: {', '.join(lost)}.",)
            if lost
            else ()
        )
        for name in set(tallied) & {*model.compartments, *model.definitions}:
            key = ("initial" if name in model.index else "definitions", name)
            raise scenario.error(f"'{name}' is also a column of --tally", "Rename it.", key)
        if options.points * len(self.names) > _MOST_CELLS:
            raise InputError(
                f"{options.points:,} points of {len(self.names):,} outputs are too many to hold",
                f"Use --points {_MOST_CELLS // len(self.names)} or fewer.",
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return Outputs, (self.options,)

    @property
    def names(self) -> tuple[str, ...]:
        """Every output that is summarised."""
        return (*self.counters, *self.definitions)

    @property
    def columns(self) -> tuple[str, ...]:
        """The outputs that a table of paths holds."""
        return self.names if self.options.definitions else self.counters

    def defined(
        self, names: tuple[str, ...], counters: NDArray[Any], arguments: Floats | None = None
    ) -> Floats:
        """Work out some definitions from counters, whose last axes are time and counter.

        `arguments` are the parameters in force at each time, if not those of the timetable.
        """
        if not names:
            return np.empty((*counters.shape[:-1], 0))
        model = self.options.scenario.model
        if names not in self._functions:
            self._functions[names] = model.array_function(model.definitions[n] for n in names)
        given = self._arguments if arguments is None else arguments
        return self._functions[names](self.options.times, counters, given)

    @cached_property
    def _functions(self) -> dict[tuple[str, ...], ArrayFunction]:
        return {}

    @cached_property
    def _arguments(self) -> Floats:
        """The parameters by output time. Those that chance sets keep their first values."""
        scenario, times = self.options.scenario, self.options.times
        model, unknown = scenario.model, _set_by_chance(scenario)
        history = [scenario.arguments]
        for time, number in scenario.timetable:
            known = dict(zip(model.arguments, history[-1].tolist(), strict=True)) | {TIME.id: time}
            history.append(history[-1].copy())
            for place, expr in scenario.effects[number].parameters:
                if model.parameters[place] not in unknown:
                    history[-1][place] = evaluate(expr, known)
        fired = np.searchsorted([time for time, _ in scenario.timetable], times, side="right")
        return np.array(history)[np.where(times > 0, fired, 0)]


def _set_by_chance(scenario: Scenario) -> set[str]:
    """Return the parameters whose values come to depend on the run."""
    model = scenario.model
    unknown: set[str] = set()
    while True:
        random = unknown | model.index.keys()
        found = {
            model.parameters[place]
            for effect in scenario.effects
            for place, expr in effect.parameters
            if effect.when is not None or expr.names & random
        }
        if found == unknown:
            return unknown
        unknown = found
