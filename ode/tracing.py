"""One branch of equilibria, followed through its folds by pseudo-arclength continuation.

A place on a branch is the logarithms of the occupied classes, and last the position along the
parameter's range. A branch that meets a smaller face therefore runs off to minus infinity, and no
Jacobian is singular on the way.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epicross.model.codegen import Floats
from epicross.ode.roots import Balance, least_squares

LENGTH = 20.0
"""The length of the parameter's whole range, beside a length of 1 for a factor e in a class."""

_STRIDE = LENGTH / 80
_LONGEST_STEP = 1.0
_SHORTEST_STEP = 1e-8
_SHARPEST_TURN = 0.985
_MOST_STEPS = 3000
_CORRECTIONS = 8


@dataclass(frozen=True)
class Axis:
    """A parameter's range, on a linear or a logarithmic scale."""

    name: str
    low: float
    high: float
    logarithmic: bool

    def value(self, position: Floats | float) -> Floats:
        """Return the parameter at positions from 0 to `LENGTH`."""
        share = np.clip(np.divide(position, LENGTH), 0, 1)
        if self.logarithmic:
            return np.asarray(self.low * (self.high / self.low) ** share)
        return np.asarray(self.low * (1 - share) + self.high * share)

    def position(self, value: float) -> float:
        """Return the position of a value."""
        scaled = np.log if self.logarithmic else np.asarray
        low, here, high = scaled([self.low, value, self.high])
        return float(LENGTH * (here - low) / (high - low))


class Tracer:
    """Follows the branches on one face."""

    def __init__(self, balance: Balance, axis: Axis) -> None:
        self.balance = balance
        self.axis = axis

    def arguments(self, places: Floats) -> Floats:
        """Return the arguments at some places."""
        return self.balance.system.varied(self.axis.name, self.axis.value(places[..., -1]))

    def branch(self, seed: Floats) -> Floats:
        """Return the places along the whole branch through `seed`."""
        tangent = self.tangent(seed)
        onward, closed = self._followed(seed, tangent)
        return np.array(onward if closed else self._followed(seed, -tangent)[0][:0:-1] + onward)

    def tangent(self, place: Floats, along: Floats | None = None) -> Floats:
        """Return the branch's unit direction, on the side of `along`."""
        jacobian = np.nan_to_num(self._linearised(place)[1])
        direction = np.linalg.svd(np.vstack([jacobian, np.zeros_like(place)]))[2][-1]
        return np.asarray(direction if along is None or direction @ along >= 0 else -direction)

    def corrected(self, guess: Floats, normal: Floats) -> Floats | None:
        """Return where the branch cuts the plane through `guess` with this normal."""
        place = guess
        for _ in range(_CORRECTIONS):
            residual, jacobian = self._linearised(place)
            targets = -np.append(residual, normal @ (place - guess))
            place = place + least_squares(np.vstack([jacobian, normal])[None], targets[None])[0]
            if not np.abs(place - guess).max() < _LONGEST_STEP:
                break
            if np.abs(residual).max(initial=0) < 1e-11:
                return np.asarray(place)
        return None

    def _linearised(self, place: Floats) -> tuple[Floats, Floats]:
        # Near the low end the parameter may be near 0, where only a shorter nudge is accurate.
        nudge = 1e-6 * np.clip(place[-1], 1e-5, 1) * (1 if place[-1] < LENGTH / 2 else -1)
        places = np.array([place, place])
        places[1, -1] += nudge
        with np.errstate(all="ignore"):
            residuals, jacobians = self.balance.linearised(places[:, :-1], self.arguments(places))
            slope = (residuals[1] - residuals[0]) / nudge
        return residuals[0], np.column_stack([jacobians[0], slope])

    def _followed(self, seed: Floats, tangent: Floats) -> tuple[list[Floats], bool]:
        """Step one way until the branch ends; and say whether it came back to `seed`."""
        places, step = [seed], _STRIDE / 4
        while len(places) < _MOST_STEPS and step > _SHORTEST_STEP:
            here = places[-1]
            if self._has_ended(here, tangent):
                break
            shares = np.exp(here[:-1]) / self.balance.system.size
            speed = max(
                abs(tangent[-1]) / _STRIDE,
                40 * np.abs(shares.clip(max=1) * tangent[:-1]).max(initial=0),
            )
            step = min(step, 1 / max(speed, 1 / _LONGEST_STEP))
            there = self._stepped(here, tangent, step)
            turned = None if there is None else self.tangent(there, tangent)
            if there is None or turned is None or turned @ tangent < _SHARPEST_TURN:
                step /= 2
                continue
            if len(places) > 8 and distance(seed, np.array([here, there])) < 0.05 * step:
                return [*places, seed], True
            places.append(there)
            tangent, step = turned, 1.5 * step
        return places, False

    def _stepped(self, here: Floats, tangent: Floats, step: float) -> Floats | None:
        guess = here + step * tangent
        if 0 <= guess[-1] <= LENGTH:
            there = self.corrected(guess, tangent)
        else:
            edge = float(np.clip(guess[-1], 0, LENGTH))
            guess = here + (edge - here[-1]) / tangent[-1] * tangent
            there = self.corrected(guess, np.eye(len(here))[-1])
        near = there is not None and np.linalg.norm(there - guess) < step / 2
        return there if near and there is not None and -1e-9 < there[-1] < LENGTH + 1e-9 else None

    def _has_ended(self, place: Floats, tangent: Floats) -> bool:
        """Say whether the branch leaves the range, or has all but reached a face or infinity."""
        position, onward = place[-1], tangent[-1]
        if (position < 1e-9 and onward < 0) or (position > LENGTH - 1e-9 and onward > 0):
            return True
        shares = place[:-1] - np.log(self.balance.system.size)
        vanishing = (shares < np.log(1e-6)) & (tangent[:-1] < -1e-3)
        exploding = (shares > np.log(1e6)) & (tangent[:-1] > 1e-3)
        return bool(abs(onward) < 1e-6 and np.any(vanishing | exploding)) or bool(
            np.any(np.abs(shares) > 100)
        )


def distance(place: Floats, line: Floats) -> float:
    """Return the distance from a place to a line of straight pieces."""
    starts, pieces = line, np.diff(line, axis=0, append=line[-1:])
    shares = np.sum((place - starts) * pieces, axis=1) / (np.sum(pieces**2, axis=1) + 1e-300)
    return float(np.linalg.norm(starts + shares.clip(0, 1)[:, None] * pieces - place, axis=1).min())
