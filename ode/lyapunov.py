"""A user's Lyapunov function: its value and exact derivative along a path and over many states."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epicross.model.calculus import derivative
from epicross.model.codegen import Floats
from epicross.model.errors import InputError, shorten
from epicross.model.expressions import ONE, TIME, Expr, Name, Number, substitute
from epicross.model.names import Scope
from epicross.ode.integrate import Path
from epicross.ode.sampling import random_states
from epicross.ode.system import System

SAMPLES = 20_000
_NOISE = 1e-9


@dataclass(frozen=True)
class LyapunovCheck:
    """How a candidate function behaves. Sampling can refute it, but never prove it.

    Attributes:
        values: The function along the path.
        derivatives: Its rate of change along the path.
        samples: How many random states were tested.
        rising: At how many of them its derivative is positive.
        below: At how many it is less than at the equilibrium.
        worst: The state at which it rises most clearly, if it rises at any.
        worst_derivative: Its derivative there.
    """

    values: Floats
    derivatives: Floats
    samples: int
    rising: int
    below: int
    worst: Floats | None
    worst_derivative: float | None


def check_lyapunov(
    system: System,
    scope: Scope,
    function: str,
    path: Path,
    *,
    equilibrium: Floats | None,
    disease_free: Floats | None,
    region: str | None = None,
) -> LyapunovCheck:
    """Evaluate a function of the counts, and its derivative along the ODE.

    Args:
        system: The system.
        scope: The names that the formulas may use. To these are added ``X_star`` and ``X_free``,
            the value of each X at `equilibrium` and at `disease_free`.
        function: The candidate.
        path: The path to follow it along.
        equilibrium: The point at which it should be least, if there is one.
        disease_free: The disease-free state, if there is one.
        region: A condition that the sampled states must meet.

    Raises:
        InputError: If a formula is faulty, or leaves no state to test.
    """
    model = system.model
    for suffix, state in (("star", equilibrium), ("free", disease_free)):
        scope = scope if state is None else _with_values_at(scope, system, state, suffix)
    candidate = scope.resolve(function, ("lyapunov",))
    inside = ONE if region is None else scope.resolve(region, ("region",))
    slopes = [derivative(candidate, name) for name in (TIME.id, *model.compartments)]
    compiled = model.array_function([inside, candidate, *slopes])

    def evaluated(times: Floats | float, states: Floats, arguments: Floats) -> list[Floats]:
        """Return whether each state counts, the value, the derivative, and the noise in that."""
        columns = compiled(times, states, arguments)
        rates, gradient = system.terms.rates(times, states, arguments), columns[..., 3:]
        steps = system.terms.stoichiometry.T
        with np.errstate(invalid="ignore", over="ignore"):
            change = columns[..., 2] + np.sum(gradient * (rates @ steps), axis=-1)
            noise = _NOISE * np.sum(np.abs(gradient) * (rates @ np.abs(steps)), axis=-1)
        return [columns[..., 0], columns[..., 1], change, noise]

    landmarks = path.states if equilibrium is None else np.vstack([path.states, equilibrium])
    states = random_states(system, landmarks, SAMPLES)
    counts, values, changes, noise = evaluated(system.time, states, system.arguments)
    tested = (counts != 0) & np.isfinite(values) & np.isfinite(changes)
    if not tested.any():
        raise _nothing_to_test(function, region if not np.any(counts) else None)
    states, values, changes, noise = (each[tested] for each in (states, values, changes, noise))
    rising = changes > noise
    worst = int(np.argmax(changes / (noise + 1e-300)))
    least = -np.inf
    if equilibrium is not None:
        least = float(evaluated(system.time, system.lifted(equilibrium), system.arguments)[1])
    _, along, slopes_along, _ = evaluated(path.times, path.states, path.arguments)
    return LyapunovCheck(
        values=along,
        derivatives=slopes_along,
        samples=len(states),
        rising=int(rising.sum()),
        below=int(np.sum(values < least - _NOISE * np.median(np.abs(values)))),
        worst=states[worst] if rising.any() else None,
        worst_derivative=float(changes[worst]) if rising.any() else None,
    )


def _with_values_at(scope: Scope, system: System, state: Floats, suffix: str) -> Scope:
    model = system.model
    counts = {name: Number(x) for name, x in zip(model.compartments, state.tolist(), strict=True)}
    quantities: dict[str, Expr] = {name: Name(name) for name in counts} | model.definitions
    added = {f"{name}_{suffix}": substitute(expr, counts) for name, expr in quantities.items()}
    return Scope(added | dict(scope.names))


def _nothing_to_test(function: str, region: str | None) -> InputError:
    if region is not None:
        return InputError(
            f"no sampled state has '{shorten(region)}'",
            "Compartments stand for counts, not fractions. Widen the region.",
            ("region",),
        )
    return InputError(
        f"'{shorten(function)}' is not a number at any sampled state",
        "Look for the logarithm of a class that is 0 at the equilibrium.",
        ("lyapunov",),
    )
