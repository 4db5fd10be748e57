"""Verdicts on other simulators. Each is seeded, and wrong by chance under 1% of the time."""

import runpy
from pathlib import Path

import calibrate
import faults
import numpy as np
import pandas as pd
import pytest

import epicross

SIR = epicross.load("textbook/sir", set={"S": 1900, "I": 100}, until=80)
OPTIONS = {"budget": 4, "seed": 1}


@pytest.fixture(scope="module")
def runs():
    table = epicross.run(SIR, runs=400, points=21, seed=5).paths
    return table.reset_index()[["run", "time", "S", "I", "R"]]


@pytest.mark.parametrize(
    "recipe", [faults.PLANTED[n] for n in (0, 6, 8, 11, 14)], ids=lambda recipe: recipe[0].__name__
)
def test_a_slice_of_the_calibration_on_faults(recipe):
    _, counts = calibrate.supplied_runs(recipe, seeds=2, budget=3)
    assert counts == {"disagrees": 2}


def test_a_slice_of_the_calibration_on_correct_models():
    _, own = calibrate.own_runs("h1n1/small_school", seeds=2, budget=3)
    _, theirs = calibrate.supplied_runs((faults.correct, "prison/small_wing"), seeds=2, budget=3)
    assert own + theirs == {"finite_size": 4}


def test_runs_written_by_run_are_read_back(cli, tmp_path):
    SIR.save(tmp_path / "sir.toml")
    out = tmp_path / "runs.csv"
    assert cli("run", tmp_path / "sir.toml", "--runs", 400, "--seed", 2, "--out", out).status == 0
    outcome = cli("compare", tmp_path / "sir.toml", "--ensemble", out, "--json", "--seed", 1)
    assert (outcome.status, outcome.json["verdict"]) == (0, "agrees")
    outcome = cli("compare", tmp_path / "sir.toml", "--ensemble", out, "--set", "beta=0.4")
    assert outcome.status == 1
    assert "path: disagrees" in outcome.out


def test_rows_may_come_in_any_order_from_a_spreadsheet(runs, tmp_path):
    shuffled = runs.rename(columns={"run": " Run", "time": "Time"}).sample(frac=1, random_state=0)
    shuffled.to_csv(tmp_path / "runs.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    clean, saved = (
        epicross.compare(SIR, ensemble=e, **OPTIONS) for e in (runs, tmp_path / "runs.csv")
    )
    assert saved["path"].explanation == clean["path"].explanation


def test_a_few_runs_are_inconclusive_and_say_how_many_would_do(cli, runs, tmp_path):
    SIR.save(tmp_path / "sir.toml")
    runs[runs["run"] < 12].to_csv(tmp_path / "few.csv", index=False)
    outcome = cli("compare", tmp_path / "sir.toml", "--ensemble", tmp_path / "few.csv", "--seed", 1)
    assert outcome.status == 3
    assert "runs would show" in " ".join(outcome.out.split())


def test_the_ode_passed_off_as_runs_is_caught_by_its_spread():
    ode = epicross.run(SIR, engine="ode", points=21).mean
    result = epicross.compare(SIR, ensemble=lambda seed: ode, **OPTIONS)
    assert (result["path"].verdict, result["spread"].verdict) == ("agrees", "disagrees")


def test_short_steps_mend_a_stepped_simulator():
    fine = faults.daily_steps(SIR, step=0.05)
    assert epicross.assert_agrees(fine.scenario, fine.function()).verdict in (
        "agrees",
        "finite_size",
    )


def test_a_test_may_refuse_effects_of_size():
    simulator = faults.correct("prison/small_wing")
    with pytest.raises(AssertionError, match=r"path: finite_size.*early extinction"):
        epicross.assert_agrees(simulator.scenario, simulator.function(), allow_finite_size=False)


def test_the_example_catches_its_mesa_models_daily_steps():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "step_bias.py"))
    with pytest.raises(AssertionError, match="path: disagrees"):
        example["test_the_ward_follows_its_scenario"]()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda runs: runs.drop(columns="R"), "'R'"),
        (lambda runs: runs.drop(index=30), "run 1 has no row at time 36"),
        (lambda runs: pd.concat([runs, runs.iloc[[3]]]), "already has a row at time 12"),
        (lambda runs: runs[runs["run"] == 0], "only one run"),
        (lambda runs: runs.assign(time=runs["time"] - 1), "start from 0"),
        (lambda runs: runs.assign(I=runs["I"].where(runs.index != 7, np.nan)), "I"),
        (lambda runs: lambda seed: runs.to_numpy(), "not a DataFrame"),
    ],
)
def test_a_bad_ensemble_is_explained(runs, spoil, message):
    with pytest.raises(epicross.InputError, match=message):
        epicross.compare(SIR, ensemble=spoil(runs), **OPTIONS)
