import numpy as np
import pytest
from scipy import stats
from support.chance import assert_continuous_law, assert_law, assert_mean

from epicross import InputError
from epicross.stochastic.cache import compiled
from epicross.stochastic.streams import chosen_seed, subseed

SOURCE = """
from epicross.stochastic.draws import (
    below, binomial, exponential, gamma, minus_log, normal, poisson, seed_stream, uniform
)

def kernel(kind, stream, seed, a, b, values):
    if seed >= 0:
        seed_stream(stream, seed, 0)
    for k in range(len(values)):
        if kind == 0: values[k] = uniform(stream)
        if kind == 1: values[k] = exponential(stream)
        if kind == 2: values[k] = normal(stream)
        if kind == 3: values[k] = gamma(stream, a)
        if kind == 4: values[k] = binomial(stream, a, b)
        if kind == 5: values[k] = poisson(stream, a)
        if kind == 6: values[k] = below(stream, int(a))
        if kind == 7: values[k] = minus_log(values[k])
        if kind == 8:
            seed_stream(stream, seed + k * int(a), k * int(b))
            values[k] = uniform(stream)
"""
KINDS = (
    "uniform",
    "exponential",
    "normal",
    "gamma",
    "binomial",
    "poisson",
    "below",
    "log",
    "first",
)


def drawn(kind, a=0, b=0, values=None, words=None):
    values = np.empty(200_000) if values is None else values.copy()
    stream = np.array(words or [0] * 4, dtype=np.uint64)
    compiled(SOURCE)(KINDS.index(kind), stream, -1 if words else 1, float(a), float(b), values)
    return values


def test_the_generator_is_xoshiro256_plus_plus():
    published = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205]
    values = drawn("uniform", values=np.empty(5), words=[1, 2, 3, 4])
    assert values.tolist() == [((word >> 12) + 0.5) / 2**52 for word in published]


def test_the_logarithm_is_numpys():
    rng = np.random.default_rng(1)
    edges = 1 - 2.0 ** -np.arange(1, 54), np.sqrt(0.5) + np.arange(-9, 9) * 2.0**-53
    values = np.concatenate([rng.random(10**6), 2.0 ** -rng.uniform(0, 54, 10**5), *edges])
    np.testing.assert_allclose(drawn("log", values=values), -np.log(values), rtol=1e-15, atol=0)


@pytest.mark.parametrize(
    ("kind", "a", "law"),
    [
        ("uniform", 0, stats.uniform()),
        ("exponential", 0, stats.expon()),
        ("normal", 0, stats.norm()),
        *(("gamma", shape, stats.gamma(shape)) for shape in (0.3, 1, 7.5, 1e12)),
    ],
)
def test_continuous_laws(kind, a, law):
    assert_continuous_law(drawn(kind, a), law.cdf)


@pytest.mark.parametrize(
    ("trials", "chance"), [(5, 0.3), (13, 0.5), (1000, 0.002), (1000, 0.97), (10**12, 0.3)]
)
def test_binomial(trials, chance):
    assert_law(drawn("binomial", trials, chance, np.empty(50_000)), stats.binom(trials, chance))


@pytest.mark.parametrize(("trials", "chance"), [(0, 0.5), (1000, 0), (1000, 1), (3, 1)])
def test_a_certain_binomial(trials, chance):
    assert set(drawn("binomial", trials, chance)) == {trials * chance}


@pytest.mark.parametrize("mean", [0.1, 11.9, 12, 80, 5e4, 2e6])
def test_poisson(mean):
    assert_law(drawn("poisson", mean), stats.poisson(mean))


def test_a_huge_poisson_keeps_its_shape():
    assert_continuous_law(drawn("poisson", 1e14), stats.norm(1e14, 1e7).cdf)


def test_below():
    assert_law(drawn("below", 7), stats.randint(0, 7))


@pytest.mark.parametrize("step", [(1, 0), (0, 1), (1, 1)], ids=["seeds", "runs", "both"])
def test_neighbouring_streams_start_independently(step):
    firsts = drawn("first", *step)
    assert_continuous_law(firsts, stats.uniform().cdf)
    assert_mean((firsts[1:] - 0.5) * (firsts[:-1] - 0.5), 0)


def test_subseeds_differ_by_seed_and_label_and_are_valid():
    seeds = [subseed(1), subseed(2), subseed(1, "a"), subseed(1, "a", 1), subseed(1, "a1")]
    assert len(set(map(chosen_seed, seeds))) == len(seeds)


@pytest.mark.parametrize("seed", [-1, 2**63, 1.5, "7", True])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(InputError, match="cannot be a seed"):
        chosen_seed(seed)
