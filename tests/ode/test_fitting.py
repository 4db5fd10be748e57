"""Fits against closed forms: linear regression, Poisson means, and data from known curves."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from epicross import EpicrossWarning, Scenario, fit, load
from epicross.ode.fitting.noise import NegativeBinomial, Poisson
from epicross.ode.integrate import integrate


def inflow(rate="a", start=0, **parameters):
    return Scenario(
        initial={"X": start},
        parameters=parameters,
        transitions={"arrival": {"to": "X", "rate": rate}},
    )


def decay(hazard="k", **parameters):
    return Scenario(
        initial={"X": 1000},
        parameters=parameters,
        transitions={"loss": {"from": "X", "hazard": hazard}},
    )


def ends(result, name):
    return result.estimates.loc[name, ["low", "high"]].tolist()


@pytest.mark.parametrize("level", [0.95, 0.5])
def test_a_straight_line_gives_the_intervals_of_linear_regression(level):
    times = np.arange(1.0, 13)
    values = 50 + 3 * times + np.random.default_rng(1).normal(0, 2, 12)
    line = stats.linregress(times, values)
    data = pd.DataFrame({"time": times, "X": values})
    result = fit(inflow(start=10, a=1), data, estimate="a,X", level=level)
    width = stats.t.ppf((1 + level) / 2, 10) * np.array([-1, 1])
    assert result.parameters == pytest.approx({"a": line.slope, "X": line.intercept}, rel=1e-6)
    assert ends(result, "a") == pytest.approx(line.slope + width * line.stderr, rel=3e-4)
    assert ends(result, "X") == pytest.approx(line.intercept + width * line.intercept_stderr, 3e-4)
    errors = line.intercept + line.slope * times - values
    assert result.objective == pytest.approx(np.sum(errors**2))
    normal = stats.norm.logpdf(errors, scale=errors.std()).sum()
    assert result.aic == pytest.approx(2 * 3 - 2 * normal)


def test_a_point_copied_into_the_start_does_not_narrow_the_interval():
    data = pd.DataFrame({"time": [0, 1, 2, 3], "X": [10, 13.5, 15.7, 19.2]})
    whole, rest = (fit(inflow(start=10, a=1), d, estimate="a") for d in (data, data[1:]))
    assert ends(whole, "a") == pytest.approx(ends(rest, "a"), rel=1e-4)


def test_poisson_counts_give_their_mean_and_the_likelihood_ratio_interval():
    counts = np.array([2, 0, 1, 3, 0, 1, 2, 1])
    data = pd.DataFrame({"time": np.arange(1, 9), "n": counts})
    result = fit(
        inflow(a=40), data, estimate="a", observe={"n": "incidence(arrival)"}, method="poisson"
    )

    def surprise(mean):
        return -stats.poisson.logpmf(counts, mean).sum()

    def excess(mean):
        return 2 * (surprise(mean) - surprise(1.25)) - stats.chi2.ppf(0.95, 1)

    assert result.parameters["a"] == pytest.approx(1.25, rel=1e-5)
    assert result.objective == pytest.approx(surprise(1.25))
    exact = [optimize.brentq(excess, 0.01, 1.25), optimize.brentq(excess, 1.25, 10)]
    assert ends(result, "a") == pytest.approx(exact, rel=1e-3)


def test_overdispersed_counts_are_noticed_and_fitted_by_the_negative_binomial():
    counts = np.random.default_rng(2).negative_binomial(3, 3 / 23, 60)
    data = pd.DataFrame({"time": np.arange(1, 61), "n": counts})
    options = {"estimate": "a", "observe": {"n": "incidence(arrival)"}}
    with pytest.warns(EpicrossWarning, match="times Poisson's"):
        poisson = fit(inflow(a=1), data, method="poisson", **options)
    result = fit(inflow(a=1), data, method="negative_binomial", **options)

    def best_k(mean):
        return optimize.minimize_scalar(
            lambda k: -stats.nbinom.logpmf(counts, k, k / (k + mean)).sum(), bounds=(0.1, 50)
        )

    exact = best_k(counts.mean())
    assert result.parameters["a"] == pytest.approx(counts.mean(), rel=1e-5)
    assert result.dispersion == pytest.approx(exact.x, rel=1e-3)
    assert result.objective == pytest.approx(exact.fun)
    for end in ends(result, "a"):
        assert 2 * (best_k(end).fun - exact.fun) == pytest.approx(3.841, rel=0.01)
    assert result.aic < poisson.aic


@pytest.mark.parametrize("noise", [Poisson(), NegativeBinomial(0.3), NegativeBinomial(1e6)])
def test_squared_residuals_change_as_twice_the_negative_log_likelihood(noise):
    counts, one, other = np.array([[0, 1, 7, 300], [0.2, 3, 7, 250], [1e-4, 0.5, 20, 301]])
    squares = [np.sum(noise.residuals(counts, mean) ** 2) for mean in (one, other)]
    change = noise.objective(counts, one) - noise.objective(counts, other)
    assert squares[0] - squares[1] == pytest.approx(2 * change)


@pytest.mark.parametrize(("a", "k"), [(1e-7, 1e6), (1e6, 1e-7), (1, 1e-4), (3e5, 3e5)])
def test_values_from_1e_minus_7_to_1e6_are_found_from_a_guess_of_1(a, k):
    scenario = Scenario(
        initial={"X": 0},
        parameters={"a": 1, "k": 1},
        transitions={"arrival": {"to": "X", "rate": "a"}, "loss": {"from": "X", "hazard": "k"}},
        until=1e-7,
    )
    times = np.array([0.2, 0.5, 1, 2, 4]) / k
    data = pd.DataFrame({"time": times, "X": a / k * -np.expm1(-k * times)})
    result = fit(scenario, data, estimate=["a", "k"], intervals=False)
    assert result.parameters == pytest.approx({"a": a, "k": k}, rel=1e-4, abs=0)


def test_a_guess_of_zero_finds_a_tiny_rate():
    times = np.array([1e6, 3e6, 1e7])
    data = pd.DataFrame({"time": times, "X": 1000 * np.exp(-2e-7 * times)})
    assert fit(decay(k=0), data, estimate="k").parameters["k"] == pytest.approx(2e-7, 1e-6, 0)


def test_several_starts_escape_a_local_minimum():
    times = np.linspace(0.5, 12, 24)
    data = pd.DataFrame({"time": times, "X": 10 * (times + (1 - np.cos(2 * times)) / 2)})
    scenario = inflow("10*(1 + sin(w*t))", w=4.9)
    options = {"estimate": "w", "bounds": {"w": (1, 5)}, "intervals": False}
    assert fit(scenario, data, starts=1, **options).objective > 10
    assert fit(scenario, data, **options).parameters["w"] == pytest.approx(2, rel=1e-6)


def test_an_epidemic_is_recovered_from_under_reported_weekly_cases():
    truth = load("textbook/sir", set={"beta": 0.45, "gamma": 0.2})
    times = np.arange(0.0, 71, 7)
    cases = -0.3 * np.diff(integrate(truth, times).states[:, 0])
    data = pd.DataFrame({"week": np.arange(1, 11), "cases": cases})
    data_model = truth.to_dict()
    data_model["parameters"] = {"beta": 0.3, "gamma": 0.1, "reported": 1}
    result = fit(
        Scenario.from_dict(data_model),
        data,
        estimate="beta,gamma,reported",
        observe={"cases": "reported*incidence(infection)"},
        starts=2,
        intervals=False,
    )
    assert result.parameters == pytest.approx({"beta": 0.45, "gamma": 0.2, "reported": 0.3}, 1e-5)


@pytest.mark.parametrize("noise", [0, 5])
def test_two_values_that_enter_only_as_a_product_are_not_identified(noise):
    times = np.arange(1.0, 11)
    values = 1000 * np.exp(-0.2 * times) + np.random.default_rng(3).normal(0, noise, 10)
    data = pd.DataFrame({"time": times, "X": values})
    with pytest.warns(EpicrossWarning, match="not identified") as caught:
        result = fit(decay("a*b", a=1, b=1), data, estimate="a,b,X", starts=1)
    assert "trades off against b" in str(caught[0].message)
    assert result.estimates["identified"].to_dict() == {"a": False, "b": False, "X": True}
    assert result.to_dict()["intervals"]["a"][1] is None
    assert result.parameters["a"] * result.parameters["b"] == pytest.approx(0.2, rel=0.02)


def test_a_value_that_the_data_never_see_is_left_alone_and_named():
    data = pd.DataFrame({"time": [1, 2, 3, 4], "X": [820, 668, 551, 447]})
    with pytest.warns(EpicrossWarning, match="idle is not identified"):
        result = fit(decay(k=1, idle=3), data, estimate="k,idle", starts=1)
    assert result.parameters["idle"] == pytest.approx(3)
    assert ends(result, "idle") == [0, math.inf]


@pytest.mark.parametrize(("bounds", "end"), [("0.3:", 0.3), ((None, 0.1), 0.1)])
def test_a_bound_holds_and_is_reported(bounds, end):
    data = pd.DataFrame({"time": [1, 2, 3, 4], "X": [820, 668, 551, 447]})
    with pytest.warns(EpicrossWarning, match="k is"):
        result = fit(decay(k=1), data, estimate="k", bounds={"k": bounds})
    assert result.parameters == {"k": end}
    assert end in ends(result, "k")


def test_a_negative_value_needs_a_bound_that_allows_it():
    times = np.arange(1.0, 6)
    data = pd.DataFrame({"time": times, "X": 10 * times - times**2 / 4})
    result = fit(inflow("10 + a*t", a=1), data, estimate="a", bounds={"a": "-inf:"})
    assert result.parameters["a"] == pytest.approx(-0.5)


def test_values_at_which_a_rate_turns_negative_are_avoided():
    times = np.arange(1.0, 6)
    data = pd.DataFrame({"time": times, "X": 0.5 * times})
    result = fit(inflow("10*(1 - p)", p=0.2), data, estimate="p")
    assert result.parameters["p"] == pytest.approx(0.95)


def test_one_snapshot_calibrates_but_gives_no_interval():
    data = pd.DataFrame({"time": [2], "X": [500]})
    with pytest.warns(EpicrossWarning, match="no intervals"):
        result = fit(decay(k=1), data, estimate="k")
    assert result.parameters["k"] == pytest.approx(math.log(2) / 2)
    assert result.to_dict()["intervals"] == {"k": [None, None]}


def test_an_estimated_count_is_given_before_scaling():
    data = pd.DataFrame({"time": [1, 2], "X": 700 * np.exp([-1, -2])})
    result = fit(decay(k=1), data, estimate="X", scale=10)
    assert result.parameters["X"] == pytest.approx(70)
    assert result.fitted.initial["X"] == pytest.approx(700)
