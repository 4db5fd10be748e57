from pathlib import Path

import pytest

from epicross import convert, load

SIS = "s' = g*i - b*s*i\ni' = b*s*i - g*i\nb = 2, g = 1, s(0) = 0.9, i(0) = 0.1\n"


@pytest.fixture(autouse=True)
def _in_a_folder_with_equations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sis.txt").write_text(SIS)


def test_the_file_holds_the_model_and_the_choices(cli):
    outcome = cli(
        "convert", "sis.txt", "sis.toml", "--population", 200, "--set", "b=3", "--until", 9
    )
    assert outcome.status == 0
    assert "b*i/N" in outcome.out
    assert "# The fractions keep their sum" in Path("sis.toml").read_text()
    assert load("sis.toml") == convert("sis.txt", population=200, set={"b": 3}, until=9).scenario


def test_the_infection_that_it_infers_gives_r0(cli):
    convert("sis.txt", "sis.toml", population=200)
    assert cli("analyze", "sis.toml", "--json").json["R0"] == pytest.approx(2)


def test_json(cli):
    result = cli("convert", "sis.txt", "sis.toml", "--json").json
    assert result["path"] == "sis.toml"
    assert "--population" in result["warnings"][0]
    assert result["scenario"]["infections"] == {"infection": ["i"]}


def test_sbml_runs_like_any_scenario(cli):
    pytest.importorskip("libsbml")
    assert cli("convert", "textbook/sir", "sir.xml").status == 0
    ours, theirs = (
        cli("run", name, "--engine", "ode", "--until", 50, "--json").json["mean"]["I"]
        for name in ("textbook/sir", "sir.xml")
    )
    assert theirs == pytest.approx(ours, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sis.txt", "out.pdf"], ".toml, .xml or .sbml"),
        (["sis.txt", "absent/out.toml"], "does not exist"),
        (["sis.txt", "out.toml", "--population", "-1"], "positive number"),
        (["textbook/sir", "out.toml", "--population", "10"], "--scale"),
        (["absent.txt", "out.toml"], "no file"),
    ],
)
def test_refusals_leave_nothing_behind(cli, arguments, message):
    outcome = cli("convert", *arguments)
    assert (outcome.status, message in outcome.err) == (2, True)
    assert [path.name for path in Path().iterdir()] == ["sis.txt"]


def test_a_file_is_replaced_only_on_request(cli):
    Path("mine.toml").write_text("my edits")
    assert "--force" in cli("convert", "textbook/sir", "mine.toml").err
    assert Path("mine.toml").read_text() == "my edits"
    assert cli("convert", "textbook/sir", "mine.toml", "--force").status == 0
    assert load("mine.toml") == load("textbook/sir")


def test_plot():
    axes = convert("sis.txt", population=100).plot()
    assert (axes if hasattr(axes, "lines") else axes[0]).lines
