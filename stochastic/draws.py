"""Random numbers for compiled code, from Blackman and Vigna's xoshiro256++.

A stream is four words, ``np.empty(4, np.uint64)``, which `seed_stream` fills.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicross.stochastic.jit import bits_of, float_from_bits, fused, helper, inlined

Stream = NDArray[np.uint64]
Word = Any
STREAM_WORDS = 4

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_MIX_SECOND = np.uint64(0x94D049BB133111EB)
_ONE = np.float64(1.0).view(np.uint64)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_TWO_TO_52 = np.float64(2.0**52).view(np.uint64)
_FRACTION = np.uint64(2**52 - 1)
_LOG_TWO = math.log(2)
_FEW = 12


@helper
def _mixed(word: Word) -> Word:
    """Scramble a word one-to-one, as SplitMix64 does."""
    word = word + _GOLDEN
    word = (word ^ (word >> 30)) * _MIX_FIRST
    word = (word ^ (word >> 27)) * _MIX_SECOND
    return word ^ (word >> 31)


@helper
def seed_stream(stream: Stream, seed: int, run: int) -> None:
    """Start the stream of one run. No two pairs of seed and run share a state."""
    key = _mixed(np.uint64(seed))
    stream[0] = _mixed(key ^ _mixed(np.uint64(run)))
    stream[1] = _mixed(stream[0] + key)
    stream[2] = _mixed(stream[1])
    stream[3] = _mixed(stream[2])


@inlined
def xoshiro(a: Word, b: Word, c: Word, d: Word) -> tuple[Word, Word, Word, Word, Word]:
    """Return 64 random bits and the four words that follow these four."""
    both = a + d
    bits = ((both << 23) | (both >> 41)) + a
    c ^= a
    d ^= b
    return bits, a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)


@inlined
def unit(bits: Word) -> float:
    """Turn random bits into a uniform number strictly between 0 and 1."""
    value: float = float_from_bits((bits >> 12) | _ONE) - (1.0 - 2.0**-53)
    return value


@inlined
def minus_log(value: float) -> float:
    """Return ``-log(value)`` for a positive normal float, with no branch and no library call."""
    # value = 2^exponent * m, with m from sqrt(1/2) to sqrt(2).
    shifted = bits_of(value) + (_ONE - _ROOT_HALF)
    exponent: float = float_from_bits((shifted >> 52) | _TWO_TO_52) - (2.0**52 + 1023.0)
    m: float = float_from_bits((shifted & _FRACTION) + _ROOT_HALF)
    # -log(m) = 2 atanh(s) = s*(2 + 2z/3 + 2z^2/5 + ...), as a Chebyshev fit of degree 7.
    s = (1.0 - m) / (1.0 + m)
    z = s * s
    z2 = z * z
    low = fused(
        z2, fused(z, 0.28571428625975487, 0.39999999999899505), fused(z, 0.666666666666667, 2.0)
    )
    high = fused(z, 0.1818288912526188, 0.22222211134795078)
    high = fused(z2, fused(z, 0.14616449685088906, 0.1533172160055169), high)
    result: float = fused(s, fused(z2 * z2, high, low), exponent * -_LOG_TWO)
    return result


@inlined
def uniform(stream: Stream) -> float:
    """Draw a number strictly between 0 and 1."""
    bits, stream[0], stream[1], stream[2], stream[3] = xoshiro(
        stream[0], stream[1], stream[2], stream[3]
    )
    return unit(bits)


@inlined
def below(stream: Stream, count: int) -> int:
    """Draw a whole number from 0 to ``count - 1``."""
    return min(int(uniform(stream) * count), count - 1)


@inlined
def exponential(stream: Stream) -> float:
    """Draw a waiting time of mean 1."""
    return minus_log(uniform(stream))


@helper
def normal(stream: Stream) -> float:
    """Draw a standard normal number, by Box and Muller's method."""
    return math.sqrt(2.0 * exponential(stream)) * math.cos(math.tau * uniform(stream))


@helper
def gamma(stream: Stream, shape: float) -> float:
    """Draw a gamma number of scale 1, by Marsaglia and Tsang's method."""
    boost = 1.0
    if shape < 1.0:
        boost = uniform(stream) ** (1.0 / shape)
        shape += 1.0
    d = shape - 1.0 / 3.0
    while True:
        z = normal(stream)
        step = z / math.sqrt(9.0 * d)
        if step > -1.0:
            excess = step * (3.0 + step * (3.0 + step))
            if -exponential(stream) < 0.5 * z * z + d * (3.0 * math.log1p(step) - excess):
                return boost * d * (1.0 + excess)


@helper
def binomial(stream: Stream, trials: float, chance: float) -> float:
    """Draw how many of `trials` succeed, exactly and in O(log trials).

    The median of the trials' uniform numbers is a beta number, and settles half of them at once.
    """
    successes = 0.0
    while trials > _FEW and 0.0 < chance < 1.0:
        rank = np.floor((trials + 1.0) / 2.0)
        left = gamma(stream, rank)
        median = left / (left + gamma(stream, trials + 1.0 - rank))
        if median <= chance:
            successes += rank
            trials -= rank
            chance = (chance - median) / (1.0 - median)
        else:
            trials = rank - 1.0
            chance /= median
    if not 0.0 < chance < 1.0:
        return successes + trials * (chance >= 1.0)
    for _ in range(int(trials)):
        successes += uniform(stream) < chance
    return successes


@helper
def poisson(stream: Stream, mean: float) -> float:
    """Draw a Poisson number: by counting arrivals, or by Hörmann's transformed rejection."""
    if mean < _FEW:
        count, product, floor = 0.0, uniform(stream), math.exp(-mean)
        while product > floor:
            count += 1.0
            product *= uniform(stream)
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        margin = 0.5 - abs(u)
        count = float(np.floor((2.0 * a / margin + b) * u + mean + 0.43))
        if margin >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2.0):
            return count
        if count >= 0.0 and (margin >= 0.013 or v <= margin):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b)
            if math.log(height) <= _log_poisson(count, mean):
                return count


@helper
def _log_poisson(count: float, mean: float) -> float:
    if count < 1e6:
        return count * math.log(mean) - mean - math.lgamma(count + 1.0)
    # Those three terms would cancel to a few digits, so use Stirling's series.
    deviance = count * math.log1p((count - mean) / mean) - (count - mean)
    return -deviance - 0.5 * math.log(math.tau * count) - 1.0 / (12.0 * count)
