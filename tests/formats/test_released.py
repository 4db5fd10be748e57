"""Files that a release wrote, or was given. They are never edited, and must always open whole."""

from pathlib import Path

import pandas as pd
import pytest

import epicross

ONE = Path(__file__).parent / "1"


def test_a_scenario_of_format_1_opens_whole():
    scenario = epicross.load(ONE / "scenario.toml")
    assert scenario.title == "A wing of São João"
    assert dict(scenario.initial) == {"S": 190, "E": 0, "I": 10, "R": 0}
    assert dict(scenario.parameters) == {"beta": 2, "gamma": 0.5, "mu": 0.05, "nu": 0.02}
    tables = scenario.to_dict()
    assert list(tables["transitions"]) == ["infection", "recovery", "release", "onset", "jab"]
    assert [len(tables[key]) for key in ("changes", "contacts", "actions")] == [2, 2, 1]
    assert tables["individuals"]["infectiousness"]["shape"] == 0.5


def test_it_still_means_the_same_model():
    result = epicross.compare(ONE / "scenario.toml", checks="claims")
    assert [check.verdict for check in result.checks] == ["agrees"] * 5
    assert result["claim:R0"].details["computed"] == pytest.approx(2 / 1.05**2 * (5 / 7) / 0.55)


def test_a_stored_result_of_format_1_opens_whole():
    stored, written = epicross.open_run(ONE / "runs.csv"), pd.read_csv(ONE / "runs.csv")
    assert (stored.engine, stored.runs, stored.seed, stored.version) == ("agents", 3, 7, "0.1.0")
    assert stored.scenario == epicross.load(ONE / "scenario.toml")
    assert stored.paths.equals(written.astype(stored.paths.dtypes))
    means = written.drop(columns="run").groupby("time").mean()
    assert stored.mean[means.columns].to_numpy() == pytest.approx(means.to_numpy())
