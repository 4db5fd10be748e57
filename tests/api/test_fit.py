"""``fit`` as users meet it: tables, calendars, inputs, the data sets and the command line."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from epicross import InputError, Scenario, fit, load
from epicross.scenarios import catalogue

INFLOWS = {name: name for name in ("g1", "g2", "g3", "g4")}
SURVEY = "prison/women_survey.csv"


def ramp(unit="day"):
    """X(t) is t^2, so that every period has its own count."""
    return Scenario(
        initial={"X": 0},
        parameters={"a": 2},
        transitions={"arrival": {"to": "X", "rate": "a*t"}},
        time_unit=unit,
    )


def overlay(scenario, times, expression="X", column="time", **options):
    data = pd.DataFrame({column: times, "y": 1.0})
    return fit(scenario, data, observe={"y": expression}, **options)


@pytest.mark.parametrize(
    ("expression", "periods", "expected"),
    [
        ("X", "ending", [4, 16, 49]),
        ("cumulative(arrival)/a", "ending", [2, 8, 24.5]),
        ("incidence(arrival)", "ending", [4, 12, 33]),
        ("incidence(arrival)", "starting", [12, 33, 51]),
        ("incidence(arrival + arrival) - X + t", "ending", [6, 12, 24]),
    ],
)
def test_prevalence_incidence_and_totals(expression, periods, expected):
    result = overlay(ramp(), [7, 2, 4], expression, periods=periods)
    assert result.points["fitted"].tolist() == pytest.approx(expected)


def test_a_period_before_time_0_is_left_out_and_said_to_be():
    result = overlay(ramp(), [0, 1, 2], "incidence(arrival)")
    assert result.points["time"].tolist() == [1, 2]
    assert "before time 0: 1 of its rows" in result.notes[0]


def test_an_empty_cell_is_skipped_without_lengthening_the_next_period():
    data = pd.DataFrame({"t": [1, 2, 3, 3], "y": [1, None, 5, 6]})
    result = fit(ramp(), data, observe={"y": "incidence(arrival)"})
    assert result.points["fitted"].tolist() == pytest.approx([1, 5, 5])
    assert result.points["relative_error"].tolist() == pytest.approx([0, 0, -1 / 6], abs=1e-8)


@pytest.mark.parametrize(
    ("unit", "column", "entries", "options", "times"),
    [
        ("day", "date", ["2009-04-03", "2009-04-10"], {}, [0, 7]),
        ("week", "date", ["2009-04-03", "2009-04-10"], {"origin": "2009-03-27"}, [1, 2]),
        ("day", "date", ["03/04/2009", "04/04/2009"], {"date_order": "mdy"}, [0, 31]),
        ("year", "year", [1980, 1981, 1983], {"origin": 1981}, [0, 2]),
        ("month", "year", [1980, 1981], {"origin": "1979"}, [12, 24]),
        ("day", "weeks", [1, 2], {}, [7, 14]),
        ("year", "time", [6, 18], {"time_unit": "months"}, [0.5, 1.5]),
        ("day", "when", [11, 12, 500], {"time": "when", "origin": 10, "until": 5}, [1, 2]),
    ],
)
def test_calendars_and_units(unit, column, entries, options, times):
    result = overlay(ramp(unit), entries, column=column, **options)
    assert result.points["time"].tolist() == times
    assert len(result.plot()) == 3
    plt.close("all")


def test_inputs_hold_from_each_row_to_the_next():
    data = pd.DataFrame({"time": [0, 1, 2, 3], "X": 0.0, "speed": [4, None, 0, 9]})
    result = fit(ramp(), data, inputs={"a": "speed"})
    assert result.points["fitted"].tolist() == pytest.approx([0, 2, 8, 8])


def test_the_prison_survey():
    printed = fit("prison/women_open", SURVEY, inputs=INFLOWS)
    assert printed.objective == pytest.approx(3945.064, abs=5e-4)
    last = printed.points.groupby("column")["fitted"].last().tolist()
    assert last == pytest.approx([135.490210, 8.008296, 25.112884], abs=1e-6)
    held = fit("prison/women_survey", SURVEY, estimate="lam", starts=1, intervals=False)
    assert held.objective <= 950.01415
    assert held.parameters["lam"] == pytest.approx(0.0758999, rel=1e-5)


def test_the_prison_survey_from_the_command_line(cli, tmp_path):
    files = [tmp_path / name for name in ("fitted.toml", "fit.png")]
    answer = cli(
        *("fit", "prison/women_survey", SURVEY, "--estimate", "beta,lam", "--time", "month"),
        *("--observe", "X2=X2", "--observe", "Y1=Y1", "--observe", "Y2=Y2", "--starts", 1),
        *("--json", "--out", files[0], "--plot", files[1]),
    ).json
    assert answer["objective"] <= 540.79435
    assert answer["parameters"] == pytest.approx({"beta": 0.00268155, "lam": 0.106869}, rel=1e-4)
    # With 7 degrees of freedom, 950.01 at beta = 0 is inside 540.79*(1 + 5.59/7).
    assert answer["identified"] == {"beta": False, "lam": True}
    assert "Ferreira" in answer["credit"]
    assert load(files[0]).parameters["lam"] == answer["parameters"]["lam"]
    assert files[1].stat().st_size


def test_the_brazilian_vaccination_rate_is_poorly_identified(cli):
    outcome = cli(
        *("fit", "tb-vaccine/brazil_fit", "tb-vaccine/brazil", "--origin", 1981, "--starts", 1),
        *("--estimate", "beta,nu,sigma", "--observe", "new_tb_cases=B"),
    )
    assert outcome.status == 0
    assert outcome.err.startswith("warning: nu is poorly identified")
    assert "4,771.36" in outcome.out
    assert "SINAN" in outcome.out


def test_the_data_sets_hold_their_printed_totals():
    tables = {name: pd.read_csv(catalogue.find_data(name)[0]) for name in catalogue.data_sets()}
    assert len(tables) == len(list(catalogue.ROOT.glob("*/*.csv")))
    assert tables["tb-vaccine/brazil.csv"]["new_tb_cases"].sum() == 2_268_148
    state = tables["bovine-tb/rio_grande_do_sul.csv"]
    assert (state["S_B"] + state["L_B"] + state["I_B"] - state["N_B"]).abs().max() == 0
    assert np.allclose((state["I_H"] / state["N_H"])[1:], state["i_H"][1:], rtol=3e-3, atol=0)


def test_a_file_of_the_same_name_comes_before_a_data_set(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "prison").mkdir()
    (tmp_path / SURVEY).write_text("time;X\n1;1,5\n2;4,0\n")
    result = fit(ramp(), SURVEY)
    assert (result.points["observed"].tolist(), result.credit) == ([1.5, 4], "")


def test_a_misspelt_data_set_and_an_absurd_value_are_refused():
    with pytest.raises(InputError, match=r"Did you mean 'tb-vaccine/brazil\.csv'"):
        fit(ramp(), "tb-vaccine/brasil.csv")
    with pytest.raises(InputError, match="too large to fit"):
        fit(ramp(), pd.DataFrame({"time": [1, 2], "X": [1, 1e300]}))


def test_workers_do_not_change_the_answer():
    data = pd.DataFrame({"time": [1, 2, 3], "X": [1.4, 6.1, 13.2]})
    one, two = (fit(ramp(), data, estimate="a", workers=n).to_json() for n in (1, 2))
    assert one == two


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimate": "A"}, "Did you mean 'a'"),
        ({"observe": {"y": "arrival"}}, r"Write incidence\(arrival\)"),
        ({"observe": {"y": "incidence(arival)"}}, "Did you mean 'arrival'"),
        ({"observe": {"y": "X +"}}, "observe.y: 'X \\+' ends too soon"),
        ({"observe": {"z": "X"}}, "no column 'z'"),
        ({"observe": {"y": "log(X - 1.5)"}}, "is nan at t = 1"),
        ({"observe": None}, "--observe COLUMN=EXPRESSION"),
        ({"method": "poison"}, "Did you mean 'poisson'"),
        ({"method": "poisson"}, "2.5 is not a count"),
        ({"estimate": "a", "bounds": {"a": "2:1"}}, "not a range"),
        ({"estimate": "a", "bounds": {"a": 3}}, "not a range"),
        ({"estimate": "X", "bounds": {"X": "-1:1"}}, "count cannot be negative"),
        ({"bounds": {"a": "1:2"}}, "unknown estimate 'a'"),
        ({"estimate": "a", "inputs": {"a": "y"}}, "both estimated and an input"),
        ({"origin": "spring"}, "not a time"),
        ({"origin": 9}, "no values between time 0 and the end"),
        ({"time_unit": "moon"}, "cannot convert 'moon'"),
        ({"periods": "middle"}, "unknown kind of period"),
        ({"starts": 0}, "cannot be 0 starts"),
        ({"level": 95}, "0.95 for 95%"),
    ],
)
def test_bad_input_is_refused_with_a_fix(options, message):
    data = pd.DataFrame({"time": [1, 2], "y": [1, 2.5]})
    with pytest.raises(InputError, match=message):
        fit(ramp(), data, **{"observe": {"y": "X"}, **options})
