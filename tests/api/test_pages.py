"""show, new and list; and what every result shares: JSON, figures and the report."""

import base64
import html
import re
import subprocess
import sys

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import sympy
from support.browser import browser_page

import epicross
from epicross._figures.style import figure_of
from epicross.model.parser import parse
from epicross.model.symbolic import to_sympy

TITLE = "a <b> & São João $5 to $6 [red]"
QUICK = {
    "show": [],
    "run": ["--runs", 20],
    "analyze": [],
    "compare": ["--budget", 2, "--checks", "path,equilibrium,convergence,claims"],
    "extinction": ["--scale", 0.01],
    "sweep": ["--vary", "beta=0.05:0.5:5"],
    "sensitivity": [],
}


@pytest.fixture
def titled(tmp_path):
    path = tmp_path / "titled.toml"
    epicross.load("textbook/sis", set={"I": 200}, until=60).extended(title=TITLE).save(path)
    return path


def figures_in(page):
    images = re.findall(r"data:image/svg\+xml;base64,([^\"]*)", page)
    return [html.unescape(base64.b64decode(image).decode()) for image in images]


def test_list_names_every_family(cli):
    names = [entry["name"] for entry in cli("list", "--json").json["scenarios"]]
    families = {"prison", "bovine-tb", "tb-vaccine", "mdr-tb", "h1n1", "textbook"}
    assert {name.split("/")[0] for name in names} == families
    assert names == list(epicross.list().index)
    assert len(cli("list").out.splitlines()) == len(names)


def test_help_and_list_import_nothing_heavy():
    code = "import sys, epicross._cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"numpy", "scipy", "pandas", "pydantic", "numba", "mesa", "sympy", "matplotlib"}
    assert heavy.isdisjoint(loaded.stdout.split())


def test_show_derives_the_equations(cli):
    equations = cli("show", "textbook/seir", "--json").json["equations"]
    assert sympy.expand(to_sympy(parse(f"{equations['E']} - (beta*S*I/N - sigma*E)"))) == 0
    assert "hazard beta*I/N" in cli("show", "textbook/seir").out


def test_equations_export_as_latex(cli):
    latex = cli("show", "bovine-tb/endemic", "--latex").out
    assert latex.startswith(r"\begin{aligned}")
    assert r"\frac{\mathrm{d}I_{B}}{\mathrm{d}t} &= \alpha_{B}\,L_{B} - b_{B}\,I_{B}" in latex
    assert r"\gamma\,I" in epicross.load("textbook/sir")._repr_latex_()


def test_the_diagram_has_a_box_for_each_compartment_and_none_overlap():
    axes = epicross.show("tb-vaccine/village").plot()
    axes.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in axes.texts]
    assert {"S", "L1", "L2", "L3", "V", "B", "H"} <= {text.get_text() for text in axes.texts}
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    plt.close(axes.figure)


def test_from_a_new_file_to_a_report(cli, tmp_path):
    file, report = tmp_path / "mine.toml", tmp_path / "mine.html"
    assert cli("new", file).status == 0
    text = file.read_text()
    assert cli("new", file).status == 2
    assert file.read_text() == text
    file.write_text(re.sub(r"^# (?=\[|\w+ = )", "", text, flags=re.M))
    assert epicross.load(file).claims.R0
    # The claim is that of the model as it stands, without the optional transitions.
    file.write_text(re.sub(r"^(arrival|departure) .*", "", file.read_text(), flags=re.M))
    outcome = cli("compare", file, "--budget", 6, "--seed", 1, "--report", report, "--json")
    assert outcome.status == 0
    assert all(html.escape(c["name"]) in report.read_text() for c in outcome.json["checks"])


@pytest.mark.parametrize("command", QUICK)
def test_every_command_keeps_a_title_as_typed(cli, titled, tmp_path, command):
    report, plot = tmp_path / "page.html", tmp_path / "figure.svg"
    with plt.rc_context({"svg.fonttype": "none"}):
        outcome = cli(
            command, titled, *QUICK[command], "--json", "--report", report, "--plot", plot
        )
    assert outcome.json["scenario"]["title"] == TITLE
    assert outcome.json["format"] == 1
    page = report.read_text(encoding="utf-8")
    assert f"<h1>{html.escape(TITLE)}</h1>" in page
    assert "<b>" not in page
    assert TITLE in html.unescape(plot.read_text(encoding="utf-8"))
    assert any(TITLE in figure for figure in figures_in(page))


def test_a_report_gives_the_command_that_repeats_it(cli, titled, tmp_path):
    report = tmp_path / "page.html"
    first = cli("run", titled, "--runs", 5, "--json", "--report", report).json
    command = html.unescape(re.search(r"<pre>epicross (.*)</pre>", report.read_text())[1])
    assert cli(*command.split()).json == first


def test_a_report_works_offline_on_a_phone_and_in_print(cli, titled, tmp_path):
    report = tmp_path / "page.html"
    cli("compare", titled, *QUICK["compare"], "--seed", 1, "--report", report)
    with browser_page(width=375, height=700) as (page, problems):
        page.goto(report.as_uri())
        assert page.title() == page.locator("h1").inner_text() == TITLE
        assert page.locator("h2").first.inner_text().startswith("Verdict: ")
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert page.evaluate("[...document.images].filter(i => i.naturalWidth).length") >= 4
        fraction = page.locator("mfrac").first
        top, low = (fraction.locator("> *").nth(n).bounding_box() for n in (0, 1))
        assert top["y"] + top["height"] <= low["y"]
        assert page.pdf().startswith(b"%PDF")
        assert problems == []


def test_a_result_in_a_notebook_is_escaped(titled):
    shown = epicross.show(titled)._repr_html_()
    assert html.escape(TITLE) in shown
    assert "<math" in shown


def test_plot_draws_on_the_axes_that_it_is_given(titled):
    result = epicross.compare(titled, checks="path", budget=1, seed=1)
    figure, axes = plt.subplots(1, 2)
    assert list(result.plot(axes)) == list(axes)
    assert figure_of(result.plot()) is not figure
    with pytest.raises(epicross.InputError, match="2 panels"):
        result.plot(axes[0])
    plt.close("all")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--plot", "figure.bmp"], ".png"),
        (["--report", "missing/page.html"], "does not exist"),
        (["--set", "beta"], "NAME=VALUE"),
        (["--set", "bta=1"], "Did you mean 'beta'?"),
        (["--tolerance", 2], "0.02 for 2%"),
        (["--budget", "nan"], "positive"),
        (["--checks", "paths"], "Did you mean 'path'?"),
        (["--critical", "gama"], "Did you mean 'gamma'?"),
        (["--engine", "ode"], "ssa"),
        (["--ensemble", "absent.csv"], "absent.csv"),
    ],
)
def test_bad_options_are_refused_before_any_work(cli, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    outcome = cli("compare", "textbook/sir", *arguments)
    assert (outcome.status, outcome.out, list(tmp_path.iterdir())) == (2, "", [])
    assert words in outcome.err


def test_a_line_list_is_saved_with_users_text_kept_as_text(cli, tmp_path):
    file, out = tmp_path / "sir.toml", tmp_path / "cases.csv"
    sir = epicross.load("textbook/sir", scale=0.1)
    sir.extended(infections={"disease": False, "=1+1": ["I"]}).save(file)
    outcome = cli("trace", file, "--engine", "mesa", "--seed", 1, "--out", out, "--json")
    saved = pd.read_csv(out)
    assert list(saved["infected"]) == pytest.approx(outcome.json["line_list"]["infected"])
    assert set(saved["infection"]) == {"'=1+1"}
