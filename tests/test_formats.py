"""Random tables in every format and dialect; spreadsheets; value labels."""

import csv
import io
import json
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata
import xlsxwriter
import xlwt
from numpy.testing import assert_allclose
from pyarrow import parquet

import causal_notebooks as cn
from causal_notebooks.app.cli import main
from causal_notebooks.files import layout as dialect
from causal_notebooks.files import text as blocks

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore::causal_notebooks.InferenceWarning"
)
WORDS = [
    "Ely",
    "São Paulo",
    "a, b",
    "a; b",
    'the "old" mill',
    '12" pipe',
    "two\nlines",
    "x|y",
    "北",
]


def random_table(rng, words=WORDS):
    n = int(rng.integers(5, 80))
    columns = {
        "count": rng.integers(-5000, 5000, n),
        "flag": rng.integers(0, 2, n),
        "amount": rng.normal(size=n) * 10.0 ** rng.integers(-8, 9, n),
        "price": rng.lognormal(6, 2, n).round(2),
        "gappy": np.where(rng.random(n) < 0.3, np.nan, rng.normal(size=n).round(3)),
        "town": rng.choice(words, n),
        "day": pd.Timestamp("1999-12-25") + pd.to_timedelta(rng.integers(0, 9000, n), "D"),
    }
    return pd.DataFrame(columns)[list(rng.permutation(list(columns)))]


def assert_same_values(found, expected, rtol=0):
    assert list(found) == list(expected)
    for name, column in expected.items():
        if column.dtype.kind in "if":
            assert found[name].dtype.kind in "if"
            assert_allclose(found[name], column, rtol=rtol)
        else:
            assert found[name].tolist() == column.tolist()


@pytest.mark.parametrize("seed", range(80))
def test_a_random_table_in_a_random_dialect(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    monkeypatch.setattr(blocks, "BLOCK_BYTES", pick(100, 700, 1 << 20))
    table, delimiter, ending = random_table(rng), pick(*",;\t|"), pick("\n", "\r\n", "\r")
    marks = str.maketrans(*pick((".", "."), (".,", ",."), (".,", ", "), (",", "'")))
    price, gap = pick("{}", "{:,.2f}", "${:,.2f}"), pick("", "NA", ".", "#N/A", "nan")
    written = table.assign(
        amount=[repr(value).translate(marks) for value in table["amount"]],
        price=[price.format(value).translate(marks) for value in table["price"]],
        gappy=[gap if np.isnan(v) else repr(v).translate(marks) for v in table["gappy"]],
        day=table["day"].dt.strftime(pick("%Y-%m-%d", "%d %b %Y", "%Y/%m/%d %H:%M")),
    )
    rows = [list(written), *written.to_numpy().tolist()]
    rows.insert(int(rng.integers(2, len(rows))), pick([], [""] * 7))
    rows = pick([], [["Wages, 2024"], []], [["Year", "2024"]]) + rows
    quoting, buffer = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), io.StringIO()
    for row in rows:  # Written with both line ends, so that either one draws quotation marks.
        csv.writer(line := io.StringIO(), delimiter=delimiter, quoting=quoting).writerow(row)
        buffer.write(line.getvalue()[:-2] + ending)
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32")
    (tmp_path / "a.csv").write_bytes(buffer.getvalue().encode(encoding))
    columns = pick(None, list(rng.choice(list(table), 3, replace=False)))
    assert_same_values(
        cn.read_table(tmp_path / "a.csv", columns=columns), table[columns or list(table)]
    )


@pytest.mark.parametrize("delimiter", [",", " "])
def test_arrow_splits_as_the_slow_scan_does_or_declines(delimiter):
    rng, taken = np.random.default_rng(0), 0
    layout = blocks.Layout(1, ["a", "b"], 2, [], [["1", "2"]])
    splitter = blocks.Splitter(layout, delimiter, True, 2, [0, 1])
    cells = [
        "1",
        "1",
        "x",
        "x",
        "",
        " ",
        '"',
        '"a"',
        '"a,b"',
        ' "a"',
        'a"',
        '"a',
        '""',
        '"a"b',
        '"a\nb"',
    ]
    for _ in range(1000):
        lines = [
            delimiter.join(rng.choice(cells, 2)) + rng.choice(["\n", "\r\n", "\r"])
            for _ in range(rng.integers(1, 4))
        ]
        raw = "".join(lines).encode()
        if quick := blocks.split_quickly(splitter, memoryview(raw)):
            slow, taken = blocks.split_slowly(splitter, raw, 2), taken + 1
            assert (quick.lines, list(quick.offsets), b"") == (
                slow.lines,
                list(slow.offsets),
                slow.rest,
            )
            for ours, plain in zip(quick.columns, slow.columns):
                tidy = [
                    [(cell or "").strip() for cell in each.to_pylist()] for each in (ours, plain)
                ]
                assert tidy[0] == tidy[1], raw
    assert taken > 100


def test_a_line_by_itself_splits_as_the_csv_module_does():
    rng = np.random.default_rng(0)
    for _ in range(200):
        row = list(rng.choice(["", "a", "a,b", 'a "b"', '"'], 4))
        csv.writer(line := io.StringIO()).writerow(row)
        assert dialect.split_line(line.getvalue(), ",") == row


def to_xls(table, path):
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    day = xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for r, row in enumerate([list(table), *table.to_numpy(object).tolist()]):
        for c, cell in enumerate(row):
            if not pd.isna(cell):
                sheet.write(r, c, cell, *[day] * isinstance(cell, pd.Timestamp))
    book.save(path)


WRITERS = {
    "a.xlsx": lambda t, path: t.to_excel(path, index=False, engine="openpyxl", startcol=2),
    "b.xlsx": lambda t, path: t.to_excel(path, index=False, engine="xlsxwriter", startrow=3),
    "a.xls": to_xls,
    "a.ods": lambda t, path: t.to_excel(path, index=False, startrow=1, startcol=1),
    "a.dta": lambda t, path: t.to_stata(path, write_index=False, version=118),
    "a.dta.gz": lambda t, path: t.to_stata(path, write_index=False, version=114),
    "a.sav": pyreadstat.write_sav,
    "a.zsav": lambda t, path: pyreadstat.write_sav(t, path, compress=True),
    "a.por": pyreadstat.write_por,
    "a.xpt": pyreadstat.write_xport,
    "a.rds": lambda t, path: rdata.write_rds(path, t),
    "a.RData": lambda t, path: rdata.write_rda(path, {"t": t, "note": "x"}),
    "a.parquet": lambda t, path: t.to_parquet(path),
    "a.feather": lambda t, path: t.to_feather(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_random_tables_in_every_format(tmp_path, name):
    for seed in range(3):
        plain = name in ("a.por", "a.dta.gz")
        table = random_table(np.random.default_rng(seed), ["Ely", "a, b"] if plain else WORDS)
        if name in ("a.rds", "a.RData"):  # rdata writes no dates; R itself does, below.
            table = table.drop(columns="day").astype({"town": object})
        table = table.rename(columns=str.upper)
        WRITERS[name](table, str(tmp_path / name))
        # These writers keep 16 digits, or store numbers in base 30.
        rtol = {"xlsx": 1e-15, "por": 1e-12}.get(name.split(".")[-1], 0)
        assert_same_values(cn.read_table(tmp_path / name), table, rtol)
        unnamed = shutil.copy(tmp_path / name, tmp_path / "no suffix")
        some = ["TOWN", "COUNT"]
        assert_same_values(cn.read_table(unnamed, columns=some), table[some])


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_refused(tmp_path, name):
    WRITERS[name](pd.DataFrame({"A": np.arange(300) / 7}), str(path := tmp_path / name))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4 | 1])
    with pytest.raises(cn.InputError):
        cn.read_table(path)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_what_r_itself_writes(tmp_path):
    script = """
    t <- data.frame(n = c(1L, NA), ok = c(TRUE, NA), s = c("NA", NA), f = factor(c("b", NA)),
                    day = as.Date(c("2024-03-25", NA)), at = .POSIXct(c(60, NA), "UTC"))
    t$job <- structure(c(1, 2), labels = c(clerk = 1, nurse = 2), class = "haven_labelled")
    t$z <- scale(c(1, 3), scale = FALSE)
    class(t) <- c("tbl_df", "tbl", "data.frame")
    saveRDS(t, "a.rds", compress = "xz"); u <- t; save(t, u, file = "a.RData"); saveRDS(1, "b.rds")
    """
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    with pytest.raises(cn.InputError, match="'t', 'u'.*sheet="):
        cn.read_table(tmp_path / "a.RData")
    with pytest.raises(cn.InputError, match="no table"):
        cn.read_table(tmp_path / "b.rds")
    days = [pd.Timestamp("2024-03-25"), pd.Timestamp("1970-01-01 00:01")]
    for table in (
        cn.read_table(tmp_path / "a.rds"),
        cn.read_table(tmp_path / "a.RData", sheet="u"),
    ):
        assert table.iloc[0].tolist() == [1, True, "NA", "b", *days, "clerk", -1]
        assert table.iloc[1].isna().tolist() == [True] * 6 + [False] * 2


@pytest.mark.parametrize(
    "name, module", [("a.rds", "rdata"), ("a.xls", "xlrd"), ("a.sav", "pyreadstat")]
)
def test_a_missing_library_names_the_extra(tmp_path, monkeypatch, name, module):
    WRITERS[name](pd.DataFrame({"a": [1.0]}), str(tmp_path / name))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(cn.InputError, match=rf"{module}.*causal-notebooks\[files\]"):
        cn.read_table(tmp_path / name)


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_feather])
@pytest.mark.parametrize("ids", [[5, 3, 9], pd.RangeIndex(3)])
def test_a_named_index_is_a_column(tmp_path, write, ids):
    write(pd.DataFrame({"y": [1, 2, 3]}, pd.Index(ids, name="id")), tmp_path / "a")
    for columns in (None, ["y", "id"], ["id"]):
        assert cn.read_table(tmp_path / "a", columns=columns)["id"].tolist() == list(ids)


def test_numbers_as_column_names_survive_parquet(tmp_path):
    (table := pd.DataFrame(np.eye(2))).to_parquet(tmp_path / "a")
    assert_same_values(cn.read_table(tmp_path / "a", columns=[1]), table[[1]])


@pytest.mark.parametrize("unit", ["td", "tw", "tm", "tq", "th", "ty"])
def test_stata_dates_agree_with_pandas(tmp_path, unit):
    table = pd.DataFrame({"day": pd.to_datetime(["1955-11-05", None, "2024-08-25"])})
    table.to_stata(tmp_path / "a.dta", convert_dates={"day": unit}, write_index=False)
    assert_same_values(cn.read_table(tmp_path / "a.dta"), pd.read_stata(tmp_path / "a.dta"))


def test_long_ids_with_gaps_stay_apart_in_parquet(tmp_path):
    parquet.write_table(pa.table({"id": [2**60, None, 2**60 + 1]}), tmp_path / "a")
    assert cn.read_table(tmp_path / "a")["id"].dropna().tolist() == [2**60, 2**60 + 1]


@pytest.fixture
def sheet(tmp_path):
    def sheet(rows, merge=None, **cells):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for place, value in cells.items():
            book.active[place] = value
        if merge:
            book.active.merge_cells(merge)
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return sheet


SMALL = [["a", "b"], [1.125, 1], [2, 2], [3, 3]]


def test_stored_numbers_ignore_the_decimal_mark(sheet):
    path = sheet(SMALL, A3="2,500")
    with pytest.raises(cn.InputError, match="'2,500' in row 3.*decimal="):
        cn.read_table(path)
    assert cn.read_table(path, decimal=",")["a"].tolist() == [1.125, 2.5, 3]
    assert cn.read_table(path, text_columns="a")["a"].tolist() == ["1.125", "2,500", "3"]
    assert cn.read_table(sheet(SMALL, A3="2,500", B2="0,5"), columns="a")["a"][1] == 2.5


@pytest.mark.parametrize(
    "cells, message",
    [
        ({"A3": "#DIV/0!"}, "'#DIV/0!' in row 3"),
        ({"A3": "=B3*2"}, "never calculated, in row 3"),
        ({"XFD1048576": " "}, "1,048,576 rows and 16,384 columns.*stray"),
    ],
)
def test_a_faulty_sheet_names_its_fault(sheet, cells, message):
    with pytest.raises(cn.InputError, match=message):
        cn.read_table(sheet(SMALL, **cells))


def test_an_error_cell_can_be_a_gap_or_lie_in_an_unused_column(sheet):
    path = sheet(SMALL, A3="#DIV/0!", A4="#N/A")
    assert cn.read_table(path, missing_values="#DIV/0!")["a"].count() == 1
    assert cn.read_table(path, columns="b")["b"].tolist() == [1, 2, 3]


def test_formulas_count_only_if_they_were_calculated(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        page = book.add_worksheet()
        page.write_row(0, 0, ["done", "undone"])
        for row in (0, 1):
            page.write_formula(row + 1, 0, f"={row}", value=row)
            page.write_formula(row + 1, 1, "=1+1")
    assert cn.read_table(tmp_path / "a.xlsx", columns="done")["done"].tolist() == [0, 1]
    with pytest.raises(cn.InputError, match="'undone'.*never calculated"):
        cn.read_table(tmp_path / "a.xlsx")


def test_errors_show_in_xls(tmp_path):
    page = (book := xlwt.Workbook()).add_sheet("data")
    page.write(0, 0, "a")
    page.write(1, 0, 1)
    page.row(2).set_cell_error(0, "#DIV/0!")
    book.save(str(tmp_path / "a.xls"))
    with pytest.raises(cn.InputError, match="'#DIV/0!' in row 3"):
        cn.read_table(tmp_path / "a.xls")


@pytest.mark.parametrize(
    "row, cell, message",
    [
        ("", 'o:value-type="string" o:string-value=""><x:p>#REF!</x:p', "'#REF!' in row 4"),
        ("", 't:formula="of:=1"><x:s/', "never calculated"),
        ('t:number-rows-repeated="999999"', 't:number-columns-repeated="999"><x:p>1</x:p', "limit"),
    ],
)
def test_faults_show_in_ods(tmp_path, row, cell, message):
    spaces = zip("otx", ("office", "table", "text"))
    names = " ".join(
        f'xmlns:{k}="urn:oasis:names:tc:opendocument:xmlns:{v}:1.0"' for k, v in spaces
    )
    rows = [
        ("", "><x:p>a</x:p"),
        ('t:number-rows-repeated="2"', 'o:value-type="float" o:value="1"><x:p>1</x:p'),
        (row, cell),
    ]
    body = "".join(
        f"<t:table-row {r}><t:table-cell {c}></t:table-cell></t:table-row>" for r, c in rows
    )
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("content.xml", f'<t:table {names} t:name="s">{body}</t:table>')
    with pytest.raises(cn.InputError, match=message):
        cn.read_table(tmp_path / "a.ods")


def test_merged_cells_totals_and_a_sheet_of_notes(sheet):
    rows = [["town", "y"], ["Ely", 1], [None, 2], ["Rye", 3], ["Total", "=SUM(B2:B4)"]]
    book = openpyxl.load_workbook(path := sheet(rows, merge="A2:A3"))
    book.create_sheet("Read me", 0).append(["Our survey"])
    book.save(path)
    with pytest.warns(UserWarning, match="'Total'"):
        assert cn.read_table(path).to_dict("list") == {
            "town": ["Ely", "Ely", "Rye"],
            "y": [1, 2, 3],
        }


def trial():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(20, 60, 200), "job": rng.integers(1, 4, 200)})
    data["d"] = rng.integers(0, 2, 200)
    return data.assign(y=(rng.random(200) < 0.2 + 0.3 * data["d"] + 0.1 * data["job"]).astype(int))


def effect(data, covariates=("age", "job"), **options):
    return cn.matching_effect(data, "y", "d", covariates, metric="euclidean", **options).estimate


@pytest.fixture(params=["dta", "sav"])
def labelled(request, tmp_path):
    def labelled(data, **labels):
        path = str(tmp_path / f"a.{request.param}")
        if request.param == "dta":
            data.to_stata(path, write_index=False, value_labels=labels)
        else:
            pyreadstat.write_sav(data, path, variable_value_labels=labels)
        return path

    return labelled


@pytest.mark.parametrize(
    "labels",
    [
        {"age": {99: "refused"}},
        {"age": {59: "59 or older"}},
        {"y": {0: "None"}},
        {"y": {0: "None", 1: "1"}},
        {"y": {0: "unemployed", 1: "employed"}},
        {"d": {0: "nonsmoker", 1: "smoker"}},
    ],
)
def test_labels_do_not_change_the_answer(labelled, labels):
    assert effect(cn.read_table(labelled(trial(), **labels))) == effect(trial())


def test_full_labels_make_categories_and_a_repeated_label_merges_nothing(labelled):
    path = labelled(trial(), job={1: "other", 2: "clerk", 3: "other"}, age={59: "59+"})
    table = cn.read_table(path)
    assert list(table["job"].cat.categories) == ["other (1)", "clerk", "other (3)"]
    assert effect(table) == pytest.approx(effect(trial().astype({"job": "category"})))
    assert effect(cn.read_table(path, labels="codes")) == effect(trial())
    assert {"20", "59+"} < set(cn.read_table(path, labels="text")["age"])


@pytest.mark.parametrize("labels", ["auto", "codes", "text"])
@pytest.mark.parametrize("treated", ["Drug", 2, "2"])
def test_treated_takes_the_code_or_the_label(labelled, labels, treated):
    data = trial().assign(d=lambda t: t["d"] + 1)
    table = cn.read_table(labelled(data, d={1: "placebo", 2: "drug"}), labels=labels)
    assert effect(table.query("age > 25"), treated=treated) == effect(trial().query("age > 25"))


def test_labels_that_contradict_zero_and_one_are_heeded(labelled):
    flipped = trial().assign(d=lambda t: 1 - t["d"])
    assert effect(cn.read_table(labelled(flipped, d={0: "treated", 1: "control"}))) == effect(
        trial()
    )
    for labels in ({0: "drug", 1: "placebo"}, {1: "control group"}):
        with pytest.raises(cn.InputError, match="treated="):
            effect(cn.read_table(labelled(flipped, d=labels)))


def test_old_labels_never_flip_a_recoded_treatment(labelled):
    flipped = trial().assign(d=lambda t: 1 - t["d"])
    table = cn.read_table(labelled(flipped, d={0: "treated", 1: "control"}))
    table["d"] = (table["d"] == "treated").astype(int)
    with pytest.raises(cn.InputError, match="treated="):
        effect(table)
    assert effect(table, treated=1) == effect(trial())


def test_a_refusal_draws_a_warning_whose_advice_works(labelled, capsys):
    data = trial().assign(age=lambda t: t["age"].mask(t.index < 9, 99))
    path = labelled(data, age={99: "Refused"}, d={0: "placebo", 1: "drug"})
    with pytest.warns(UserWarning, match="'age' has the code 99.*'Refused'.*missing_values="):
        assert cn.read_table(path)["age"].max() == 99
    flags = (
        "--outcome y --treatment d --covariates age job --metric euclidean --json --missing drop"
    )
    for more in ("99 -99 --treated 1", "age=99 --labels codes --treated drug", "Refused"):
        assert main(["matching", path, *f"{flags} --missing-values {more}".split()]) == 0
        shown = capsys.readouterr()
        assert json.loads(shown.out)[0]["estimate"] == effect(trial()[9:])
        assert "Refused" not in shown.err


def test_advice_on_the_command_line_is_in_flags(tmp_path, capsys):
    data = trial().assign(note="ok").to_csv(index=False).replace("ok", '"so', 1) + '30,1,1,1,5"\n'
    (path := tmp_path / "a.csv").write_text(data)
    call = ["matching", str(path), *["--outcome", "y", "--treatment", "d", "--covariates", "age"]]
    assert main(call) == 2 and "--no-multiline" in capsys.readouterr().err
    assert main([*call, "--no-multiline"]) == 0 and "201" in capsys.readouterr().out


@pytest.mark.parametrize("error, message", [(MemoryError, "memory"), (KeyError, "KeyError")])
def test_the_command_line_shows_no_traceback(monkeypatch, capsys, error, message):
    def fail(**_):
        raise error

    monkeypatch.setattr(cn, "read_table", fail)
    assert (
        main(["matching", "a.csv", "--outcome", "y", "--treatment", "d", "--covariates", "age"])
        == 1
    )
    assert message in capsys.readouterr().err
