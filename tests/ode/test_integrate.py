import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.special import lambertw
from support.flows import flows
from support.random_models import epidemics

from epicross import InputError, Scenario, load
from epicross.ode.integrate import integrate, resume


def influenza(force="beta*I", **initial):
    return flows(
        {"S": 0.999, "I": 0.001, "R": 0} | initial,
        until=1500,
        parameters={"beta": 17.5, "mu": 0.0003},
        infection=("S", "I", f"S*({force})"),
        recovery=("I", "R", "3*I"),
        infected_death=("I", "S", "0.0004*I"),
        death=("R", "S", "mu*R"),
        isolation=("S", "R", "0.0001*S"),
    )


def test_the_final_size_and_the_tallies_of_a_closed_epidemic():
    path = integrate(load("textbook/sir"), [0, 50, 1e6], tally=True)
    escaped = -lambertw(-3 * 0.999 * math.exp(-3)).real / 3 * 1e4
    assert path.states[0].tolist() == [9990, 10, 0]
    assert path.states[-1] == pytest.approx([escaped, 0, 1e4 - escaped], rel=1e-8)
    assert path.tallies[:, 0] == pytest.approx(9990 - path.states[:, 0], rel=1e-9)
    assert path.logs[-1, 1] == pytest.approx(1e6 * (0.3 * escaped / 1e4 - 0.1), rel=1e-3)


def test_nothing_is_tallied_without_transmission():
    path = integrate(load("textbook/sir", set={"beta": 0}), [0, 100], tally=True)
    assert path.tallies[:, 0].tolist() == [0, 0]


def test_a_stiff_chain_is_right_in_every_class_however_small():
    chain = flows(
        {"A": 1, "B": 0, "C": 0, "D": 0},
        a=("A", "B", "1e-5*A"),
        b=("B", "C", "1e4*B"),
        back=("C", "A", "3*C"),
        c=("C", "D", "0.01*C"),
    )
    matrix = np.array([[-1e-5, 0, 3, 0], [1e-5, -1e4, 0, 0], [0, 1e4, -3.01, 0], [0, 0, 0.01, 0]])
    states = integrate(chain, [1, 10]).states
    assert states == pytest.approx(np.array([expm(matrix * t)[:, 0] for t in (1, 10)]), rel=1e-7)


@pytest.mark.parametrize(
    ("force", "per_case"),
    [
        ("beta*I", lambda i: 17.5),
        ("1 - exp(-beta*I)", lambda i: -math.expm1(-17.5 * i) / i),
        ("log(1 + beta*I)", lambda i: math.log1p(17.5 * i) / i),
    ],
)
def test_an_infection_comes_back_from_below_the_range_of_a_double(force, per_case):
    def in_logs(t, y):
        s, i = y[0], math.exp(max(y[1], -600))
        change = 0.0003 * (1 - s - i) + 0.0004 * i - per_case(i) * s * i - 0.0001 * s
        return [change, per_case(i) * s - 3.0004]

    times = np.linspace(0, 1500, 301)
    exact = solve_ivp(
        in_logs, (0, 1500), [0.999, math.log(0.001)], "DOP853", times, rtol=1e-12, atol=1e-12,
        max_step=1,
    )  # fmt: skip
    path = integrate(influenza(force), times)
    assert path.logs[:, 1].min() < (-800 if force == "beta*I" else -200)
    assert path.logs[-50:, 1].max() > -20
    assert path.logs[:, 1] == pytest.approx(exact.y[1], abs=1e-4)


def test_a_latent_class_that_starts_empty_shares_the_trough():
    scenario = flows(
        {"E": 0, "I": 1e-40, "S": 1},
        until=3000,
        parameters={"beta": 0.01},
        changes=[{"at": 1000, "set": {"beta": 4}}],
        infection=(None, "E", "beta*S*I"),
        onset=("E", "I", "2*E"),
        recovery=("I", None, "I"),
    )
    logs, state = 0.0, np.array([0, 1e-40])
    for beta in [0.01] * 10 + [4] * 7:
        state = expm(100 * np.array([[-2, beta], [2, -1]])) @ state
        logs, state = logs + math.log(state.sum()), state / state.sum()
    path = integrate(scenario, [1000, 1700])
    assert path.logs[0, 1] < -1000
    assert path.logs[1, :2] == pytest.approx(logs + np.log(state), abs=1e-6)


@pytest.mark.parametrize("rtol", [1e-7, 1e-10])
def test_a_long_rest_beside_fading_infections_takes_few_steps(rtol):
    scenario = flows(
        {"S": 50, "V": 940, "A": 9, "B": 1},
        vaccination=("S", "V", "0.37125*S"),
        birth=(None, "S", "20"),
        **{f"death_{x}": (x, None, f"0.02*{x}") for x in "SVAB"},
        **{f"catch_{x}": ("S", x, f"{k}*S*{x}/N") for x, k in (("A", 1.5), ("B", 2.116))},
        **{f"lose_{x}": (x, "S", f"{k}*{x}") for x, k in (("A", 0.509), ("B", 1.574))},
    )
    path = integrate(scenario, [1e5, 1e6], rtol=rtol)
    S = 20 / 0.39125
    assert path.steps < 5000
    assert path.states[-1, 0] == pytest.approx(S, rel=1e-6)
    assert np.diff(path.logs[:, 2]) / 9e5 == pytest.approx([1.5 * S / 1000 - 0.529], rel=1e-6)


def test_an_absent_infection_stays_absent_where_it_could_invade():
    scenario = flows(
        {"I": 0, "S": 1000, "V": 0},
        infection=("S", "I", "5e3*S*I"),
        recovery=("I", "S", "I"),
        vaccination=("S", "V", "1e4*S"),
        waning=("V", "S", "1e4*V"),
    )
    assert integrate(scenario, [1e3]).states[0].tolist() == pytest.approx([0, 500, 500], abs=1e-6)


@pytest.mark.parametrize("arrivals", ["t > 900", "Clock > 900", "min(1, 1e3*max(0, t - 899.9995))"])
@pytest.mark.parametrize("depth", [1, 860, 885])
def test_arrivals_refill_a_class_from_any_depth(arrivals, depth):
    scenario = flows(
        {"I": 1, "Clock": 0},
        tick=(None, "Clock", "1"),
        recovery=("I", None, f"2*I*(t > {depth})"),
        arrival=(None, "I", arrivals),
    )
    assert integrate(scenario, [901]).states[0, 0] == pytest.approx(-math.expm1(-2) / 2, rel=1e-6)


@pytest.mark.parametrize("removal", ["10", "if(S > 0, 10, 0)"])
def test_a_constant_outflow_stops_at_empty(removal):
    path = integrate(flows({"S": 5, "R": 0}, removal=("S", "R", removal)), [0.25, 0.5, 1, 1e6])
    assert path.states[:, 0] == pytest.approx([2.5, 0, 0, 0], abs=1e-8)
    assert path.states[-1].tolist() == [0, pytest.approx(5)]


def test_empty_classes_pass_on_what_arrives_until_it_exceeds_their_outflow():
    queue = flows(
        {"A": 4, "B": 0, "C": 0},
        arrival=(None, "A", "t"),
        first=("A", "B", "5"),
        second=("B", "C", "7"),
    )
    path = integrate(queue, [3, 5, 9], tally=True)
    assert path.states == pytest.approx(
        np.array([[0, 0, 8.5], [0, 0, 16.5], [8, 0, 36.5]]), abs=1e-6
    )
    assert path.tallies[:, 2] == pytest.approx([8.5, 16.5, 36.5])


def test_a_class_that_empties_in_finite_time_stays_empty():
    path = integrate(flows({"X": 4}, leak=("X", None, "sqrt(X)")), [2, 3.9, 5, 100])
    assert path.states[:, 0] == pytest.approx([1, 0.0025, 0, 0], rel=1e-6, abs=1e-15)


def test_a_threshold_rule_holds_a_class_at_its_threshold():
    scenario = flows(
        {"I": 1}, growth=(None, "I", "if(I > 100, 0.2, 2)*I"), recovery=("I", None, "I")
    )
    path = integrate(scenario, [2, 50], tally=True)
    assert path.states[:, 0] == pytest.approx([math.exp(2), 100], rel=1e-6)
    assert path.tallies[1, 1] == pytest.approx(99 + 100 * (50 - math.log(100)), rel=1e-6)


@pytest.mark.parametrize(
    ("inflow", "total"),
    [
        ("if(t > 500 and t < 500.5, 8, 0)", 4),
        ("max(0, 1 - 100*abs(t - 333))", 0.01),
        ("t - 7*floor(t/7) < 0.01", 1.43),
        ("sin(2*pi*t/100) > 0.99999", 1000 * math.acos(0.99999) / math.pi),
        ("exp(-((t - 612)/0.05)^2)", 0.05 * math.sqrt(math.pi)),
        ("5*(1 + sin(t))", 5 * (1001 - math.cos(1000))),
    ],
)
def test_no_feature_of_a_rate_in_time_is_stepped_over(inflow, total):
    path = integrate(flows({"X": 1}, arrival=(None, "X", inflow)), [1000])
    assert path.states[0, 0] - 1 == pytest.approx(total, rel=1e-6)


def test_a_half_day_step_shows_at_equilibrium():
    scenario = flows(
        {"X": 100},
        until=1000,
        parameters={"k": 1},
        changes=[{"at": 500, "set": {"k": 21}}, {"at": 500.5, "set": {"k": 1}}],
        arrival=(None, "X", "k"),
        death=("X", None, "0.01*X"),
    )
    path = integrate(scenario, [0, 500, 1000])
    excess = quad(lambda t: 20 * math.exp(-0.01 * (1000 - t)), 500, 500.5)[0]
    assert path.states[-1, 0] - 100 == pytest.approx(excess, rel=1e-6)
    assert path.arguments[:, 0].tolist() == [1, 21, 1]


def test_pulses_fire_after_every_rate_is_zero_and_rows_show_the_state_after_them():
    move = {"from": "A", "to": "B", "share": 0.5}
    scenario = flows(
        {"A": 8, "B": 0, "C": 0},
        until=60,
        changes=[{"at": 0, "every": 50, "move": move}],
        idle=("C", None, "C"),
    )
    assert integrate(scenario, [0, 1, 50, 100]).states[:, 0].tolist() == [8, 4, 2, 1]


def test_a_pulse_moves_a_class_too_small_for_a_double():
    scenario = flows(
        {"A": 1, "B": 0},
        until=2000,
        changes=[{"at": 1000, "move": {"from": "A", "to": "B", "share": 0.25}}],
        decay=("A", None, "A"),
    )
    logs = integrate(scenario, [2000]).logs[0]
    assert logs == pytest.approx([math.log(0.75) - 2000, math.log(0.25) - 1000], abs=1e-6)


def test_a_condition_fires_each_time_that_it_turns_true():
    scenario = flows(
        {"X": 1, "Count": 0},
        changes=[{"when": "X >= 2", "set": {"X": 1, "Count": "Count + 1"}}],
        growth=(None, "X", "X"),
    )
    assert integrate(scenario, [10]).states[0] == pytest.approx([math.exp(10) / 2**14, 14])


def test_a_condition_that_holds_at_the_start_fires_after_the_timed_changes():
    scenario = flows(
        {"X": 5},
        changes=[{"when": "X > 1", "set": {"X": "2*X"}}, {"at": 0, "set": {"X": "X + 1"}}],
        idle=("X", None, "0*X"),
    )
    path = integrate(scenario, [0, 1])
    assert path.states[:, 0].tolist() == [5, 12]
    assert resume(scenario, path, [2]).states[0, 0] == 12


def test_a_brief_condition_in_time_fires_and_sets_off_another():
    scenario = flows(
        {"X": 1},
        until=1000,
        parameters={"k": 0},
        changes=[
            {"when": "t > 500 and t < 500.001", "set": {"k": 1}},
            {"when": "k > 0", "set": {"X": 7}},
        ],
        idle=("X", None, "0*X"),
    )
    assert integrate(scenario, [499, 1000]).states[:, 0].tolist() == [1, 7]


def test_changes_that_undo_each_other_for_ever_are_refused():
    scenario = flows(
        {"X": 1},
        parameters={"k": 1},
        changes=[{"when": "X > 2", "set": {"k": -1}}, {"when": "X < 2", "set": {"k": 1}}],
        up=(None, "X", "1 + k"),
        down=("X", None, "X/2"),
    )
    with pytest.raises(InputError, match=r"fired .* times"):
        integrate(scenario, [10])


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("X^2", r"blows up: X reaches .* by t = 1\b"),
        ("100*X", "blows up"),
        ("5 - t", r"transitions.arrival: the rate is negative"),
        ("sqrt(5 - t)", r"not a number at t = 5"),
        ("1/(5 - t)^2", "blows up"),
    ],
)
def test_a_faulty_rate_is_named(rate, message):
    with pytest.raises(InputError, match=message):
        integrate(flows({"X": 1}, arrival=(None, "X", rate)), [10])


def test_a_rate_that_is_negative_by_rounding_alone_is_accepted():
    logistic = flows({"X": 1}, birth=(None, "X", "X*(1 - X/1000)"))
    assert integrate(logistic, [1e4]).states[0, 0] == pytest.approx(1000)


def test_a_change_cannot_make_a_count_negative():
    scenario = flows({"X": 1}, changes=[{"at": 1, "set": {"X": "X - 5"}}], decay=("X", None, "X"))
    with pytest.raises(InputError, match=r"changes\[1\].set.X: X would be set to -4"):
        integrate(scenario, [2])


def test_a_path_resumed_in_a_trough_is_the_same_path():
    scenario = influenza()
    whole = integrate(scenario, [1500])
    assert resume(scenario, integrate(scenario, [640]), [1500]).logs == pytest.approx(
        whole.logs, abs=1e-4
    )


def test_a_gamma_duration_is_run_as_stages():
    duration = {"distribution": "gamma", "mean": 2, "shape": 2}
    scenario = Scenario(
        initial={"E": 1, "I": 0},
        transitions={"onset": {"from": "E", "to": "I", "duration": duration}},
    )
    path = integrate(scenario, [3], tally=True, state=[10, 0])
    left = 40 * math.exp(-3)
    assert path.states[0] == pytest.approx([left, 10 - left])
    assert path.tallies[0] == pytest.approx([10 - left])
    assert path.logs == pytest.approx(np.log(path.states))


def test_threads_get_the_answers_of_one():
    def end(beta):
        return integrate(load("textbook/sir", set={"beta": beta}), [900]).states.tolist()

    betas = np.linspace(0.05, 1, 8).tolist()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(end, betas)) == list(map(end, betas))


@settings(max_examples=20)
@given(epidemics())
def test_random_models_match_another_solver_and_keep_their_total(scenario):
    model = scenario.model
    change = model.scalar_function(model.equations.values())
    times = np.linspace(0, 10, 5)
    exact = solve_ivp(
        change, (0, 10), scenario.state, "DOP853", times, args=(scenario.arguments,),
        rtol=1e-12, atol=1e-20,
    )  # fmt: skip
    states = integrate(scenario, times).states
    assert states == pytest.approx(exact.y.T, rel=1e-7)
    assert states.sum(axis=1) == pytest.approx(200, rel=1e-9)
