"""Rows come out of every format as they went in. Other libraries read what we write."""

import csv
import json
import os
import threading
import warnings
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet
from test_formats import WORDS, WRITERS, assert_same_values, random_table

import causal_notebooks as cn
from causal_notebooks.app.cli import main
from causal_notebooks.files.writer import write_rows

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore::causal_notebooks.InferenceWarning"
)
TARGETS = ["csv", "tsv", "dta", "parquet"]
SOURCES = WRITERS | {"a.csv": lambda t, path: t.to_csv(path, index=False)}


def written(source, suffix, rows, **reading):
    """The new file, and the text of the warnings."""
    target = source.with_name(f"out.{suffix}")
    with warnings.catch_warnings(record=True, action="always") as raised:
        write_rows(source, target, rows, {"w": np.full(len(rows), 0.5)}, **reading)
    return target, " ".join(str(each.message) for each in raised)


def cells(path, delimiter=","):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, delimiter=delimiter))


@pytest.mark.parametrize("name", SOURCES)
def test_random_rows_go_from_every_format_to_every_other(tmp_path, name):
    rng = np.random.default_rng(list(SOURCES).index(name))
    table = random_table(rng, ["Ely", "a, b"] if name in ("a.por", "a.dta.gz") else WORDS)
    if name in ("a.rds", "a.RData"):
        table = table.drop(columns="day").astype({"town": object})
    SOURCES[name](table.rename(columns=str.upper), str(source := tmp_path / name))
    rows = rng.integers(0, len(table), 40)
    expected = cn.read_table(source).iloc[rows].assign(w=0.5)
    for suffix in TARGETS:
        target, said = written(source, suffix, rows)
        found = cn.read_table(target)
        if name == "a.csv" and suffix in ("dta", "parquet"):  # Typed dates keep their spelling.
            found["DAY"] = pd.to_datetime(found["DAY"], format="%Y-%m-%d")
        assert_same_values(found, expected)
        assert not said


TYPED = {
    "zip": ["01000", "20095", "00501"],
    "phone": ["+15551234567", "+442079460958", ""],
    "serial": ["12345678901234567891", "12345678901234567892", "7"],
    "version": ["1.1", "1.10", "2"],
    "country": ["NA", "FR", "None"],
    "share": ["12%", "7%", "100%"],
    "well": ["12E3", "1E5", "4E2"],
    "when": ["01/02/2024", "03/04/2024", "31/31/2024"],
    "fault": ["12", "13", "ask Bob"],
    "note": [" padded", 'say "no"', "two\r\nlines"],
}


@pytest.mark.parametrize("suffix", TARGETS)
@pytest.mark.parametrize("seed", range(3))
def test_typed_text_keeps_its_spelling(tmp_path, suffix, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({name: rng.permutation(words * 9) for name, words in TYPED.items()})
    table.insert(0, "x", [f"{value:.2f}" for value in rng.normal(size=27)])
    table.to_csv(source := tmp_path / "a.csv", index=False, quoting=csv.QUOTE_ALL)
    target, said = written(source, suffix, rows := rng.integers(0, 27, 50))
    expected = table.iloc[rows].assign(w="0.5")
    if suffix in ("csv", "tsv"):
        found = cells(target, "," if suffix == "csv" else "\t")
        assert found == [list(expected), *expected.to_numpy().tolist()]
    else:
        found = (pd.read_stata if suffix == "dta" else pd.read_parquet)(target).fillna("")
        assert found.to_dict("list") == expected.astype({"x": float, "w": float}).to_dict("list")
    assert not said


@pytest.mark.parametrize("suffix", TARGETS)
def test_a_german_file_keeps_its_numbers_and_its_style(tmp_path, suffix):
    text = "Löhne;;\n\nOrt;Lohn;Anteil\nKöln;1.250;0,5\nUlm;980;0,25\n"
    (source := tmp_path / "a.csv").write_text(text, encoding="utf-16")
    target, _ = written(source, suffix, [0, 1], columns=["Lohn"])
    assert_same_values(cn.read_table(target), cn.read_table(source).assign(w=0.5))
    if suffix == "csv":
        assert target.read_text("utf-8").startswith("\ufeffOrt;Lohn;Anteil;w\nKöln;1.250;0,5;0,5")


def test_blank_repeated_and_long_names(tmp_path):
    header = ["", "y", "y", "2020", "in", "how often " * 5 + "?"]
    (source := tmp_path / "a.csv").write_text(",".join(header) + "\n1,2,3,4,5,6\n2,2,3,4,5,6\n")
    assert cells(written(source, "csv", [0])[0])[0] == [*header, "w"]
    target, said = written(source, "dta", [0])
    table, meta = pyreadstat.read_dta(str(target))
    assert table.iloc[0].tolist() == [1, 2, 3, 4, 5, 6, 0.5]
    assert meta.column_labels[3:6] == header[3:] and "'2020', 'in'" in said and "renamed" in said


@pytest.mark.parametrize("formula", ["=1+1", " =A1", "+SUM(A1)", "-1+cmd|' x'!A0", "@SUM(1)"])
def test_a_formula_is_made_inert_only_where_it_could_run(tmp_path, formula):
    table = pd.DataFrame({"note": [formula, "-"], "=name": [-1.5, 2]})
    table.to_parquet(source := tmp_path / "a.parquet")
    target, said = written(source, "csv", [0, 1])
    assert cells(target)[:2] == [["note", "'=name", "w"], [f"'{formula}", "-1.5", "0.5"]]
    assert "'note'" in said and "apostrophe" in said
    assert pd.read_parquet(written(source, "parquet", [0])[0])["note"][0] == formula


def stata_contents(path):
    """With "." for a plain missing value."""
    options = {"user_missing": True, "disable_datetime_conversion": True, "output_format": "dict"}
    columns, meta = pyreadstat.read_dta(str(path), **options)
    return {name: dotted(values) for name, values in columns.items() if name != "w"}, meta


def dotted(values):
    return ["." if pd.isna(value) else value for value in values]


@pytest.mark.parametrize("seed", range(3))
def test_stata_keeps_codes_labels_formats_and_kinds_of_missing(tmp_path, seed):
    rng, source = np.random.default_rng(seed), tmp_path / "a.dta"
    choices = {
        "visits": [0, 5, 20, "a", None],
        "wage": [0.1, 1 / 3, "z", None],
        "ended": [21915.0, 99999999.0],
        "month": [600, 601],
        "essay": ["é" * 3000, "", "short"],
    }
    table = pd.DataFrame({k: rng.choice(np.array(v, object), 60) for k, v in choices.items()})
    table.loc[:2, "visits"] = [5, "a", None]  # This order trips pyreadstat's own DataFrame.
    labels = {"visits": {0: "never", 5: "same", 20: "same", 7: "unused", "a": "refused"}}
    formats = {"ended": "%tdDD/NN/CCYY", "month": "%tm", "wage": "%9.2f"}
    pyreadstat.write_dta(
        table,
        str(source),
        file_label="Wave 2",
        column_labels={"wage": "Wage in €"},
        variable_value_labels=labels,
        missing_user_values={"visits": ["a"], "wage": ["z"]},
        variable_format=formats,
    )
    target, said = written(source, "dta", rows := rng.integers(0, 60, 90))
    after, meta = stata_contents(target)
    assert after == {name: dotted(table[name][rows]) for name in table} and not said
    assert meta.variable_value_labels == labels and meta.file_label == "Wave 2"
    assert formats.items() <= meta.original_variable_types.items()
    assert meta.column_names_to_labels["wage"] == "Wage in €"
    target, said = written(source, "csv", rows)
    assert {row[0] for row in cells(target)[1:]} == {"0", "5", "20", ".a", ""}
    assert "'visits' was written as codes" in said and "'ended' has a count that is no date" in said
    target, said = written(source, "parquet", rows)
    assert "'visits', 'wage' has kinds of missing" in said
    found = cn.read_table(target, columns="visits")
    assert found.attrs["value_codes"] == {"visits": {"never": 0, "same (5)": 5, "same (20)": 20}}


@pytest.mark.parametrize("suffix", TARGETS)
def test_spss_keeps_its_codes_and_durations(tmp_path, suffix):
    table = pd.DataFrame({"age": [30.0, 99], "stay": [7200.0, 180_000], "sex": ["m", "f"]})
    pyreadstat.write_sav(
        table,
        str(source := tmp_path / "a.sav"),
        missing_ranges={"age": [99]},
        variable_format={"stay": "DTIME11"},
        variable_value_labels={"sex": {"m": "Male"}},
    )
    target, said = written(source, suffix, [0, 1])
    found = cn.read_table(target)
    assert found["age"].tolist() == [30, 99] and "'age' has codes that the input declares" in said
    assert (pd.to_timedelta(found["stay"]) / pd.Timedelta(hours=1)).tolist() == [2, 50]
    assert found["sex"].tolist() == ["m", "f"] and ("'sex'" in said) == (suffix != "parquet")
    assert "'age'" not in written(source, suffix, [0])[1]


def test_arrow_types_survive_parquet_and_lose_no_digit_elsewhere(tmp_path):
    table = pa.table(
        {
            "id": [2**60 + 1, None, 5],
            "price": [Decimal("1.10"), None, Decimal("2.25")],
            "tags": [[1, None], [], None],
            "at": pa.array([1_500, None, 0], pa.timestamp("ms", "Europe/Paris")),
            "ok": [True, None, False],
            "ratio": [np.inf, 1.5, None],
            "none": pa.nulls(3),
            "size": pa.array(["s", None, "l"]).dictionary_encode(),
        }
    )
    parquet.write_table(table, source := tmp_path / "a.parquet")
    found = parquet.read_table(written(source, "parquet", [2, 0, 1, 0])[0]).drop(["w"])
    assert found.schema.types == parquet.read_schema(source).types
    assert found.to_pylist() == table.take([2, 0, 1, 0]).to_pylist()
    first = cells(written(source, "csv", [0, 1])[0])[1]
    assert first[:3] == [str(2**60 + 1), "1.10", "[1, null]"] and first[3].endswith("+01:00")
    target, said = written(source, "dta", [0, 1, 2])
    found = pd.read_stata(target).iloc[0]
    assert found[["id", "price", "ok", "size"]].tolist() == [str(2**60 + 1), 1.1, 1, "s"]
    assert "'id', 'tags', 'ratio' was written as text" in said and "'at' was written in UTC" in said


@pytest.mark.parametrize("index", [pd.RangeIndex(5, 8, name="id"), pd.Index(["a", "b", "c"])])
def test_pandas_gets_its_index_and_types_back(tmp_path, index):
    table = pd.DataFrame({"n": pd.array([2**60 + 1, None, 3])}, index)
    table.to_parquet(source := tmp_path / "a.parquet")
    found = pd.read_parquet(written(source, "parquet", [2, 0, 0])[0])
    assert found["n"].tolist() == [3, 2**60 + 1, 2**60 + 1] and found["n"].dtype == "Int64"
    assert list(found["id"] if index.name else found.index) == list(index[[2, 0, 0]])


@pytest.mark.parametrize("suffix", TARGETS)
def test_a_feather_file_from_polars(tmp_path, suffix):
    table = pl.DataFrame(
        {"town": ["Ely", "Rye"], "size": pl.Series(["s", "l"], dtype=pl.Categorical)}
    )
    table.write_ipc(source := tmp_path / "a.feather")
    found = cn.read_table(written(source, suffix, [1, 0])[0])
    assert found.to_dict("list") == {"town": ["Rye", "Ely"], "size": ["l", "s"], "w": [0.5, 0.5]}


@pytest.mark.parametrize("suffix", TARGETS)
def test_an_r_file_keeps_its_row_names_and_names_what_it_leaves_out(tmp_path, suffix):
    source = tmp_path / "a.RData"
    source.write_bytes((Path(__file__).parent / "samples" / "awkward.RData").read_bytes())
    target, said = written(source, suffix, [1, 0], sheet="t")
    wanted = ["row_names", "group", "job", "far"]
    found = cn.read_table(target, columns=wanted, labels="codes", text_columns="far")
    assert found["row_names"].tolist() == ["bob", "ann"] and found["job"].tolist() == [20, 5]
    assert [str(day)[:4] for day in found["far"]] == ["9999", "1500"]
    assert found["group"].count() == 1
    assert "'nested' holds a list" in said and "'pair' holds a list or matrix" in said


def test_bad_calls_leave_the_old_file(tmp_path):
    (source := tmp_path / "a.csv").write_text("a,b\n1,2\n3,4\n")
    (target := tmp_path / "out.csv").write_text("old")
    calls = [([2], {}, "lacks"), ([0], {"b": [1]}, "already"), ([0], {"w": [1, 2]}, "one value")]
    for rows, added, message in calls:
        with pytest.raises(cn.InputError, match=message):
            write_rows(source, target, rows, added)
    assert target.read_text() == "old" and len(list(tmp_path.iterdir())) == 2


def survey():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=120), "d": (rng.random(120) < 0.3).astype(int)})
    return table.assign(y=rng.choice([0, 5, 20], 120), id=rng.permutation(120))


FLAGS = ["--outcome", "y", "--treatment", "d", "--covariates", "x", "--json"]


@pytest.mark.parametrize("suffix", TARGETS)
@pytest.mark.parametrize("source", ["a.dta", "a.parquet"])
def test_the_written_weights_give_back_the_estimate(tmp_path, capsys, source, suffix):
    table, source, target = survey(), tmp_path / source, tmp_path / f"out.{suffix}"
    table.loc[::7, "x"] = np.nan
    if source.suffix == ".dta":
        table.to_stata(source, value_labels={"y": {0: "never", 5: "weekly", 20: "daily"}})
    else:
        table.set_axis(np.arange(120) % 9).to_parquet(source)
    flags = [*FLAGS, "--missing", "drop", "--matches", "2", "--write-matched", str(target)]
    with warnings.catch_warnings(action="default"):  # The command prints them.
        assert main(["matching", str(source), *flags]) == 0
    found = cn.read_table(target, labels="codes")
    signed = found["match_weight"] * (2 * found["d"] - 1) / found["d"].sum()
    assert signed @ found["y"] == pytest.approx(json.loads(capsys.readouterr().out)[0]["estimate"])


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_piped_file_with_a_fault_in_an_unused_column(tmp_path):
    os.mkfifo(source := tmp_path / "a.csv")
    text = survey().assign(note=[*range(119), "ask"]).to_csv(index=False)
    threading.Thread(target=source.write_text, args=[text], daemon=True).start()
    flags = [*FLAGS, "--no-replace", "--write-matched", str(tmp_path / "out.csv")]
    assert main(["matching", str(source), *flags]) == 0
    rows = {",".join(row[:-2]) for row in cells(tmp_path / "out.csv")}
    assert len(rows) == 1 + 2 * survey()["d"].sum() and rows <= set(text.splitlines())
