"""Sound files that are awkward: they are read, or the column and the cause are named."""

import copy
import csv
import datetime
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P
from pyarrow import feather, parquet

import causal_notebooks as cn
from causal_notebooks.files import request, statistical

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
AWKWARD = Path(__file__).parent / "samples" / "awkward.RData"
HOURS = [2, 26, 50]


def hours(column):
    return (column / pd.Timedelta(hours=1)).tolist()


def test_awkward_r_columns():
    wanted = ["y", "series", "group", "with_na", "sex", "job", "far", "stay", "town"]
    table = cn.read_table(AWKWARD, sheet="t", columns=wanted, labels="text")
    assert hours(table.pop("stay")) == HOURS
    assert table.pop("far").dropna().dt.year.tolist() == [1500, 9999]
    assert table.astype(object).where(table.notna(), None).to_dict("list") == {
        "y": [1.5, 2.5, 3.5],
        "series": [10, 20, 30],
        "group": ["a", None, "b"],
        "with_na": ["x", None, "x"],
        "sex": ["Male", "Female", None],
        "job": ["clerk", "nurse", None],
        "town": ["Genève", "北", None],
    }


def test_faults_in_r_columns_are_named():
    with pytest.warns(UserWarning, match="'endless'.*inf is not one"):
        cn.read_table(AWKWARD, sheet="t", columns="endless")
    for name in ("nested", "pair"):
        with pytest.raises(cn.InputError, match=f"'{name}' holds a list or matrix"):
            cn.read_table(AWKWARD, sheet="t", columns=name)
    with pytest.raises(cn.InputError, match="More than one column is named 'y'"):
        cn.read_table(AWKWARD, sheet="repeated")
    assert cn.read_table(AWKWARD, sheet="repeated", columns="x")["x"].tolist() == [3, 4]


def formatted(folder, kind, values, display):
    path = str(folder / f"a.{kind}")
    write = getattr(pyreadstat, f"write_{kind}")
    write(pd.DataFrame({"t": np.array(values, float)}), path, variable_format={"t": display})
    return path


@pytest.mark.parametrize(
    "kind, display, hour",
    [
        ("sav", "DTIME11", 3600),
        ("sav", "TIME8", 3600),
        ("xport", "TIME8.", 3600),
        ("xport", "HHMM5.", 3600),
        ("dta", "%tcHH:MM:SS", 3_600_000),
    ],
)
def test_a_duration_does_not_wrap(tmp_path, kind, display, hour):
    path = formatted(tmp_path, kind, np.multiply([-3, *HOURS], hour), display)
    assert hours(cn.read_table(path)["t"]) == [-3, *HOURS]


@pytest.mark.parametrize(
    "kind, display, count",
    [
        ("dta", "%tdDD/NN/CCYY", 21915),
        ("dta", "%-tdMonth_dd,_CCYY", 21915),
        ("dta", "%dM_d,_CY", 21915),
        ("dta", "%tcCCYY-NN-DD_HH:MM", 21915 * 86_400_000),
        ("dta", "%tcHH:MM", 21915 * 86_400_000),
        ("dta", "%tmMon_CCYY", 720),
        ("xport", "MONYY7.", 21915),
        ("xport", "DTDATE9.", 21915 * 86_400),
        ("sav", "MOYR8", (datetime.date(2020, 1, 1) - datetime.date(1582, 10, 14)).days * 86_400),
    ],
)
def test_a_date_in_any_display_format(tmp_path, kind, display, count):
    found = cn.read_table(formatted(tmp_path, kind, [count, np.nan], display))["t"]
    assert found.tolist() == [pd.Timestamp("2020-01-01"), pd.NaT]


def test_an_impossible_date_draws_a_warning_whose_advice_works(tmp_path):
    path = formatted(tmp_path, "dta", [21915, 99_999_999], "%td")
    with pytest.warns(UserWarning, match="'t'.*99999999.*missing_values="):
        assert cn.read_table(path)["t"].tolist() == [21915, 99_999_999]
    assert cn.read_table(path, missing_values=99_999_999)["t"][0] == pd.Timestamp("2020-01-01")


def durations_in(path, number_format, last="NA"):
    rows = [["id", "stay"], *([k, h / 24] for k, h in enumerate(HOURS)), [3, last]]
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
            book.active.cell(book.active.max_row, 2).number_format = number_format
    elif path.suffix == ".xls":
        page, style = (book := xlwt.Workbook()).add_sheet("a"), xlwt.easyxf("", number_format)
        for r, (first, second) in enumerate(rows):
            page.write(r, 0, first)
            page.write(r, 1, second, style)
    else:
        (book := OpenDocumentSpreadsheet()).spreadsheet.addElement(page := Table(name="a"))
        for row in rows:
            page.addElement(line := TableRow())
            for value in row:
                timed = isinstance(value, float)
                stored = (
                    {"valuetype": "time", "timevalue": f"PT{value * 24:.0f}H00M00S"}
                    if timed
                    else {}
                )
                line.addElement(cell := TableCell(**stored))
                cell.addElement(P(text=str(value)))
    book.save(str(path))
    return path


@pytest.mark.parametrize("name", ["a.xlsx", "a.xls", "a.ods"])
@pytest.mark.parametrize("number_format", ["[h]:mm", "h:mm:ss"])
def test_a_spreadsheets_durations(tmp_path, name, number_format):
    stay = cn.read_table(durations_in(tmp_path / name, number_format))["stay"]
    assert hours(stay[:3]) == HOURS and pd.isna(stay[3])
    with pytest.raises(cn.InputError, match="'stay'.*'ages' in row 5"):
        cn.read_table(durations_in(tmp_path / name, number_format, last="ages"))


def test_a_last_row_of_uncalculated_formulas_is_not_lost(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1, 2], [3, 4], ["=A3+1", "=B3+1"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(cn.InputError, match="never calculated, in row 4"):
        cn.read_table(tmp_path / "a.xlsx")


@pytest.mark.parametrize("version", [5, 8])
def test_each_data_set_of_a_transport_file(tmp_path, monkeypatch, version):
    monkeypatch.setattr(statistical, "PIECE", 160)
    monkeypatch.setattr(statistical, "COLUMNS_AT_ONCE", 1)
    tables = {"A": pd.DataFrame({"x": [1.0, 2, 3]}), "B": pd.DataFrame({"u": [4.0], "v": ["w"]})}
    path, content = tmp_path / "a.xpt", b""
    for name, table in tables.items():
        pyreadstat.write_xport(table, str(path), table_name=name, file_format_version=version)
        content += path.read_bytes()[240 * bool(content) :]
    path.write_bytes(content)
    with pytest.raises(cn.InputError, match="'A', 'B'.*sheet="):
        cn.read_table(path)
    for name, table in tables.items():
        assert cn.read_table(path, sheet=name).to_dict("list") == table.to_dict("list")


@pytest.fixture
def old_stata(tmp_path):
    def old_stata(raw):
        table = pd.DataFrame({"y": [1], "town": ["Q" * len(raw)]})
        table.to_stata(path := tmp_path / "a.dta", version=117, write_index=False)
        path.write_bytes(path.read_bytes().replace(b"Q" * len(raw), raw))
        return path

    return old_stata


@pytest.mark.parametrize("encoding", ["latin-1", "Latin_1", "utf8", "UTF_8", "mac_roman", "cp850"])
def test_any_spelling_of_an_encoding(old_stata, encoding):
    assert (
        cn.read_table(old_stata("Ávila".encode(encoding)), encoding=encoding)["town"][0] == "Ávila"
    )


def test_a_wrong_encoding_names_its_column_and_spares_the_others(old_stata):
    path = old_stata("Ávila".encode())
    assert cn.read_table(path)["town"][0] == "Ávila"
    assert cn.read_table(path, columns="y", encoding="ascii")["y"][0] == 1
    with pytest.raises(cn.InputError, match="'town' is not ascii.*encoding="):
        cn.read_table(path, encoding="ascii")
    with pytest.raises(cn.InputError, match="not a known encoding"):
        cn.read_table(path, encoding="western")


def test_our_own_failure_is_not_called_damage(old_stata, monkeypatch):
    monkeypatch.setattr(statistical, "_stored", lambda *_: {}["width"])
    with pytest.raises(cn.InputError, match="KeyError.*may be sound"):
        cn.read_table(old_stata(b"Ely"))


def write_stream(table, path):
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_stream(str(path), table.schema, options=options) as stream:
        stream.write_table(table, max_chunksize=100)


ARROW_WRITERS = [parquet.write_table, feather.write_feather, write_stream]


PEAK_MEMORY = """
import sys, pyarrow, causal_notebooks as cn
for path in sys.argv[1:]:
    assert cn.read_table(path, columns=["c9", "c3"]).iloc[0].tolist() == [9, 3]
    assert cn.read_table(path, columns="month")["month"].dtype == "period[M]"
print(pyarrow.default_memory_pool().max_memory())
"""


def test_only_wanted_arrow_columns_are_loaded(tmp_path):
    wide = pa.table({f"c{k}": np.full(20_000, k) for k in range(50)})
    wide = wide.append_column("month", pa.array(pd.array(["2020-01"] * 20_000, "period[M]")))
    paths = [tmp_path / write.__name__ for write in ARROW_WRITERS]
    for write, path in zip(ARROW_WRITERS, paths):
        write(wide.append_column("c0", wide["c1"]), path)
    done = subprocess.run([sys.executable, "-c", PEAK_MEMORY, *paths], capture_output=True)
    assert not done.returncode and int(done.stdout) < wide.nbytes / 3, done.stderr


@pytest.mark.parametrize("write", [*ARROW_WRITERS, None])
def test_the_limit_on_cells_counts_the_wanted_columns(tmp_path, monkeypatch, write):
    table, path = pd.DataFrame({"a": np.arange(500.0), "b": 1.0, "c": 2.0}), tmp_path / "a"
    write(pa.table(table), path) if write else pyreadstat.write_xport(table, str(path))
    monkeypatch.setattr(request, "MAX_CELLS", 1000)
    with pytest.raises(cn.InputError, match="limit of 1,000 cells"):
        cn.read_table(path)
    assert len(cn.read_table(path, columns="a")) == 500


@pytest.mark.filterwarnings("ignore:.*(V1|version 1)")
def test_the_first_feather_format_and_two_levels_of_names(tmp_path):
    table = pd.DataFrame({"d": [0, 0, 1], "y": [1.0, 3, 5]})
    feather.write_feather(table, tmp_path / "a", version=1)
    assert cn.read_table(tmp_path / "a", columns="y")["y"].tolist() == [1, 3, 5]
    table.groupby("d").agg(["mean", "sum"]).to_parquet(tmp_path / "b")
    assert cn.read_table(tmp_path / "b").to_numpy().tolist() == [[2, 4, 0], [5, 5, 1]]


def test_a_long_quoted_cell_is_read(tmp_path):
    essay, limit = ("word " * 20 + "\n") * 1500 + "end", csv.field_size_limit()
    (tmp_path / "a.csv").write_text("y,note\n" + "1,a\n" * 400 + f'2,"{essay}"\n3,b\n')
    assert cn.read_table(tmp_path / "a.csv")["note"].tolist()[-2:] == [essay, "b"]
    assert csv.field_size_limit() == limit


def test_copies_of_a_table_share_its_value_codes(tmp_path):
    pd.DataFrame({"a": [0, 1]}).to_stata(tmp_path / "a.dta", value_labels={"a": {0: "n", 1: "y"}})
    table = cn.read_table(tmp_path / "a.dta")
    assert copy.deepcopy(table)["a"].attrs["value_codes"] is table.attrs["value_codes"]
    assert b"causal_notebooks" not in pickle.dumps(table)
    assert pickle.loads(pickle.dumps(table)).attrs == {"value_codes": {"a": {"n": 0, "y": 1}}}
