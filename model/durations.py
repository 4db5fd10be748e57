"""Stages that do not last an exponential time.

Each transition with a ``duration`` is a timer. It starts when an individual enters any of the
transition's ``from`` compartments from outside them, runs on through moves among them, and is
dropped if the individual leaves them first.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from epicross.model.errors import InputError, Key
from epicross.model.expressions import ONE, Expr, evaluate
from epicross.model.model import Model
from epicross.model.schema import Formula
from epicross.model.transitions import Duration

# Past these, a draw is zero or infinite in floating point more often than not.
_SHAPES = {"gamma": (0.01, 1e9), "weibull": (0.05, 1e3), "lognormal": (1e-6, 5.0)}


@dataclass(frozen=True)
class Setting:
    """A number that depends on parameters alone, and the range that it must keep to."""

    expr: Expr
    key: Key
    low: float = 0.0
    high: float = math.inf

    def value(self, parameters: Mapping[str, float]) -> float:
        """Work it out, or raise an error if it is out of range."""
        value = evaluate(self.expr, parameters)
        if not (self.low <= value <= self.high and math.isfinite(value)):
            if self.high < math.inf:
                fix = f"Give a value from {self.low:g} to {self.high:g}."
            else:
                fix = f"Give a finite value {'above 0' if self.low else 'of 0 or more'}."
            raise InputError(f"the value is {value:.6g}", fix, self.key)
        return value


def setting(
    formula: Formula, model: Model, key: Key, low: float = 0.0, high: float = math.inf
) -> Setting:
    """Resolve a formula that may use parameters, but neither counts nor the time."""
    expr = model.scope.resolve(formula, key)
    if others := expr.names - set(model.parameters):
        raise InputError(
            f"this may use parameters only, not '{min(others)}'",
            "Use a parameter, and alter it in [[changes]] if it varies.",
            key,
        )
    return Setting(expr, key, low, high)


@dataclass(frozen=True)
class Law:
    """A distribution of positive values. A lognormal's shape is the SD of the logarithm."""

    distribution: str
    mean: Setting
    shape: Setting

    def variation(self, parameters: Mapping[str, float]) -> float:
        """Return the squared coefficient of variation."""
        shape = self.shape.value(parameters)
        match self.distribution:
            case "gamma":
                return 1 / shape
            case "weibull":
                return math.expm1(math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape))
            case "lognormal":
                return math.expm1(shape**2)
        return 0.0

    def describe(self, parameters: Mapping[str, float]) -> str:
        """Return words such as ``gamma with mean 5 and shape 3``."""
        mean = self.mean.value(parameters)
        if self.distribution == "fixed":
            return f"fixed at {mean:.4g}"
        name = self.distribution.replace("weibull", "Weibull")
        return f"{name} with mean {mean:.4g} and shape {self.shape.value(parameters):.4g}"


def law_of(duration: Duration, model: Model, key: Key) -> Law:
    """Check a distribution's names against the model."""
    mean = setting(duration.mean, model, (*key, "mean"), low=math.ulp(0.0))
    if duration.shape is None:
        return Law(duration.distribution, mean, Setting(ONE, key))
    shape = setting(duration.shape, model, (*key, "shape"), *_SHAPES[duration.distribution])
    return Law(duration.distribution, mean, shape)


@dataclass(frozen=True)
class Timer:
    """A transition that happens a drawn time after an individual enters `compartments`."""

    name: str
    compartments: tuple[str, ...]
    law: Law


def timers_of(model: Model) -> tuple[Timer, ...]:
    """Return the model's timers, in the order of its transitions."""
    timers = tuple(
        Timer(
            name,
            tuple(source for flow in model.flows if flow.name == name for source in flow.takes),
            law_of(transition.duration, model, ("transitions", name, "duration")),
        )
        for name, transition in model.transitions.items()
        if transition.duration is not None
    )
    timed = {name for timer in timers for name in timer.compartments}
    for flow in model.flows:
        if not flow.single and (shared := timed & flow.takes.keys()):
            raise InputError(
                f"'{min(shared)}' has a duration, so individuals must leave it one at a time",
                "Write this with one compartment in 'from', and one in 'to'.",
                flow.key,
            )
    return timers
