"""Statistical assertions. Each one fails by chance once in a million, for a seed picked blind."""

import numpy as np
from scipy import stats

FALSE_ALARM = 1e-6


def assert_mean(samples, expected):
    """Test each mean over the first axis, by the normal law with Bonferroni's correction."""
    samples = np.asarray(samples, dtype=float)
    errors = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    limit = stats.t.isf(FALSE_ALARM / 2 / errors.size, len(samples) - 1)
    gaps = np.abs(samples.mean(axis=0) - expected)
    assert np.all(gaps <= limit * errors + 1e-9), (samples.mean(axis=0), expected, errors)


def assert_chance(successes, trials, chance):
    """Test a binomial count exactly."""
    assert stats.binomtest(int(successes), int(trials), chance).pvalue > FALSE_ALARM


def assert_frequencies(counts, chances):
    """Test counts of outcomes by chi-square, pooling the outcomes expected under 20 times."""
    counts = np.asarray(counts, dtype=float)
    expected = np.asarray(chances) * counts.sum()
    common = expected >= 20
    assert common.sum() >= 2
    rest = max(0.0, 1 - expected[common].sum() / counts.sum())
    assert_chance(counts[~common].sum(), counts.sum(), rest)
    scaled = expected[common] * counts[common].sum() / expected[common].sum()
    assert stats.chisquare(counts[common], scaled).pvalue > FALSE_ALARM


def assert_law(samples, law):
    """Test whole numbers against a scipy distribution, in up to 30 classes of like chance."""
    edges = np.unique(law.ppf(np.linspace(0, 1, 31)[1:-1]))
    counts = np.bincount(np.searchsorted(edges, samples), minlength=len(edges) + 1)
    assert_frequencies(counts, np.diff([0, *law.cdf(edges), 1]))


def assert_continuous_law(samples, cdf):
    """Test real numbers by Kolmogorov and Smirnov."""
    assert stats.kstest(samples, cdf).pvalue > FALSE_ALARM
