"""Text files and archives, as people save them."""

import bz2
import gzip
import io
import lzma
import os
import tarfile
import threading
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import causal_notebooks as cn
from causal_notebooks.files import request, text

# An ordinary file draws no warning.
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        (member := tarfile.TarInfo("a.csv")).size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


CLEAN = "town,age,wage\nZürich,30,1250.5\nGenève,,980.25\nBern,41,12000.0\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = pd.DataFrame(
    {"town": ["Zürich", "Genève", "Bern"], "age": [30, np.nan, 41], "wage": [1250.5, 980.25, 12000]}
)
FORMS = {
    "clean": CLEAN.encode(),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows lines": CLEAN.replace("\n", "\r\n").encode(),
    "double spacing": CLEAN.replace("\n", "\r\r\n").encode(),
    "old mac lines": CLEAN.replace("\n", "\r").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped({"d/a.csv": CLEAN, "README.txt": "Wages", "__MACOSX/d/._a.csv": "?"}),
    "tar": tarred(CLEAN.encode()),
    "no last line end": CLEAN.strip().encode(),
    "dos end mark": CLEAN.encode() + b"\x1a",
    "zero padding": CLEAN.replace("Bern", "Bern\0\0").encode(),
    "comments": ("# town, age, wage and more\n" + CLEAN.replace("Bern", "# later\nBern")).encode(),
    "group names": ("Who,Facts,\n" + CLEAN).encode(),
    "space before quotes": CLEAN.replace("1250.5", ' "1,250.5"').encode(),
    "aligned with spaces": CLEAN.replace(",,", ",NA,").replace(",", "   ").encode(),
    "trailing delimiters below": CLEAN.replace("\n", ",\n").replace("wage,", "wage").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "decimal commas": SEMICOLONS.encode(),
    "declared separator": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "thousands": CLEAN.replace("1250.5", '"1,250.5"').replace("12000.0", '"12,000"').encode(),
    "german thousands": SEMICOLONS.replace("1250", "1.250").replace("12000,0", "12.000").encode(),
    "french thousands": SEMICOLONS.replace("1250", "1\u202f250")
    .replace("12000", "12 000")
    .encode(),
    "currency": CLEAN.replace("980.25", "$980.25").encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "empty rows": ("\n" + CLEAN.replace("\nBern", "\n\n,,\nBern") + ",,\n").encode(),
    "trailing delimiters": CLEAN.replace("\n", ",\n").encode(),
    "title": ("Wages, by town\n\n" + CLEAN).encode(),
    "padded title": ("Wages,,\nYear:,2024,\n,,\n" + CLEAN).encode(),
    "stata missing": CLEAN.replace(",,", ",.,").encode(),
    "r missing": CLEAN.replace(",,", ",NA,").encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return cn.read_table(tmp_path / name, **options)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_text_files(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]), EXPECTED)


@pytest.mark.parametrize(
    "encoding, towns",
    [
        ("cp1252", ["Zürich", "Genève", "São Paulo"]),
        ("cp1251", ["Москва", "Санкт-Петербург", "Новосибирск"]),
    ],
)
def test_code_pages_are_guessed_openly(read, encoding, towns):
    with pytest.warns(UserWarning, match=f"{encoding}.*encoding="):
        table = read(EXPECTED.assign(town=towns).to_csv(index=False).encode(encoding))
    assert table["town"].tolist() == towns


def test_other_formats(tmp_path):
    padded = EXPECTED.rename(columns={"age": " age "})
    padded.to_excel(tmp_path / "a.xlsx", index=False, startrow=2, startcol=1)
    padded.to_parquet(tmp_path / "a.parquet")
    EXPECTED.to_stata(tmp_path / "a.dta", write_index=False, version=118)
    for path in tmp_path.iterdir():
        pd.testing.assert_frame_equal(cn.read_table(path), EXPECTED)


@pytest.mark.parametrize(
    "day",
    [
        "3/25/24",
        "25-Mar-24",
        "25.03.24",
        "2024/3/25",
        "3/25/2024 12:00 AM",
        "2024-03-25T01:00+01:00",
        "2024-03-25",
        "25/03/2024",
        "3/25/2024",
        "25 March 2024",
        "Mar 25, 2024",
        "25mar2024",
    ],
)
def test_dates(read, day):
    assert read(f'a,b\n"{day}",1\n')["a"].item() == pd.Timestamp("2024-03-25")


def test_every_digit_survives(tmp_path, nsw):
    table = nsw.head(200).assign(noise=np.random.default_rng(0).normal(size=200) * 1e-7)
    table.to_csv(tmp_path / "a.csv", index=False)
    pd.testing.assert_frame_equal(cn.read_table(tmp_path / "a.csv"), table, check_exact=True)


def test_several_sheets_need_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as writer:
        EXPECTED.head(1).to_excel(writer, sheet_name="old", index=False)
        EXPECTED.to_excel(writer, sheet_name="new", index=False)
    with pytest.raises(cn.InputError, match="'old', 'new'.*sheet="):
        cn.read_table(tmp_path / "a.xlsx")
    pd.testing.assert_frame_equal(cn.read_table(tmp_path / "a.xlsx", sheet="new"), EXPECTED)


@pytest.mark.parametrize(
    "content, message, option, first",
    [
        ("a;b\n1.250;x\n2.500;y\n", "'1.250' in row 2.*decimal=", {"decimal": ","}, 1250),
        ("a\tb\n1,250\tx\n2,500\ty\n", "decimal=", {"decimal": ","}, 1.25),
        ("a,b\n01/02/2024,x\n", "dayfirst=", {"dayfirst": True}, pd.Timestamp("2024-02-01")),
        ("a,b\n1,x\n2,y\n3+,z\n", r"'3\+' in row 4.*text_columns=", {"text_columns": "a"}, "1"),
        ("2019,2020\n1,2\n", "header=", {"header": 1}, 1),
        ("a,,c\nu,v,w\nx,y,z\n", "header=", {"header": 1}, "u"),
        ("a,b\n1,x\n2,y\n?,z\n", "'[?]' in row 4.*missing_values=", {"missing_values": "?"}, 1),
        ("a,b\nu,1\n#REF!,2\n", "#REF!.*missing_values=", {"missing_values": "#REF!"}, "u"),
        ('a,b\n1,"so\n2,x\n3,11"\n', "lines 2 to 4.*multiline=False", {"multiline": False}, 1),
        ('a,b\n1,"list\n2,3"\n', "lines 2 to 3.*multiline=True", {"multiline": True}, 1),
        ('a,b\n1,"so\n2,x\n', "Line 2.*never closed.*multiline=False", {"multiline": False}, 1),
        ('a,b\n1.250,"1,2"\n', "decimal=", {"decimal": ".", "text_columns": "b"}, 1.25),
        ("a,b,b\n1,2,3\n", "named 'b'.*columns=", {"columns": "a"}, 1),
        (zipped({"a.csv": "a\n1\n", "b.csv": "a\n2\n"}), "'b.csv'.*sheet=", {"sheet": "b.csv"}, 2),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, message, option, first):
    with pytest.raises(cn.InputError, match=message):
        read(content)
    assert read(content, **option).iloc[0, 0] == first


@pytest.mark.parametrize(
    "content, name, message",
    [
        (CLEAN.replace("980.25", "unknown"), "a.csv", "'wage'.*'unknown' in row 3"),
        (CLEAN.replace("41,", "41,7,"), "a.csv", "Line 4 has more cells"),
        (CLEAN.replace("Genève", '"Genève'), "a.csv", "Line 3.*never closed"),
        (CLEAN.replace("town", "age"), "a.csv", "named 'age'"),
        ("d,y,note\n1,5,seen\n0,6,\n1,1,200,\n0,7,\n", "a.csv", "Line 4 has more cells"),
        ("a,b\n2024-02-30,1\n2024-03-01,2\n", "a.csv", "dates.*'2024-02-30' in row 2"),
        ("a;b\n1,5;x\n2.5;y\n3,5;z\n", "a.csv", "'2.5' in row 3"),
        ("a,b\n1,2\n\na,b\n3,4\n5,6\n", "a.csv", "'a' in row 4"),
        ("name,y\nBell, Al,1\nBo,2\nCy,3\nDi,4\n", "a.csv", "Line 2 has more cells"),
        ("<html><table>", "a.xls", "HTML"),
        (gzip.compress(CLEAN.encode())[:-12], "a.gz", "Cannot read.*damaged"),
        (b"broken", "a.sav", "Cannot read"),
        (b"broken", "a.rds", "Cannot read"),
        ("", "a.csv", "empty"),
        ("a,b\n", "a.csv", "no rows"),
        (bytes(range(256)), "a.png", "not text|encoding="),
        (b"PK\x03\x04broken", "a.xlsx", "Cannot read"),
        (b"broken", "a.dta", "Cannot read"),
        (b"broken", "a.parquet", "Cannot read"),
    ],
)
def test_a_faulty_file_names_its_fault(read, content, name, message):
    with pytest.raises(cn.InputError, match=message):
        read(content, name)


@pytest.mark.parametrize(
    "content, message, guessed, option, mended",
    [
        (
            "a\n1.1\n1.10\n",
            "'1.1' and '1.10'.*text_columns=",
            [1.1, 1.1],
            {"text_columns": "a"},
            ["1.1", "1.10"],
        ),
        (
            "a\n007\n7\n",
            "'007' and '7'.*text_columns=",
            [7, 7],
            {"text_columns": "a"},
            ["007", "7"],
        ),
        ("a,b\n1,2\n\nb,a\n3,4\n", "from line 4.*header=1", [4], {"header": 4}, [4]),
        ("a\nEU\nNA\n", "text_columns=", ["EU", "NA"], {"text_columns": "a"}, ["EU", "NA"]),
        ("a\nEU\nNA\n", "missing_values=", ["EU", "NA"], {"missing_values": "NA"}, ["EU"]),
        ('a,b\n"1,250",x\n', "decimal=','", [1250], {"decimal": ","}, [1.25]),
    ],
)
def test_a_guess_names_the_option_that_overrules_it(
    read, content, message, guessed, option, mended
):
    with pytest.warns(UserWarning, match=message):
        assert read(content)["a"].tolist() == guessed
    assert read(content, **option)["a"].dropna().tolist() == mended


@pytest.mark.parametrize(
    "content, message",
    [
        (CLEAN + "Total,71,14230.75\n", "'Total' on, was left out"),
        (CLEAN + "\nOur own survey\nof three towns\n", "'Our own survey' on, was left out"),
        (CLEAN.replace("wage\n", "wage\n,years,francs\n"), "Line 2 was skipped.*'years'"),
        (
            '"town" "age" "wage"\n"1" "Zürich" 30 1250.5\n'
            '"2" "Genève" NA 980.25\n"3" "Bern" 41 12000\n',
            "row name",
        ),
        ("town,wage,age\nZürich,1250.5,30\nGenève,980.25\nBern,12000,41\n", "Line 3 has fewer"),
        (CLEAN.replace("980.25", "980.25,"), "Line 3 has more"),
    ],
)
def test_an_untidy_table_is_read_with_a_warning(read, content, message):
    with pytest.warns(UserWarning, match=message):
        pd.testing.assert_frame_equal(read(content, columns=list(EXPECTED)), EXPECTED)


@pytest.mark.parametrize(
    "cells, message", [("5%\n7", "percentages"), ("$5\n€7", "currency"), ("3/25/55", "2055")]
)
def test_doubtful_values_are_pointed_out(read, cells, message):
    with pytest.warns(UserWarning, match=message):
        read(f"a\n{cells}\n")


@pytest.mark.parametrize(
    "cells, values",
    [
        (["(1.5)", "2", "3-", "−4"], [-1.5, 2, -3, -4]),
        (["0x1F", "0x20"], ["0x1F", "0x20"]),
        (["１２", "3"], [12, 3]),
        (["None", "Some"], ["None", "Some"]),
        (["1.2.10", "1.2.11"], ["1.2.10", "1.2.11"]),
        (["Total", "Men", "Total"], ["Total", "Men", "Total"]),
        (
            ["1234567890123456701", "NA", "1234567890123456702"],
            [1234567890123456701, 1234567890123456702],
        ),
        (["9" * 24 + "1", "9" * 24 + "2"], ["9" * 24 + "1", "9" * 24 + "2"]),
    ],
)
def test_values(read, cells, values):
    assert read("a,b\n" + "".join(f"{cell},1\n" for cell in cells))["a"].dropna().tolist() == values


@pytest.mark.parametrize(
    "content, names",
    [
        ("name,,arm,y\nAl,a,treated,1\nBo,b,control,2\n", ["name", "Unnamed: 1", "arm", "y"]),
        (",y\n0,1.5\n1,2.5\n", ["Unnamed: 0", "y"]),
        ("country,2019,2020\nPeru,1,2\nMali,3,4\n", ["country", "2019", "2020"]),
        ("y,0,1,2\n1,2,3,4\n5,6,7,8\n", ["y", "0", "1", "2"]),
        ("By,Al\nOn,Monday\n\nname,y\nAl,1\nBo,2\nCy,3\nDi,4\n", ["name", "y"]),
        ('"net\nwage",age\n1,2\n', ["net\nwage", "age"]),
        ("# of kids,y\n1,2\n3,4\n", ["# of kids", "y"]),
        ("wage\n1,5\n2,5\n", ["wage"]),
        ("full name\nAl Bell\nBo Dunn\n", ["full name"]),
    ],
)
def test_headers(read, content, names):
    assert list(read(content)) == names


def test_an_unused_column_settles_the_decimal_mark_however_late(read, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1000)
    content = "y,x\n" + '"1,250",3\n' * 1000 + '"1,250","0,5"\n'
    assert set(read(content, columns="y")["y"]) == {1.25}
    assert set(read(content.replace("0,5", "0.5"), columns="y")["y"]) == {1250}


def test_a_stray_word_does_not_hide_the_evidence_for_a_decimal_mark(read):
    assert read("y\tx\n1.250\t0,5\n2.500\t?\n3.750\t1\n", columns="y")["y"][0] == 1250


def test_a_row_is_kept_if_only_unused_columns_are_filled(read):
    assert read("a,b\n1,x\n,y\n,\n2,z\n", columns="a")["a"].isna().tolist() == [False, True, False]


def test_missing_values_by_column_and_in_any_spelling(read):
    content = "age,kg,town\n99,99,?\n-9.00,-9,Ely\n30,70,-9\n"
    table = read(content, missing_values={"age": 99, None: [-9, "?"]})
    assert table.isna().to_numpy().tolist() == [[1, 0, 1], [1, 1, 0], [0, 0, 1]]
    with pytest.raises(cn.InputError, match="Did you mean 'age'"):
        read(content, missing_values={"agee": 99})


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_late_fault_is_named_by_its_line(read, monkeypatch, ending):
    monkeypatch.setattr(text, "BLOCK_BYTES", 512)
    lines = ["Title", "", "a,b", *["1,x", "", '2,"two', 'lines"', *["3,y"] * 200] * 4]
    for fault, message in (("oops,x", "in row {} "), ("1,2,3", "Line {} has more")):
        with pytest.raises(cn.InputError, match=message.format(len(lines) + 1)):
            read(ending.join([*lines, fault, "4,z"]))


def test_a_late_byte_changes_the_encoding(read, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 512)
    with pytest.warns(UserWarning, match="cp1252"):
        table = read(("a,b\n" + "1,Ely\n" * 2000 + "2,Zürich\n").encode("cp1252"))
    assert table["b"].iloc[-1] == "Zürich"


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[CLEAN.encode()], daemon=True).start()
    pd.testing.assert_frame_equal(cn.read_table(pipe), EXPECTED)


@pytest.mark.parametrize(
    "limit, value, content, message",
    [
        ("MAX_BYTES", 1000, CLEAN * 100, "limit of 1e-06 GB"),
        ("MAX_CELLS", 1000, "a,b\n" + "1,2\n" * 600, "limit of 1,000 cells.*columns="),
        ("ANY_INFLATION_BYTES", 1000, gzip.compress(b"1,2\n" * 10**6), "inflates"),
        ("ANY_INFLATION_BYTES", 1000, zipped({"a.csv": "1,2\n" * 10**6}), "inflates"),
    ],
    ids=["bytes", "cells", "gzip", "zip"],
)
def test_limits(read, monkeypatch, limit, value, content, message):
    monkeypatch.setattr(request, limit, value)
    with pytest.raises(cn.InputError, match=message):
        read(content)


def test_an_endless_line_and_a_lack_of_memory_are_explained(read, monkeypatch):
    with pytest.raises(cn.InputError, match="line longer than"):
        read("a" * 17_000_000)
    monkeypatch.setattr(text, "read_values", lambda *_: np.empty(1 << 58))
    with pytest.raises(cn.InputError, match="not enough memory.*columns="):
        read(CLEAN)
