import numpy as np
import pytest
from hypothesis import given, settings
from scipy import linalg, stats
from support.random_models import epidemics
from support.small_populations import birth_death, sirs, sis, sis_mean_time

from epicross import InputError, Scenario, load
from epicross.stochastic.elimination import Elimination
from epicross.stochastic.jumps import Jumps, OutOfReachError
from epicross.stochastic.master import distribution, transient
from epicross.stochastic.states import chains


def chain_of(scenario, **options):
    group = scenario.model.carriers
    return next(chains(Jumps(scenario, group), group, **options))


def eliminated(scenario):
    chain = chain_of(scenario)
    rates = chain.rates(scenario.arguments)
    return rates, Elimination(rates.between, rates.absorbed, chain.states), np.eye(1, len(chain))[0]


def dense(rates):
    between = rates.between.toarray()
    return between - np.diag(between.sum(axis=1) + rates.absorbed)


@pytest.mark.parametrize("size", [2, 10, 50, 200, 500])
@pytest.mark.parametrize("r0", [0.5, 1, 1.5, 2, 4])
def test_sis_mean_times_follow_the_recurrence_up_to_1e137(size, r0):
    for cases in (1, size):
        _, elimination, start = eliminated(sis(size, r0, cases))
        expected = sis_mean_time(size, r0, cases)
        assert elimination.occupation(start).sum() == pytest.approx(expected, rel=1e-11)


def test_two_dimensions_keep_their_accuracy_where_a_plain_solve_has_none():
    rates, elimination, start = eliminated(sirs(50, 12, cases=5, waning=30))
    times = elimination.occupation(start)
    assert times.sum() > 1e20
    # Extinction is certain, so the flow into it adds up to 1; and a plain solve cannot show it.
    assert times @ rates.absorbed == pytest.approx(1, rel=1e-12)
    plain = linalg.lu_solve(linalg.lu_factor(-dense(rates).T), start)
    assert abs(plain.sum() / times.sum()) < 1e-3


@settings(max_examples=6)
@given(epidemics(size=9, until=3.0))
def test_random_models_match_dense_linear_algebra(scenario):
    rates, elimination, start = eliminated(scenario)
    generator = dense(rates)
    assert elimination.occupation(start) == pytest.approx(linalg.solve(-generator.T, start), 1e-6)
    course = transient(chain_of(scenario), np.array([0, 3.0]))
    assert course.alive == pytest.approx(start @ linalg.expm(3 * generator), abs=1e-12)
    assert course.extinct == pytest.approx([0, 1 - course.alive.sum()], abs=1e-12)
    assert course.lived == pytest.approx(elimination.occupation(start - course.alive).sum(), 1e-6)


def test_the_quasi_stationary_law_is_the_leading_eigenvector():
    rates, elimination, start = eliminated(sirs(20, 3, waning=0.5))
    values, vectors = linalg.eig(dense(rates).T)
    leading = values.real.argmax()
    law, mean_time = elimination.quasi_stationary(start)
    assert law == pytest.approx((vectors[:, leading] / vectors[:, leading].sum()).real, abs=1e-10)
    assert mean_time == pytest.approx(-1 / values[leading].real)


def test_states_that_can_never_be_left_are_marked():
    assert eliminated(sis(5, 2).replace(set={"gamma": 0}))[1].trapped.tolist() == [0, 0, 0, 0, 1]


def test_small_herd_drops_the_humans_and_gives_the_exact_mean():
    scenario = load("bovine-tb/small_herd")
    law = distribution(scenario, [10, 50, 200], ["I_B"])
    assert law.compartments == ("S_B", "L_B", "I_B")
    assert law.mean[:, 2] == pytest.approx([1.466483, 2.870966, 2.205503], abs=5e-7)


def test_an_open_population_is_truncated_within_its_bound():
    law = distribution(birth_death(0, 1, cases=0, arrivals=60), [0, 0.5, 4])
    for row, time in zip(law.probabilities, [0, 0.5, 4], strict=True):
        exact = stats.poisson.pmf(law.states[:, 0], 60 * -np.expm1(-time))
        assert np.abs(row - exact).sum() <= law.lost[-1] + 1e-12 < 2e-9


def test_parameter_steps_and_tiny_chances():
    scenario = birth_death(0, 0, cases=20, until=2, changes=[{"at": 1, "set": {"death": 0.5}}])
    course = transient(chain_of(scenario), np.array([0, 1, 1.5, 2]))
    expected = [0, 0, (-np.expm1(-0.25)) ** 20, (-np.expm1(-0.5)) ** 20]
    assert course.extinct == pytest.approx(expected, rel=1e-10, abs=0)


def test_a_million_states():
    scenario = sirs(1420, 2, until=0.02)
    chain = chain_of(scenario)
    assert len(chain) == 1420 * 1421 // 2
    kendall = np.expm1(0.02) / (2 * np.exp(0.02) - 1)
    assert transient(chain, np.array([0.02])).extinct[0] == pytest.approx(kendall, rel=1e-4)


def test_limits_are_named():
    with pytest.raises(OutOfReachError, match="more than 100 states"):
        chain_of(sis(500, 2), limit=100)
    with pytest.raises(OutOfReachError, match="too long"):
        transient(chain_of(sis(500, 2)), np.array([10.0]), work=1e4)
    pulsed = sis(5, 2, changes=[{"at": 1, "move": {"from": "I", "to": "S", "share": 0.5}}])
    with pytest.raises(OutOfReachError, match="moves individuals"):
        chain_of(pulsed)


def test_a_rate_that_turns_negative_is_named_with_its_state():
    transitions = {"grow": {"to": "I", "rate": "2.5 - I"}}
    scenario = Scenario(initial={"I": 1}, transitions=transitions, until=1)
    with pytest.raises(InputError, match=r"grow.*negative \(-0.5\) at I = 3"):
        distribution(scenario, [1])
