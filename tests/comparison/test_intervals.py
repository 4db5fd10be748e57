import numpy as np
import pytest
from scipy import stats

from epicross.comparison.intervals import ERROR_RATE, Band, band
from epicross.comparison.lab import Lab
from epicross.comparison.ladder import Orders, Rung
from epicross.comparison.verdicts import Estimate, worst

REPEATS = 400


def misses_allowed(rate):
    """More misses than this in REPEATS trials has a chance under 0.1% at the stated rate."""
    return stats.binom.isf(0.001, REPEATS, rate)


def random_walks(chance, runs):
    return chance.normal(size=(runs, 40, 3)).cumsum(axis=1)


def rare_outbreaks(chance, runs):
    return ((chance.random((runs, 1, 1)) < 0.1) - 0.1) * np.ones((1, 10, 2))


def skewed_noise(chance, runs):
    return chance.exponential(size=(runs, 30, 2)) - 1


@pytest.mark.parametrize("draw", [random_walks, rare_outbreaks, skewed_noise])
def test_all_intervals_hold_together(draw):
    chance = np.random.default_rng(1)
    misses = sum(band(draw(chance, 150), ERROR_RATE).least > 0 for _ in range(REPEATS))
    assert misses <= misses_allowed(ERROR_RATE)


def test_looking_again_and_again_does_not_raise_the_error_rate():
    chance = np.random.default_rng(2)
    schedule = list(Lab(0, 0.02, 1.0).schedule(512))
    assert [count for count, _ in schedule] == [32, 64, 128, 256, 512]

    def ever_misses(runs):
        return any(band(runs[:count], rate).least > 0 for count, rate in schedule)

    misses = sum(ever_misses(chance.normal(size=(512, 4, 2))) for _ in range(REPEATS))
    assert misses <= misses_allowed(ERROR_RATE)


def test_one_symmetric_quantity_gets_students_interval():
    values = np.linspace(-1, 1, 21)
    expected = stats.t.ppf(0.975, 20) * stats.sem(values)
    assert band(values[:, None, None], 0.05).radius.item() == pytest.approx(expected, rel=1e-3)


def test_times_that_move_together_count_as_one_test():
    values = np.random.default_rng(3).normal(size=(50, 1, 1))
    repeated = band(np.tile(values, (1, 200, 1)), 0.05)
    assert repeated.radius == pytest.approx(band(values, 0.05).radius.item(), rel=1e-3)


def test_identical_runs_still_leave_room_for_one_that_differs():
    assert band(np.zeros((100, 1, 1)), 0.05, grain=1.0).radius.item() > 1 / 100


@pytest.mark.parametrize(
    ("centre", "radius", "outcome", "verdict"),
    [
        (0.5, 0.4, "within", "agrees"),
        (0.0, 1.1, "undecided", "inconclusive"),
        (-1.2, 0.3, "undecided", "inconclusive"),
        (-1.5, 0.4, "beyond", "disagrees"),
    ],
)
def test_the_whole_interval_decides(centre, radius, outcome, verdict):
    assert Band(np.array([[0.0, centre]]), np.array([[0.1, radius]]), 99).outcome == outcome
    assert Estimate("", 7 + centre, radius, 7, 1).verdict == verdict


def test_the_overall_verdict_is_the_worst():
    assert worst(["agrees", "finite_size"]) == "finite_size"
    assert worst(["inconclusive", "finite_size"]) == "inconclusive"
    assert worst(["disagrees", "inconclusive", "agrees"]) == "disagrees"


@pytest.mark.parametrize(("errors_off", "verdict"), [(3, "agrees"), (6, "disagrees")])
def test_a_bias_lost_in_noise_must_be_far_off_to_disagree(errors_off, verdict):
    def rung(factor):
        spread, error = 0.1 / factor**0.5, 1e-3 / factor**0.5
        bias = errors_off * error * (factor == 16)
        return Rung(1000 * factor, 500, spread, spread / 100, spread, bias, error, 1e-6 / factor)

    assert Orders([rung(2**n) for n in range(5)], 0.05).verdict == verdict
