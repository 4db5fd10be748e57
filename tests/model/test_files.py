import unicodedata
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from epicross import EpicrossWarning, InputError, load
from epicross.model import limits

SIR = """\
format = 1
title = "Gripe em São Paulo"
until = 60

[initial]
S = 990
I = 10

[parameters]
beta = 0.5
gamma = 1e-1

[transitions]
"infecção" = { from = "S", to = "I", hazard = "beta*I/(S + I)" }

[transitions.recovery]
from = "I"
hazard = "gamma - 0"

[[changes]]
at = 5
set = { beta = 0.2 }

[[changes]]
at = 9
set = { gamma = 0.3 }

[marks]
beta = "printed"
gamma = "chosen"
"""


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sir.toml").write_text(SIR, encoding="utf-8")


def loaded(content, name="mine.toml"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return load(name)


def refusal(content):
    with pytest.raises(InputError) as caught:
        loaded(content)
    return caught.value


SAVED = {
    **{name: SIR.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "crlf": SIR.replace("\n", "\r\n"),
    "cr": SIR.replace("\n", "\r"),
    "decomposed accents": unicodedata.normalize("NFD", SIR),
    "bare accented key": SIR.replace('"infecção"', "infecção"),
    "code fence": f"```toml\n{SIR}```\n",
    "typeset minus": SIR.replace("1e-1", "1e\u22121"),
    "typeset quotes": SIR.replace('"gamma - 0"', "“gamma - 0”"),
    "no-break spaces": SIR.replace(" = ", "\u00a0=\u00a0"),
    "zero-width space": SIR.replace("beta = 0.5", "beta\u200b = 0.5"),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_scenario(way):
    assert loaded(SAVED[way]) == load("sir.toml")


def test_notepads_extra_suffix():
    assert loaded(SIR, "mine.toml.txt") == load("sir.toml")


def test_greek_names_need_no_quotes():
    assert loaded(SIR.replace("beta", "β")).parameters["β"] == 0.5


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("beta = 0.5", "beta = 0,5", 10, "with a point, not a comma"),
        ("beta = 0.5", 'beta = "0,5"', 10, "with a point, not a comma"),
        ("beta = 0.2", "beta = 0,2", 22, "with a point, not a comma"),
        ("beta = 0.5", "beta = .5", 10, "digit on each side"),
        ("beta = 0.5", "beta = 50%", 10, "0.3 for 30%"),
        ("beta = 0.5", "beta = 1/2", 10, "expressions in quotes"),
        ("beta = 0.5", "beta = nan", 10, "not a finite number"),
        ("beta = 0.5", 'beta = "9^9^9^9"', 10, "not a finite number"),
        ("S = 990", "S = 1.000.000", 6, "nothing between thousands"),
        ("I = 10", "S = 10", 7, "already set"),
        ("until", "untill", 3, "Did you mean 'until'"),
        ("[parameters]", "[Parameters]", 9, "Did you mean 'parameters'"),
        ("beta*I", "bta*I", 14, "Did you mean 'beta'"),
        ('to = "I"', 'too = "I"', 14, "Did you mean 'to'"),
        ('from = "I"', 'from = "i"', 17, "Did you mean 'I'"),
        ("gamma - 0", "gamma - 1", 16, "negative"),
        ("gamma = 0.3", "gama = 0.3", 26, "Did you mean 'gamma'"),
    ],
)
def test_errors_quote_the_line(old, new, line, message):
    text = SIR.replace(old, new)
    error = refusal(text)
    assert message in str(error)
    assert str(error).startswith(f"mine.toml, line {line}")
    assert text.split("\n")[line - 1] in str(error)


def test_a_count_with_a_point_between_thousands_warns():
    with pytest.warns(EpicrossWarning, match=r"read as 9\.9\. .* write 9900"):
        loaded(SIR.replace("990", "9.900"))


def test_extends_overrides_adds_and_removes():
    child = loaded(
        'extends = "sir.toml"\nchanges = []\n[initial]\nR = 0\n[parameters]\nbeta = 2\n'
        '[transitions]\n"infecção" = false\nrecovery = { from = "I", to = "R", rate = 1 }'
    )
    assert dict(child.initial) == {"S": 990, "I": 10, "R": 0}
    assert dict(child.parameters) == {"beta": 2, "gamma": 0.1}
    assert child.to_dict()["transitions"] == {"recovery": {"from": "I", "to": "R", "rate": 1}}
    assert dict(child.marks) == {"gamma": "chosen"}
    assert not child.timetable


def test_extends_is_relative_to_the_file_and_takes_catalogue_names():
    Path("inner").mkdir()
    assert loaded('extends = "../sir.toml"', "inner/mine.toml") == load("sir.toml")
    assert loaded('extends = "textbook/sir"') == load("textbook/sir")


@pytest.mark.parametrize(
    ("child", "file", "line"),
    [
        ('[parameters]\nbeta = "x"', "mine.toml", 3),
        ('parameters = { beta = "x" }', "mine.toml", 2),
        ('[transitions]\nrecovery = { from = "I", hazard = "x" }', "mine.toml", 3),
        ("[[changes]]\nat = 1\nset.x = 1", "mine.toml", 4),
        ("changes = [{ at = 1, set = { x = 1 } }]", "mine.toml", 2),
        ("[parameters]\nx = false", "mine.toml", 3),
        ("[parameters]\ngamma = false\n[transitions]\nx = { to = 'S', rate = 1 }", "sir.toml", 18),
    ],
)
def test_errors_name_the_file_that_gave_the_entry(child, file, line):
    place = refusal(f'extends = "sir.toml"\n{child}').place
    assert (place.file, place.line) == (file, line)


def test_cycles_and_long_chains():
    assert "leads back to this file" in str(refusal('extends = "mine.toml"'))
    for number in range(limits.EXTENDS_CHAIN):
        Path(f"{number}.toml").write_text(f'extends = "{number + 1}.toml"')
    Path(f"{limits.EXTENDS_CHAIN}.toml").write_text(SIR, encoding="utf-8")
    assert load("1.toml") == load("sir.toml")
    with pytest.raises(InputError, match="more than 20 files"):
        load("0.toml")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        pytest.param(b"#" * (limits.FILE_BYTES + 1), "limit of 10 MB", id="large"),
        pytest.param("x = " + "[" * 5000, "nested|not valid TOML", id="deep"),
        pytest.param("until = " + "9" * 5000, "too long", id="digits"),
        pytest.param('title = "' + '\\"' * 100_000, "not valid TOML", id="quotes"),
        pytest.param('extends = "' + "a" * 5000 + '"', "no file or catalogue", id="name"),
        (b"", "'initial' is missing"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        ('extends = "textbook/sier"', "Did you mean 'textbook/s"),
    ],
)
def test_other_refusals(content, message):
    with pytest.raises(InputError, match=message):
        loaded(content)


def test_what_is_no_scenario():
    for source in (".", "a\0b", {"initial": {}}):
        with pytest.raises(InputError):
            load(source)


VALUES = [
    "0",
    "-1",
    "inf",
    '""',
    '"S"',
    "[]",
    "[[]]",
    "{}",
    "{ a = 1 }",
    "true",
    "false",
    "2020-01-01",
]


@settings(max_examples=300, suppress_health_check=list(HealthCheck))
@given(st.data())
def test_any_damage_loads_or_is_explained(data):
    lines = SIR.split("\n")
    number = data.draw(st.integers(0, len(lines) - 1))
    key = lines[number].partition(" =")[0]
    keys = st.sampled_from([key, "initial", "marks", "claims", "changes", "extends", "transitions"])
    assignments = st.builds("{} = {}".format, keys, st.sampled_from(VALUES))
    lines[number] = data.draw(assignments | st.text(max_size=8))
    text = "\n".join(lines)
    if data.draw(st.booleans()):
        text = f'extends = "sir.toml"\n{lines[number]}'
    try:
        place = loaded(text).name
    except InputError as error:
        place = error.place.file
    assert place in ("mine.toml", "sir.toml")
