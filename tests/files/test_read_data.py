"""What `read_data` makes of a file, and how it refuses one."""

import csv
import gzip
import sys
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecborrow as ecb
from ecborrow._files.reading import delimited, limits, workbook
from tests.files.writers import save

BINARY = ["csv.gz", "xlsx", "xpt", "sas7bdat", "dta", "sav", "parquet"]


@pytest.fixture
def read(tmp_path):
    def reading(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ecb.read_data(path, **options)

    return reading


def plain(column):
    return [None if pd.isna(value) else value for value in column]


@given(st.lists(st.floats(allow_nan=False), min_size=1), st.sampled_from(".,"))
def test_floats_come_back_exactly(tmp_path_factory, values, mark):
    values, path = [0.5, *values], tmp_path_factory.getbasetemp() / "floats.csv"
    save(pd.DataFrame({"x": values, "k": 1}), path, sep=";", decimal=mark)
    assert ecb.read_data(path)["x"].tolist() == values


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1,234.5|1,234|7", [1234.5, 1234, 7]),
        ("1.234,5|1.234|7", [1234.5, 1234, 7]),
        ("1,234,567|1,234", [1234567, 1234]),
        ("1\u00a0234,5|-0,5|.", [1234.5, -0.5, None]),
        ("1,234|0,5", [1.234, 0.5]),
        ("1.234|0.125", [1.234, 0.125]),
        ("1e-05|+.5|-Inf|n/a|", [1e-5, 0.5, -np.inf, None, None]),
        ("TRUE|false|NA", [True, False, None]),
        ("NA|EU|None|", ["NA", "EU", "None", None]),
        ("None|1|2", ["None", "1", "2"]),
        ("007|12|NA", ["007", "12", None]),
        ("9007199254740993|1", ["9007199254740993", "1"]),
        ("<18|20|30", ["<18", "20", "30"]),
        ("1_000|2|٣", ["1_000", "2", "٣"]),
        ("0.5|0,25|0.75", ["0.5", "0,25", "0.75"]),
        ("\x015|1", ["\x015", "1"]),
        ("T|F", ["T", "F"]),
    ],
)
def test_what_a_column_holds(read, cells, expected):
    rows = "".join(f"1;{cell}\n" for cell in cells.split("|"))
    assert plain(read(f"k;x\n{rows}")["x"]) == expected


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("x,z\n1.234,1\n", {}, 1.234),
        ("x;z\n1,234;0,5\n", {}, 1.234),
        ("x\tz\n1.234\t0.5\n", {}, 1.234),
        ("x;z\n1,234;1\n", {"decimal": ","}, 1.234),
        ("x;z\n1,234;1\n", {"decimal": "."}, 1234),
        ("x;z\n0.5;1\n", {"decimal": ","}, 0.5),
        ("x\n0.5\n1.5\n", {}, 0.5),
        ("x,z\n1.234,1\n950,2\n", {}, 1.234),
        ("x\tz\n12.345\t0.5\n15\t1\n", {}, 12.345),
        ('"";"x";"z"\n"1";1,234;0,5\n"2";950;1\n', {}, 1.234),
        ("Study ABC, phase 2, final, locked, 2024, v3\nx,g\n1,a\n2,b\n", {}, 1),
        ("Study,ABC,Exported\nBy Jane\nx,g,z\n1,a,2\n3,b,4\n", {}, 1),
        ('"ABC" study\nx,z\n1,2\n', {}, 1),
        (",,x,g\nt,u,1,a\ny,v,2,b\nz,w,3,c\n", {}, 1),
        ("id,arm,x,\np1,a,<5,called twice\np2,b,1,\np3,c,2,\np4,c,3,x\n", {}, "<5"),
        ("id,x,z\np1,unknown,refused\np2,1,2\np3,2,3\n", {}, "unknown"),
        ("name,x\nAnn,unknown\nBob,1\nCy,2\n", {}, "unknown"),
        ("x,z\nДа,1\n".encode("cp1251"), {"encoding": "cp1251"}, "Да"),
        (",x,z\nfirst,a,b\nsecond,c,d\n", {}, "a"),
        ('"x","z"\n"first","a","b"\n"second","c","d"\n', {}, "a"),
        ("Study\nx,z\na,b\nc,d\n", {}, "a"),
        ("Exported by,Jane\nx,z,w\n1,2,3\n", {}, 1),
        ("x,2019,2020\n1,2,3\n", {}, 1),
        ("x,,z\n1,note,3\n", {}, 1),
        ("x,z\nTotal,1\nPartial,2\nTotal,3\n", {}, "Total"),
        ("X,z,z\n1,2,3\n", {"columns": ["x"]}, 1),
    ],
)
def test_the_first_value(read, content, options, expected):
    assert read(content, **options)["x"][0] == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('x,z\n7,0.5\n"1,234",1\n', "'x' has '1,234' on line 3.*--decimal"),
        ('x,z\n1.875,1\n0.5,1\n"1,234",1\n', "'x' has '1,234' on line 4"),
        ("x;z\n1,234;1\n", "'x' has '1,234' on line 2"),
        ("x;z\n1.234;0,5\n", "'x' has '1.234' on line 2"),
        ("id;x;icd9\n1;1.234;250.0\n2;950;401.9\n", "'x' has '1.234' on line 2"),
        ("x;z\n1,234;1,2\n950;1\n", "'x' has '1,234' on line 2"),
        ("x;icd9\n12.500;250.0\n0;401.9\n", "'x' has '12.500' on line 2"),
        ('x,visits\n"1,234","1,2"\n"2,345",1\n', "'x' has '1,234' on line 2"),
        ('"x" a,z,g\n1,b,c\n2,d,e\n', "starts on line 1"),
        ('x,z\n"a" b,1\nc,2\n', "starts on line 2"),
        ("x,z, x\n1,2,3\n", "2 columns named 'x'"),
        ('x,z\n"a\nb",2\n\n3\n4,5\n', "Line 5 has 1 field, but the table has 2"),
        ("x,z\n1,2\n3,4,\n5,6\n", "Line 3 has 3 fields"),
        ("x,z\n1,2,5\n2,3,5\n", "Line 2 has 3 fields"),
        ("x,z,w\n1,2\n2,3\n", "Line 2 has 2 fields"),
        ('x,z\n1,"a\n2,"b\n3,c\n', "starts on line 2"),
        ("x,z\n1,2\n3,#DIV/0!\n", "'z' has the spreadsheet error '#DIV/0!' on line 3"),
        ("x,z\na,2\nb,3\nTotal,5\n", r"\(line 4\) is marked 'Total'"),
        ("x,z\n1,2\n3,\0\n", "Line 3 has a NUL"),
        ("x,z\n1,é\n".encode() + b"2,\xe9\n", "Line 3 is not utf-8"),
        ("x,z\n" + "a,2\n" * 9 + "Gesamt,18\n", r"\(line 11\) has the sum of 'z'"),
        ("1,2\n3,4\n", "no header"),
        ("x,z\n", "no rows"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old xls"),
        ("<html><table>", "HTML"),
        (bytes(12) + b"\xc2\xea\x81\x63", "a SAS catalog"),
        (b"\x1c" + bytes(7) + b"ENCRYPTEDSAV", "SPSS file with a password"),
        (b"SQLite format 3\0", "SQLite"),
        (gzip.compress(b"$FL2", mtime=0), "Unzip it"),
    ],
)
def test_a_refusal_names_the_file_and_the_place(read, content, message):
    with pytest.raises(ecb.DataError, match=f"data.csv'.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('"k","x"\n1,"a,""b""\nc"\n2,NA\n3,"NA"\n', ['a,"b"\nc', None, "NA"]),
        ('"x"\t"k"\n"1"\tNA\t1\n"2"\t"a"\t2', [None, "a"]),
        ('"k","x"\n1,NA\n2,NA\n3,"a"\n', [None, None, "a"]),
        ('k,x\n1,"a,b"\n2,NA\n3,EU\n', ["a,b", "NA", "EU"]),
    ],
)
def test_a_bare_na_among_quoted_text(read, monkeypatch, content, expected):
    monkeypatch.setattr(delimited, "_CELLS_AT_ONCE", 2)
    assert plain(read(content)["x"]) == expected


def test_a_very_long_cell(read):
    limit = csv.field_size_limit()
    assert read(f'k,x\n1,"{"a" * 140_000}"\n2,b\n')["x"][0] == "a" * 140_000
    assert csv.field_size_limit() == limit


PATIENTS = "g,arm,x,z\n" + "Good,a,1,10\nPoor,b,3,20\nGood,b,8,60\n" * 3


@pytest.mark.parametrize(
    "rows",
    [
        "Total,all,36,270\nMean,all,4,30\nN,all,9,9",
        "Average,a,4.0,30\nSD,a,3.1,22.9",
        "Median,a,3,20",
        "SD,a,3.1,22.9",
        "Total (n=9),,1,2\nSource: the registry,,,",
        "Good,a,Mean,1\nGood,a,,",
        "Gesamt,a,36,270\nMittel,a,4,30",
    ],
)
def test_summary_rows(read, rows):
    with pytest.raises(ecb.DataError, match=r"\(line 11\).*sum up the others"):
        read(f"{PATIENTS}{rows}\n")


@pytest.mark.parametrize(
    "rows", ["Average,a,4.1,30.3", "SD,a,3,", "N,b,9,20", "Total,a,1,20\nGood,a,1,10"]
)
def test_levels_that_sound_like_summaries(read, rows):
    assert read(f"{PATIENTS}{rows}\n")["g"][9] == rows.split(",")[0]


@pytest.mark.parametrize(
    "options",
    [
        {"decimal": ";"},
        {"encoding": "klingon"},
        {"columns": "x"},
        {"sheet": "Data"},
        {"value_labels": "no"},
        {"sep": ";"},
    ],
)
def test_no_option_is_ignored(read, options):
    with pytest.raises(ecb.EcborrowError, match=next(iter(options))):
        read("x,z\n1,2\n", **options)


def test_paths_that_are_no_file(tmp_path):
    with pytest.raises(ecb.DataError, match="Check the path"):
        ecb.read_data(tmp_path / "absent.csv")
    with pytest.raises(ecb.DataError, match="folder"):
        ecb.read_data(tmp_path)


@pytest.mark.parametrize("name", ["s.csv", "s.xlsx"])
def test_batches_join_up(tmp_path, study, monkeypatch, name):
    study["late"] = [*[np.nan] * 119, 0.5]
    monkeypatch.setattr(delimited, "_CELLS_AT_ONCE", 50)
    monkeypatch.setattr(workbook, "_ROWS_AT_ONCE", 7)
    found = ecb.read_data(save(study, tmp_path / name))
    pd.testing.assert_frame_equal(found, study, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("extension", BINARY)
def test_a_file_cut_short(tmp_path, study, extension):
    path = save(study, tmp_path / f"s.{extension}")
    content = path.read_bytes()
    # The first cut is at the end of one of xpt's 80-byte records, but within a row.
    for size in (len(content) * 2 // 3 // 80 * 80, len(content) // 2 + 1, 70):
        path.write_bytes(content[:size])
        with pytest.raises(ecb.DataError, match="cut short"):
            ecb.read_data(path)


@pytest.mark.parametrize("extension", ["csv", *BINARY])
@pytest.mark.parametrize("limit", ["MOST_CELLS", "MOST_ROWS", "MOST_BYTES"])
def test_the_limits(tmp_path, monkeypatch, extension, limit):
    path = save(pd.DataFrame({"x": [0.5] * 900, "z": 1.0}), tmp_path / f"s.{extension}")
    # More bytes than the compressed files take, and fewer than they hold.
    value = {"MOST_CELLS": 1800, "MOST_ROWS": 900, "MOST_BYTES": 7000}[limit]
    monkeypatch.setattr(limits, limit, value - 1)
    with pytest.raises(ecb.DataError, match="over the limit"):
        ecb.read_data(path)


def test_the_stated_limit(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(4 * 2**30 + 1)  # sparse, so it takes no room
    with pytest.raises(ecb.DataError, match="limit of 4 GiB"):
        ecb.read_data(tmp_path / "huge.csv")
    (tmp_path / "huge.csv").write_bytes(gzip.compress(b"1\n" * 2**20) * 2**12)
    with pytest.raises(ecb.DataError, match="limit of 20,000,000 rows"):
        ecb.read_data(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("extension", "package"),
    [("xlsx", "openpyxl"), ("dta", "pyreadstat"), ("parquet", "pyarrow")],
)
def test_a_missing_package(tmp_path, study, monkeypatch, extension, package):
    path = save(study, tmp_path / f"s.{extension}")
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ecb.DataError, match=f"pip install {package}$"):
        ecb.read_data(path)


def book(path, edits=(), **sheets):
    """`edits` change the XML, to store what only a spreadsheet program would."""
    made = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = made.create_sheet(title)
        for row in rows:
            sheet.append(row)
    made.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            for old, new in edits:
                content = content.replace(old, new)
            archive.writestr(name, content.replace("<v />", "<v></v>"))
    return path


def test_sheets(tmp_path):
    tables = {"A": [["x", "z"], [1, 2]], "B": [["x", "w"], [3, 4]]}
    path = book(tmp_path / "s.xlsx", Notes=[["Read me"], ["first"]], **tables)
    with pytest.raises(ecb.DataError, match="sheets 'A', 'B' could each"):
        ecb.read_data(path)
    with pytest.raises(ecb.DataError, match="no sheet 'C'"):
        ecb.read_data(path, sheet="C")
    assert ecb.read_data(path, sheet="b")["x"].tolist() == [3]
    assert ecb.read_data(path, columns=["x", "w"])["x"].tolist() == [3]


def test_formulas_and_errors_in_cells(tmp_path):
    path, rows = tmp_path / "s.xlsx", [["x", "z"], [1, 5], [], [2, "=A4*3"]]

    def stored(result, *edits):
        empty = ("<v />", "<v></v>", "<v/>")
        changes = [(f"</f>{tag}", f"</f><v>{result}</v>") for tag in empty]
        return ecb.read_data(book(path, [*changes, *edits], Data=rows))["z"]

    calculated = ('fullCalcOnLoad="1"', "")
    assert plain(stored(6)) == [5, 6]
    assert plain(stored(0, calculated)) == [5, 0]
    assert plain(stored("", ('<c r="B4"', '<c r="B4" t="str"'))) == [5, None]
    assert plain(stored(6, ('ref="A1:B4"', 'ref="A1:A2"'))) == [5, 6]
    for nothing in ("", 0):
        with pytest.raises(ecb.DataError, match=r"'z'.*no stored result on row 4"):
            stored(nothing)
    with pytest.raises(ecb.DataError, match="'#N/A' on row 4"):
        stored("#N/A", ('<c r="B4"', '<c r="B4" t="e"'))


def test_a_stored_number_is_never_thousands(tmp_path):
    rows = [["x", "z"], [1.234, 1.234], [2.345, "1.234,5"]]
    found = ecb.read_data(book(tmp_path / "s.xlsx", Data=rows))
    assert found.to_dict("list") == {"x": [1.234, 2.345], "z": ["1.234", "1.234,5"]}


def test_special_missing_values(tmp_path):
    stata = pd.DataFrame({"x": pd.Series([1.0, "a", 2.0], dtype=object), "k": 1})
    save(stata, tmp_path / "s.dta", missing_user_values={"x": ["a"]})
    assert plain(ecb.read_data(tmp_path / "s.dta")["x"]) == [1, None, 2]
    spss = pd.DataFrame({"x": [1.0, 99, -8], "g": ["a", "?", ""]})
    ranges = {"x": [99, {"lo": -9, "hi": -1}], "g": ["?"]}
    found = ecb.read_data(save(spss, tmp_path / "s.sav", missing_ranges=ranges))
    assert (plain(found["x"]), plain(found["g"])) == (
        [1, None, None],
        ["a", None, None],
    )


def test_value_labels(tmp_path):
    labels = {"g": {1: "low", 2: "high", 3: "unused"}, "age": {99: "or over"}}
    frame = pd.DataFrame({"g": [2, 1, np.nan], "age": [40, 99, 50]})
    path = save(frame, tmp_path / "s.sav", variable_value_labels=labels)
    found = ecb.read_data(path)
    assert plain(found["g"]) == ["high", "low", None]
    assert list(found["g"].cat.categories) == ["low", "high"]
    assert found["age"].tolist() == [40, 99, 50]
    assert plain(ecb.read_data(path, value_labels=False)["g"]) == [2, 1, None]


def test_transport_files(tmp_path):
    frame = pd.DataFrame({"x": [0.0, 16.0**-65, 1e-70], "g": ["caf?", "b", "c"]})
    path = save(frame, tmp_path / "s.xpt")
    content = path.read_bytes().replace(b"caf?", b"caf\xe9")
    path.write_bytes(content)
    found = ecb.read_data(path).to_dict("list")
    assert found == {"X": [0, 0, 1e-70], "G": ["café", "b", "c"]}
    path.write_bytes(content + content[240:])
    with pytest.raises(ecb.DataError, match="several data sets"):
        ecb.read_data(path)


def test_short_numbers_keep_their_decimals(tmp_path):
    values = [6.7, -0.1, 0.0, 1234.25, 8191.0, 0.00314, None]
    frame = pd.DataFrame({"x": values, "k": 1.0})
    path = save(frame, tmp_path / "s.sas7bdat", n_bytes=4)
    assert plain(ecb.read_data(path)["x"]) == values

    content = save(frame[["x"]], tmp_path / "s.xpt").read_bytes()
    start = content.index(b"HEADER RECORD*******OBS") + 80
    rows = b"".join(content[start + 8 * at :][:4] for at in range(len(values)))
    # The column's type, hash, length and number.
    head = content[:start].replace(b"\0\1\0\0\0\x08\0\1", b"\0\1\0\0\0\4\0\1")
    (tmp_path / "s.xpt").write_bytes(head + rows.ljust(80))
    assert plain(ecb.read_data(tmp_path / "s.xpt")["X"]) == values

    frame = pd.DataFrame({"x": [6.7, 12345.67]}, dtype="float32")
    path = save(frame.assign(g=frame["x"].astype("category")), tmp_path / "s.parquet")
    found = ecb.read_data(path).to_dict("list")
    assert found == {"x": [6.7, 12345.67], "g": ["6.7", "12345.67"]}


def test_parquet_types(tmp_path):
    frame = pd.DataFrame(
        {
            "small": np.array([100, 120], dtype="int8"),
            "gappy": pd.array([1, None], dtype="Int64"),
            "flag": [True, None],
            "money": [Decimal("0.10"), Decimal("2.50")],
            "code": [" 1", "2"],
            "level": pd.Categorical([1, 2]),
        },
        index=[5, 3],
    )
    found = ecb.read_data(save(frame, tmp_path / "s.parquet", index=True))
    assert (found["small"] ** 2).tolist() == [10_000, 14_400]
    assert found["level"].dtype == "category"
    assert {name: plain(found[name]) for name in found.columns[1:]} == {
        "gappy": [1, None],
        "flag": [True, None],
        "money": [0.1, 2.5],
        "code": ["1", "2"],
        "level": ["1", "2"],
    }
