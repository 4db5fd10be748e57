import numpy as np
import pytest
from scipy.linalg import expm

import epicross
from epicross.ode.linear_noise import expand

TIMES = np.linspace(0, 4, 9)


def decay(**more):
    transitions = {"death": {"from": "X", "hazard": 0.5}}
    return epicross.Scenario(initial={"X": 100}, transitions=transitions, until=4, **more)


def test_pure_death_is_binomial_and_unbiased():
    found, alive = expand(decay(), TIMES), np.exp(-TIMES / 2)
    assert found.variance[:, 0] == pytest.approx(100 * alive * (1 - alive), abs=1e-3)
    assert not found.bias.any()


def test_a_pulse_adds_binomial_noise():
    found = expand(decay(changes=[{"at": 2, "move": {"from": "X", "share": 0.3}}]), TIMES)
    alive = np.exp(-TIMES / 2) * np.where(TIMES >= 2, 0.7, 1)
    assert found.variance[:, 0] == pytest.approx(100 * alive * (1 - alive), abs=1e-3)


def test_stages_are_folded_with_their_covariance():
    stay = {"distribution": "gamma", "mean": 2, "shape": 2}
    scenario = decay().extended(transitions={"death": {"from": "X", "duration": stay}})
    alive = (1 + TIMES) * np.exp(-TIMES)
    assert expand(scenario, TIMES).variance[:, 0] == pytest.approx(
        100 * alive * (1 - alive), abs=1e-3
    )


def test_sis_matches_its_master_equation_to_the_next_order():
    size, first, beta = 600, 120, 2.5
    scenario = epicross.Scenario(
        initial={"S": size - first, "I": first},
        transitions={
            "infection": {"from": "S", "to": "I", "hazard": f"{beta}*I/(S + I)"},
            "recovery": {"from": "I", "to": "S", "hazard": 1},
        },
        until=4,
    )
    cases = np.arange(size + 1)
    generator = np.diag((beta * cases * (1 - cases / size))[:-1], 1) + np.diag(cases[1:], -1)
    step = expm((generator - np.diag(generator.sum(axis=1))) * TIMES[1])
    laws = np.array([np.linalg.matrix_power(step, k)[first] for k in range(len(TIMES))])
    mean = laws @ cases
    ode = size * 0.6 / (1 + 2 * np.exp(-1.5 * TIMES))
    found = expand(scenario, TIMES)
    assert found.bias[:, 1] == pytest.approx(mean - ode, rel=0.02, abs=1e-6)
    assert found.variance[:, 1] == pytest.approx(laws @ cases**2 - mean**2, rel=0.02, abs=1e-6)


def test_a_change_that_depends_on_the_state_has_no_expansion():
    assert expand(decay(changes=[{"when": "X < 50", "set": {"X": 100}}]), TIMES) is None
