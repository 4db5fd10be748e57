import json
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support.jump_processes import pool

from epicross import EpicrossWarning, InputError, load, run
from epicross._run import open_run
from epicross._runs import ensemble

SIR = load("textbook/sir", set={"S": 190}, until=40).extended(
    definitions={"prevalence": "I/N", "reproduction": "beta/gamma*S/N", "period": "1/gamma"}
)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("runs", "kept_values"), [(200, 10**6), (300, 0), (20_000, 0)], ids=["kept", "few", "many"]
)
def test_summaries_are_those_of_the_paths(runs, kept_values, monkeypatch):
    monkeypatch.setattr(ensemble, "_KEPT_VALUES", kept_values)
    monkeypatch.setattr(ensemble, "_WORTH_SUMMARISING", 1000)
    result = run(SIR, runs=runs, points=6, seed=1, tally=True, definitions=True)
    by_time = result.paths.drop(columns="run").groupby("time")
    pd.testing.assert_frame_equal(result.mean, by_time.mean(), rtol=1e-12)
    pd.testing.assert_frame_equal(result.sd, by_time.std(), rtol=1e-9, atol=1e-12)
    for name, allowed in (("I", 0), ("cumulative_infection", 0), ("prevalence", 1e-3)):
        values = result.paths[name].to_numpy().reshape(runs, -1)
        exact = np.quantile(values, 0.75, axis=0, method="inverted_cdf")
        np.testing.assert_allclose(result.quantiles[name, 0.75], exact, rtol=0, atol=allowed)


def test_memory_does_not_grow_with_the_runs():
    def peak(runs):
        tracemalloc.start()
        run(SIR, runs=runs, points=21, seed=1, workers=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(20_000)
    assert peak(200_000) < 1.5 * peak(40_000)


@pytest.mark.parametrize("engine", ["ode", "ssa"])
def test_definitions_follow_the_changes(engine):
    changes = [
        {"at": 10, "every": 20, "set": {"gamma": "2*gamma"}},
        {"at": 20, "move": {"from": ["S", "I", "R"], "share": 1}},
    ]
    mean = run(SIR.extended(changes=changes), engine=engine, points=5, seed=1).mean
    assert mean["period"].tolist() == pytest.approx([10, 5, 5, 2.5, 2.5])
    assert mean["N"].tolist() == pytest.approx([200, 200, 0, 0, 0])


def test_a_definition_that_the_counts_do_not_fix_is_left_out_with_a_note():
    result = run(SIR.extended(changes=[{"when": "I > 20", "set": {"beta": 0.1}}]), seed=1)
    assert list(result.mean) == ["S", "I", "R", "N", "prevalence", "period"]
    assert "reproduction" in result.notes[0]


def test_json_has_the_contract_and_matches_python(cli):
    printed = cli("run", "textbook/sir", "--runs", 5, "--points", 3, "--seed", 7, "--json").json
    assert printed == run("textbook/sir", runs=5, points=3, seed=7).to_dict()
    assert (printed["runs"], printed["seed"], printed["engine"]) == (5, 7, "ssa")
    assert printed["times"] == [0, 100, 200]
    assert (printed["mean"]["S"][0], printed["sd"]["S"][0]) == (9990, 0)


def test_one_run_has_no_deviation_and_the_ode_has_none_to_give(cli):
    assert cli("run", "textbook/sir", "--runs", 1, "--json").json["sd"]["I"][5] is None
    solved = cli("run", "textbook/sir", "--engine", "ode", "--seed", 3, "--json").json
    assert (solved["runs"], solved["seed"], set(solved["sd"]["I"])) == (1, None, {0})


def test_leaping_is_labelled_approximate():
    result = run(SIR, engine="tau", runs=2)
    assert result.to_dict()["approximate"]
    assert "approximate" in str(result)


def test_a_scenario_that_needs_individuals_gets_them_unless_told_otherwise():
    fixed = {"from": "I", "to": "R", "duration": {"distribution": "fixed", "mean": 10}}
    scenario = SIR.extended(transitions={"recovery": fixed})
    assert run(scenario, runs=2).engine == "agents"
    with pytest.warns(EpicrossWarning, match="well-mixed twin"):
        assert run(scenario, engine="ode").notes


def test_a_class_that_rounds_to_nobody_is_warned_of():
    with pytest.warns(EpicrossWarning, match="I starts at 0.1"):
        run("textbook/sir", scale=0.01, runs=2)


@pytest.mark.parametrize("name", ["runs.csv", "runs.parquet"])
@pytest.mark.parametrize("engine", ["ode", "ssa"])
def test_a_stored_result_opens_and_replays(name, engine, tmp_path, monkeypatch):
    monkeypatch.setattr(ensemble, "_BLOCK_VALUES", 0)
    options = {"engine": engine, "runs": 70, "points": 7, "tally": True, "definitions": True}
    written = run(SIR, out=name, **options)
    assert sorted(path.name for path in tmp_path.iterdir()) == [name, f"{name}.json"]
    assert json.loads((tmp_path / f"{name}.json").read_text())["format"] == 1
    in_memory = run(SIR, seed=written.seed, **options)
    for result in (written, open_run(name), open_run(f"{name}.json").replay()):
        assert result.to_dict() == in_memory.to_dict()
        pd.testing.assert_frame_equal(result.paths, in_memory.paths, check_exact=True)


def test_the_csv_is_plain(cli, tmp_path):
    pool(10**12, until=0.5).save("still.toml")
    cli("run", "still.toml", "--runs", 2, "--points", 2, "--out", "runs.csv")
    rows = [f"{number},{time},1000000000000" for number in (0, 1) for time in (0.0, 0.5)]
    assert (tmp_path / "runs.csv").read_text().splitlines() == ["run,time,X", *rows]


def test_the_command_replays_a_file_or_printed_json(cli, tmp_path):
    first = cli("run", "textbook/sir", "--runs", 3, "--scale", 0.1, "--out", "a.csv", "--json")
    (tmp_path / "printed.json").write_text(first.out)
    for stored in ("a.csv", "printed.json"):
        assert cli("run", stored, "--replay", "--out", "b.csv", "--json").json == first.json
        assert (tmp_path / "b.csv").read_bytes() == (tmp_path / "a.csv").read_bytes()
    assert "takes --runs from" in cli("run", "a.csv", "--replay", "--runs", 9).err


def test_a_stored_result_that_cannot_be_trusted_says_so(tmp_path):
    run(SIR, runs=2, out="runs.csv")
    provenance = tmp_path / "runs.csv.json"
    record = json.loads(provenance.read_text())
    (tmp_path / "runs.csv").write_text("run,time\n")
    with pytest.raises(InputError, match="has changed"):
        _ = open_run("runs.csv").paths
    provenance.write_text(json.dumps(record | {"version": "0.0.1"}))
    with pytest.warns(EpicrossWarning, match=r"0\.0\.1 made these runs"):
        open_run("runs.csv").replay()
    for text, message in (
        (json.dumps(record | {"format": 2}), "format 1, not 2"),
        (json.dumps(record | {"times": [0, 1]}), "damaged"),
        ("[1]", "damaged"),
        ("{", "damaged"),
    ):
        provenance.write_text(text)
        with pytest.raises(InputError, match=message):
            open_run("runs.csv")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--engine", "sa"], "Did you mean 'ssa'?"),
        (["--runs", 0], "cannot be 0 runs"),
        (["--points", 1], "cannot be 1 points"),
        (["--seed", -1], "cannot be a seed"),
        (["--workers", 0], "cannot be 0 workers"),
        (["--out", "runs.xlsx"], "End the name in .csv or .parquet"),
        (["--out", "nowhere/runs.csv"], "does not exist"),
        (["--out", "runs.csv", "--runs", 10**8], "20,100,000,000 rows"),
        (["--engine", "mesa", "--scale", 3000], "--force"),
        (["--replay"], "cannot read"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(cli, arguments, message, tmp_path):
    outcome = cli("run", "textbook/sir", *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert not list(tmp_path.iterdir())


def test_a_fault_on_the_way_leaves_an_earlier_file_as_it_was(tmp_path):
    (tmp_path / "runs.csv").write_text("earlier")
    with pytest.raises(InputError, match="negative"):
        run(pool(rate="2.5 - X", until=1000), out="runs.csv", force=True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("runs.csv", "earlier")
    ]


def test_the_figure_has_a_panel_for_each_output_or_uses_the_axes_given():
    result = run(SIR, runs=20, seed=1)
    assert [axes.get_title() for axes in result.plot()] == ["S", "I", "R"]
    axes = result.plot(plt.subplots()[1], outputs=["I", "prevalence"])
    np.testing.assert_array_equal(axes.lines[1].get_ydata(), result.mean["prevalence"])
    with pytest.raises(InputError, match="Did you mean 'prevalence'"):
        result.plot(outputs=["prevalance"])
    plt.close("all")
