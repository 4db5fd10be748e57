import gzip
import io
import re
import unicodedata
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from epicross import EpicrossWarning, InputError
from epicross.model.tables import TableOptions, delimited, read_table

CLEAN = "ano,casos,incidência\n1980,72608,61.25\n1981,,0.5\n1983,86617,1068.125\n"
BRAZILIAN = CLEAN.replace(",", ";").replace(".", ",")
COLUMNS = {
    "ano": [1980, 1981, 1983],
    "casos": [72608, np.nan, 86617],
    "incidência": [61.25, 0.5, 1068.125],
}
ROWS = [[*COLUMNS], [1980, 72608, 61.25], [1981, None, 0.5], [1983, 86617, 1068.125]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(content, expect=(), headerless=False, **options):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "data.csv").write_bytes(data)
        return read_table("data.csv", TableOptions(**options), expect=expect, headerless=headerless)

    return read


SAVED = {
    "clean": CLEAN,
    "semicolons": BRAZILIAN,
    "thousands": BRAZILIAN.replace("72608", "72.608").replace("1068", "1.068"),
    "spaced thousands": BRAZILIAN.replace("72608", "72\u00a0608"),
    "quoted thousands": CLEAN.replace("72608", '"72,608"'),
    "quoted commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "tabs": BRAZILIAN.replace(";", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "declared": "sep=;\n" + BRAZILIAN,
    **{name: BRAZILIAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "decomposed": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title": "Tuberculose no Brasil, 1980-1983\n\n" + CLEAN,
    "padded title": "Casos;;\nPeríodo: 1980-1983;;\n;;\n" + BRAZILIAN,
    "comments": "# exported, 2024\n# " + CLEAN + "# the end\n",
    "empty rows": BRAZILIAN.replace("\n", "\n;;\n\n"),
    "empty columns": ";" + BRAZILIAN.replace("\n", ";;\n;"),
    "footer": BRAZILIAN + "Total;159225;\n\nFonte: Ministério da Saúde\n",
    "spaces and case": CLEAN.upper().replace(",", " , "),
    "units": CLEAN.replace("\n", "\n,(people),(per 100000)\n", 1),
    "one stray byte": "região, São Paulo\n".encode() + CLEAN.encode("cp1252"),
    "no accents": CLEAN.replace("ê", "e"),
    "NA": CLEAN.replace(",,", ",#N/D,"),
    "R": '"","ano","casos","incidência"\n'
    '"1",1980,72608,61.25\n"2",1981,NA,0.5\n"3",1983,86617,1068.125',
    "R table": '"ano" "casos" "incidência"\n'
    '"1" 1980 72608 61.25\n"2" 1981 NA 0.5\n"3" 1983 86617 1068.125',
    "joined files": CLEAN.replace("1983", "ano,casos,incidência\n1983"),
    "gzip": gzip.compress(CLEAN.encode()),
    "xlsx": workbook(data=ROWS),
    "xlsx with a title": workbook(data=[["Tuberculose"], [], *[[None, *row] for row in ROWS]]),
}  # fmt: skip


@pytest.mark.parametrize("expect", [(), ("ano", "casos")])
@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_table(table, way, expect):
    read = table(SAVED[way], expect)
    for name, values in COLUMNS.items():
        np.testing.assert_array_equal(read.numbers(name, missing=True), values)


def test_frames_and_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame(COLUMNS).astype({"casos": "Int64"}).set_index("ano")
    frame.to_parquet(tmp_path / "data.parquet")
    for source in (frame, frame.astype(str), tmp_path / "data.parquet"):
        for name, values in COLUMNS.items():
            np.testing.assert_array_equal(read_table(source).numbers(name, missing=True), values)


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)]
)
def test_a_doubtful_number_asks_for_the_mark(table, cell, point, comma):
    text = f"t;n\n1;7\n2;{cell}\n"
    with pytest.raises(
        InputError, match=rf"line 3: in the column 'n', '{cell}' .*\nPass --decimal"
    ):
        table(text).numbers("n")
    assert table(text, decimal="point").numbers("n")[1] == point
    assert table(text, decimal="comma").numbers("n")[1] == comma


def test_another_column_can_settle_the_mark(table):
    assert table("t;n\n0,5;1.234\n").numbers("n") == [1234]
    assert table("t;n\n0.5;1.234\n").numbers("n") == [1.234]


def test_between_commas_a_doubtful_point_is_taken_with_a_warning(table):
    with pytest.warns(EpicrossWarning, match="--decimal"):
        assert table("t,n\n1,1.234\n").numbers("n") == [1.234]


def test_a_dash_may_mean_zero(table):
    with pytest.warns(EpicrossWarning, match="Write 0"):
        assert np.isnan(table("t;n\n1;-\n").numbers("n", missing=True)).all()


def test_signs_and_percentages(table):
    assert table("t;n\n1;\u22122,5\n2;50%\n3;1,5E-03").numbers("n").tolist() == [-2.5, 0.5, 0.0015]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,n\n1,2\n\n2,many\n", "line 4: in the column 'n', 'many' is not a number"),
        ("t,n\n1,\n2,3\n", "line 2: in the column 'n', the value is missing"),
        ("t,n\n1,1e999\n", "infinite"),
        ("t;n\n1;0,5\n2;0.5\n", "line 3: .*\nThe decimal mark here is ','"),
        ("t,n\n1,0,5\n2,1,5\n", "line 2: the row has 3 cells"),
        ('t,n\n1,"2\n2,3\n3,4\n', "line 2: a quotation mark"),
        ("t,n,n\n1,2,3\n", "2 columns are called 'n'"),
        ("t,nn\n1,2\n", "no column 'n'\nDid you mean 'nn'"),
        ("t,n\n", "no rows"),
        ("", "no rows"),
        (b"\xd0\xcf\x11\xe0\0\0", "old or password-protected"),
        (b"PK\x03\x04 damaged", "not an Excel workbook"),
        (b"\x1f\x8b damaged", "gzip file is damaged"),
    ],
)
def test_what_is_refused(table, text, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        table(text, expect=["t", "n"]).numbers("n")


def test_bad_options_and_paths(table):
    with pytest.raises(InputError, match="Did you mean 'comma'"):
        table(CLEAN, decimal="coma")
    with pytest.raises(InputError, match="unknown encoding"):
        table(CLEAN, encoding="klingon")
    with pytest.raises(InputError, match=r"absent\.csv: cannot read"):
        read_table("absent.csv")


def test_another_code_page_is_pointed_out(table):
    with pytest.raises(InputError, match="--encoding"):
        table(CLEAN.encode("cp850")).column("incidência")
    assert table(CLEAN.encode("cp850"), encoding="cp850").column("incidência")


def test_exact_case_wins(table):
    read = table("S,s\n1,2\n")
    assert (read.numbers("S"), read.numbers("s")) == ([1], [2])


def test_sheets(table):
    other = [[*COLUMNS], [2000, 1, 2]]
    assert len(table(workbook(notes=[["read me"]], data=ROWS), expect=["casos"])) == 3
    with pytest.raises(InputError, match="sheets men, women\nPass --sheet"):
        table(workbook(men=ROWS, women=other), expect=["casos"])
    assert len(table(workbook(men=ROWS, women=other), sheet="Women")) == 1


@pytest.mark.parametrize(
    "cells",
    [
        ("2009-04-03", "2009-04-17"),
        ("2009/4/3", "2009/4/17"),
        ("03/04/2009", "17/04/2009"),
        ("4/3/09", "4/17/09"),
        ("03.04.2009 00:00", "17.04.2009 00:00"),
        ("3-Apr-09", "17-Apr-09"),
        ("April 3, 2009", "April 17th, 2009"),
        ("3 de abril de 2009", "17/abr/2009"),
        ("20090403", "20090417"),
        ("39906", "39920"),
        ("2009-W14-5", "2009-W16-5"),
    ],
)
def test_dates(table, cells):
    times = table("data;n\n{};1\n{};2\n".format(*cells)).times("data", "weeks")
    assert (times.values.tolist(), times.origin) == ([0, 2], "2009-04-03")


def test_dates_in_workbooks_and_frames(table):
    days = [date(2009, 4, 3), date(2009, 4, 5)]
    frame = pd.DataFrame({"day": pd.to_datetime(days)})
    for read in (
        table(workbook(data=[["day", "n"], *zip(days, "12", strict=True)])),
        read_table(frame),
    ):
        assert read.times("day", "day").values.tolist() == [0, 2]


def test_doubtful_dates_ask_for_the_order(table):
    text = "t,n\n03/04/2009,1\n03/05/2009,2\n"
    with pytest.raises(InputError, match=r"line 2: .*'03/04/2009' may be .*\nPass --date-order"):
        table(text).times("t", "day")
    assert table(text, date_order="dmy").times("t", "day").values[1] == 30
    assert table(text, date_order="mdy").times("t", "day").values[1] == 1
    with pytest.raises(InputError, match=r"line 3: .*'31/02/2009' is not a date"):
        table("t,n\n13/02/2009,1\n31/02/2009,2\n").times("t", "day")


@pytest.mark.parametrize(
    "cells", [("jan/2009", "mar/2009"), ("2009-01", "2009-03"), ("2009-01-31", "2009-03-31")]
)
def test_months_are_evenly_spaced(table, cells):
    assert table("t;n\n{};1\n{};2\n".format(*cells)).times("t", "month").values.tolist() == [0, 2]


def test_years_and_plain_times(table):
    years = table(CLEAN).times("ano", "month")
    assert (years.values.tolist(), years.origin) == (pytest.approx([0, 12, 36]), "1980")
    assert table("t,n\n1980,1\n").times("t", "day").origin is None
    with pytest.raises(InputError, match="time_unit"):
        table("t,n\n2009-04-03,1\n").times("t", "")


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("1 2\n2 3\n", ["1", "2"]),
        ("1.0,2.0\n2.0,3.0\n", ["1", "2"]),
        ("# a network\n007,2\n7,3\n", ["007", "7"]),
        ("Ana Lúcia;João\nJoão;Rui\n", ["Ana Lúcia", "João"]),
        ("ana,rui\n1,2\n2,ana\n", ["ana", "1", "2"]),
        ("ana,rui,0.5\nrui,eva,2\n", ["ana", "rui"]),
        ("Source,Target\nana,rui\n", ["ana"]),
        ("i,j\n1,2\n", ["1"]),
        ("a,b,w\nana,rui,0.5\n", ["ana"]),
    ],
)
def test_edge_lists(table, text, first):
    edges = table(text, expect=["source", "target"], headerless=True)
    assert edges.text(edges.columns[0]).tolist() == first


def test_netlogo(table):
    text = (
        '"BehaviorSpace results (NetLogo 6.4.0)"\n"sir.nlogo"\n"experiment"\n'
        '"01/02/2024 10:00:00:000 -0300"\n"min-pxcor","max-pxcor","min-pycor","max-pycor"\n'
        '"-16","16","-16","16"\n"[run number]","wrap?","[step]","S"\n"1","true","0","99"\n'
    )
    read = table(text, expect=["run number", "step", "S"])
    assert (read.numbers("run number"), read.numbers("step"), read.numbers("S")) == (1, 0, 99)


LONG = "run,time,S\n" + "".join(f"{n // 50},{n % 50 / 4},{n}\n" for n in range(1000))


def test_long_plain_tables_skip_the_careful_reader_but_keep_their_lines(table, monkeypatch):
    monkeypatch.setattr("epicross.model.tables.reading._from_rows", None)
    read = table("title\n" + LONG + "\n20,0,\n")
    np.testing.assert_array_equal(read.numbers("S", missing=True)[:-1], np.arange(1000))
    with pytest.raises(InputError, match="line 1004"):
        read.numbers("S")


def test_late_faults_in_long_tables(table):
    with pytest.raises(InputError, match=r"line 1002: .* 'x' is not a number"):
        table(LONG + "20,0,x\n").numbers("S")
    with pytest.raises(InputError, match="line 1002: the row has 4 cells"):
        table(LONG + "20,0,1,5\n")
    with pytest.raises(InputError, match="--decimal"):
        table("t;n\n" + "1;999\n" * delimited.SAMPLE_ROWS + "2;1.000\n").numbers("n")


@settings(max_examples=300, suppress_health_check=list(HealthCheck))
@given(st.binary(max_size=30) | st.text(',;\t "\n#-./019tn', max_size=40), st.booleans())
def test_any_content_is_read_or_explained(table, recwarn, content, headerless):
    try:
        read = table(content, ["t"], headerless)
        rows = {len(read), len(read.times(read.columns[0], "day").values)}
    except InputError as error:
        rows = {error.place.file}
    assert len(rows) == 1
