"""Runs the manual's commands and code, a page at a time, in an empty folder."""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import epicross

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r"^(?:<!-- (?P<note>[^\n]*) -->\n)?```(?P<kind>\w*)\n(?P<text>.*?)^```", re.M | re.S
)


def blocks(page):
    found = BLOCK.finditer(page.read_text(encoding="utf-8"))
    return [(b["note"] or "", b["kind"], b["text"]) for b in found if b["note"] != "not run"]


def commands(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("epicross ")]


def is_runnable(page):
    return any(
        kind == "python" or (kind == "sh" and commands(text)) for _, kind, text in blocks(page)
    )


def label(page):
    return str(page.relative_to(ROOT))


@pytest.mark.filterwarnings("ignore::epicross.EpicrossWarning")
@pytest.mark.parametrize("page", list(filter(is_runnable, PAGES)), ids=label)
def test_the_page_runs(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for note, kind, text in blocks(page):
        if named := re.match(r"file: (\S+)", note) or re.match(r"# (\S+\.toml)\n", text):
            Path(named[1]).write_text(text, encoding="utf-8")
        elif kind == "python":
            exec(compile(text, label(page), "exec"), namespace)
        elif kind == "sh":
            for arguments in commands(text):
                outcome = cli(*arguments)
                assert outcome.status == 0, f"epicross {arguments}\n{outcome.out}{outcome.err}"
    plt.close("all")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in epicross.__all__ if f"`{name}" not in reference] == []


def test_the_examples_in_public_docstrings_hold():
    homes = {getattr(getattr(epicross, name), "__module__", None) for name in epicross.__all__}
    results = [
        doctest.testmod(importlib.import_module(home)) for home in sorted(filter(None, homes))
    ]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0
