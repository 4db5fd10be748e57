from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epicross.stochastic.statistics import LEVELS, Statistics
from epicross.stochastic.summary import Summariser, Summary


def streamed(values, cuts):
    """Summarise each part in two blocks, and merge the parts."""
    whole, parts = values.dtype == np.int64, []
    for part in np.array_split(values.reshape(len(values), -1), cuts):
        summariser = Summariser(values[0].size, whole=whole)
        for block in np.array_split(part, 2):
            summariser.add(block)
        parts.append(summariser.summary())
    return reduce(Summary.merged, parts).statistics(values.shape[1], whole=whole)


def assert_moments(statistics, values):
    centred = values - values[0]
    size = np.abs(values).max()
    np.testing.assert_allclose(statistics.mean, values.mean(axis=0), 1e-12, 1e-13 * size)
    np.testing.assert_allclose(statistics.sd, centred.std(axis=0, ddof=1), 1e-7, 1e-15 * size)


@st.composite
def ensembles(draw):
    """Draw runs whose spread grows from first to last, so that bins must widen on the way."""
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    runs, spread = draw(st.integers(12, 400)), 10.0 ** draw(st.integers(-9, 11))
    values = rng.normal(size=(runs, 3, 2)) * spread * np.linspace(0.01, 1, runs)[:, None, None]
    values += draw(st.sampled_from([0, 1000, 1e12]))
    return np.abs(values).astype(np.int64) if draw(st.booleans()) else values


@given(ensembles())
def test_kept_runs_give_numpys_statistics(values):
    statistics = Statistics.of(values)
    assert_moments(statistics, values)
    exact = np.quantile(values, np.array(LEVELS) - 1e-12, axis=0, method="inverted_cdf")
    assert np.array_equal(statistics.quantiles, exact)


@given(ensembles(), st.integers(2, 6))
def test_streamed_quantiles_are_within_a_thousandth_of_the_range_however_cut(values, cuts):
    statistics = streamed(values, cuts)
    assert_moments(statistics, values)
    allowed = np.ptp(values, axis=0) / 1000 + 2 * np.spacing(np.abs(values).max() * 1.0)
    assert (np.abs(statistics.quantiles - Statistics.of(values).quantiles) <= allowed).all()
    assert np.array_equal(statistics.quantiles, streamed(values[::-1], 1).quantiles)


def test_streamed_quantiles_of_counts_in_a_narrow_range_are_exact():
    values = 10**9 + np.random.default_rng(1).integers(0, 1024, (5000, 2, 2))
    assert np.array_equal(streamed(values, 4).quantiles, Statistics.of(values).quantiles)


@pytest.mark.parametrize("fault", [np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_finite_voids_its_cell_alone(fault):
    values = np.random.default_rng(1).random((40, 1, 2))
    values[25, 0, 1] = fault
    for statistics in (Statistics.of(values), streamed(values, 3)):
        for figures in (statistics.mean, statistics.sd, statistics.quantiles):
            assert np.isfinite(figures[..., 0]).all()
            assert np.isnan(figures[..., 1]).all()
