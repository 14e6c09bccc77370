"""Escapes, encodings, dates and deleted rows, and sound files that cannot be read."""

import zipfile
from datetime import date, datetime, time, timedelta

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

import ecborrow as ecb
from tests.files.test_read_data import book, plain
from tests.files.writers import save

# Seconds from SPSS's epoch, 14 October 1582.
SPSS_2020 = (date(2020, 3, 1) - date(1582, 10, 14)).days * 86400
DAYS_2020 = (date(2020, 3, 1) - date(1960, 1, 1)).days


def test_escapes_in_a_workbook(tmp_path):
    cells = ["F", "F_x000D_", "_x0009_F_x000a_", "a_x005F_x0041_", "_xD83D__xDE00_"]
    rows = [["g_x000D_", "x"], *([cell, "1.5_x000D_"] for cell in cells)]
    found = ecb.read_data(book(tmp_path / "s.xlsx", Data=rows)).to_dict("list")
    assert found == {"g": ["F", "F", "F", "a_x0041_", "😀"], "x": [1.5] * 5}


def test_escapes_in_shared_strings(tmp_path):
    """Excel keeps text in one list, where openpyxl writes it into each cell."""
    listed = f'<Override PartName="/xl/texts.xml" ContentType="{SHARED_STRINGS}"/>'
    edits = [("</Types>", f"{listed}</Types>"), ('t="n"', 't="s"')]
    path = book(tmp_path / "s.xlsx", edits, Data=[["g", "k"], [0, 2], [1, 2], [2, 2]])
    items = "<si><t>F_x000D_</t></si><si><t>a_x005F_x0041_</t></si>"
    items += "<si><r><t>ri</t></r><r><t>ch</t></r></si>"
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/texts.xml", f'<sst xmlns="{SHEET_MAIN_NS}">{items}</sst>')
    assert ecb.read_data(path)["g"].tolist() == ["F", "a_x0041_", "rich"]


def test_a_duration_in_a_workbook(tmp_path):
    rows = [["t", "x"], [timedelta(hours=25, minutes=5), 1]]
    assert ecb.read_data(book(tmp_path / "s.xlsx", Data=rows))["t"][0] == "25:05:00"


def encoded(path, word, encoding):
    """A file of a format that records no encoding."""
    raw = word.encode(encoding)
    frame = pd.DataFrame({"G": ["?" * len(raw), "b"], "X": [1.0, 2.0]})
    save(frame, path, **{"version": 13} if path.suffix == ".dta" else {})
    path.write_bytes(path.read_bytes().replace(b"?" * len(raw), raw))
    return path


@pytest.mark.parametrize("name", ["s.dta", "s.xpt"])
@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Łódź", "cp1250"),
        ("Łódź", "iso8859_2"),
        ("café", "latin-1"),
        ("café", "mac_roman"),
        ("café", "U8"),
        ("男性", "gbk"),
        ("女女", "gbk"),  # these bytes are valid UTF-8 too
        ("表示", "sjis"),
    ],
)
def test_a_stated_encoding_is_obeyed(tmp_path, name, word, encoding):
    path = encoded(tmp_path / name, word, encoding)
    assert ecb.read_data(path, encoding=encoding)["G"].tolist() == [word, "b"]


def test_value_labels_are_decoded_too(tmp_path):
    frame, labels = pd.DataFrame({"g": [1, 2]}), {"g": {1: "????", 2: "b"}}
    path = save(frame, tmp_path / "s.dta", version=13, variable_value_labels=labels)
    path.write_bytes(path.read_bytes().replace(b"????", "Łódź".encode("cp1250")))
    assert ecb.read_data(path, encoding="cp1250")["g"].tolist() == ["Łódź", "b"]


@pytest.mark.parametrize("name", ["s.dta", "s.sav", "s.sas7bdat"])
def test_a_file_that_declares_unicode_stays_so(tmp_path, name):
    path = save(pd.DataFrame({"g": ["Łódź"], "x": 1.0}), tmp_path / name)
    assert ecb.read_data(path, encoding="cp1250")["g"][0] == "Łódź"


def test_a_wrong_encoding_is_not_damage(tmp_path):
    path = encoded(tmp_path / "s.xpt", "café", "cp1252")
    with pytest.raises(ecb.DataError, match=r"'G' is not utf-8 text.*--encoding"):
        ecb.read_data(path, encoding="utf-8")
    assert ecb.read_data(path, encoding="utf-8", columns=["X"])["X"].tolist() == [1, 2]


def dated(path, display, values):
    frame = pd.DataFrame({"T": np.array(values, dtype=float), "X": 1.5})
    return save(frame, path, variable_format={"T": display})


@pytest.mark.parametrize(
    ("name", "display", "number", "expected"),
    [
        *(
            ("s.xpt", display, DAYS_2020, date(2020, 3, 1))
            for display in ("DATE9.", "MONYY7.", "YYQ6.", "WORDDATE18.", "E8601DA10.")
        ),
        ("s.xpt", "DATE9.", 0.5, datetime(1960, 1, 1, 12)),
        ("s.xpt", "DTDATE9.", 86400, datetime(1960, 1, 2)),
        ("s.xpt", "DATETIME22.3", -0.25, datetime(1959, 12, 31, 23, 59, 59, 750000)),
        ("s.xpt", "TIME8.", 3600, time(1)),
        ("s.xpt", "TIME8.", -3600, timedelta(hours=-1)),
        ("s.xpt", "BEST12.", 7, 7),
        ("s.xpt", "DAYS.", 7, 7),
        ("s.sav", "TIME8", 25 * 3600, timedelta(hours=25)),
        ("s.sav", "DTIME11", 25 * 3600, timedelta(hours=25)),
        ("s.sav", "MOYR8", SPSS_2020, date(2020, 3, 1)),
        ("s.sav", "DATETIME20", SPSS_2020 + 60, datetime(2020, 3, 1, 0, 1)),
        ("s.dta", "%tdMon_CCYY", DAYS_2020, date(2020, 3, 1)),
        ("s.dta", "%tm", 722, date(2020, 3, 1)),
        ("s.dta", "%tq", -1, date(1959, 10, 1)),
        ("s.dta", "%th", 3, date(1961, 7, 1)),
        ("s.dta", "%tw", 53, date(1961, 1, 8)),
        ("s.dta", "%ty", 2020, 2020),
        ("s.dta", "%tcHH:MM", 25 * 3.6e6, datetime(1960, 1, 2, 1)),
        # There were 27 leap seconds from 1972 to 2016.
        ("s.dta", "%tC", (DAYS_2020 * 86400 + 27) * 1000, datetime(2020, 3, 1)),
    ],
)
def test_dates_under_every_format(tmp_path, name, display, number, expected):
    found = ecb.read_data(dated(tmp_path / name, display, [number, np.nan]))
    assert plain(found["T"]) == [expected, None]


def test_a_date_beyond_the_calendar(tmp_path):
    found = ecb.read_data(dated(tmp_path / "s.xpt", "DATE9.", [1, 99999999]))
    days = (found["T"].to_numpy() - np.datetime64("1960-01-01")) / np.timedelta64(
        1, "D"
    )
    assert (days.tolist(), found["X"].tolist()) == ([1, 99999999], [1.5, 1.5])
    assert "1960-01-02" in repr(found)
    path = dated(tmp_path / "s.xpt", "DATE9.", [1, 1e30])
    with pytest.raises(ecb.DataError, match="'T' has the date format DATE9"):
        ecb.read_data(path)
    assert ecb.read_data(path, columns=["X"])["X"].tolist() == [1.5, 1.5]


def test_deleted_rows_stay_deleted(tmp_path, monkeypatch):
    frame = pd.DataFrame({"x": np.arange(10.0), "k": 1.0})
    path = save(frame, tmp_path / "s.sas7bdat", deleted=[1, 8])
    assert ecb.read_data(path)["x"].tolist() == [0, 2, 3, 4, 5, 6, 7, 9]
    monkeypatch.setattr(pyreadstat, "__version__", "1.3.5")
    with pytest.raises(ecb.DataError, match=r"deleted in SAS.*pyreadstat>=1\.3\.6"):
        ecb.read_data(path)


def refusal(path):
    with pytest.raises(ecb.DataError) as caught:
        ecb.read_data(path)
    assert "damaged" not in str(caught.value).removeprefix(f"Cannot read '{path}'")
    return str(caught.value)


def test_sound_files_that_cannot_be_read(tmp_path):
    frame = pd.DataFrame({"X": [1.0, 2.0]})
    pyreadstat.write_por(frame, str(path := tmp_path / "s.por"))
    assert "It is an SPSS portable file" in refusal(path)

    path = save(frame, tmp_path / "s.dta", version=14)
    path.write_bytes(path.read_bytes().replace(b"<release>118", b"<release>121"))
    assert "Stata file uses something that pyreadstat cannot read" in refusal(path)

    odd_style = [('patternType="gray125"', 'patternType="odd"')]
    path = book(tmp_path / "s.xlsx", odd_style, Data=[["x"], [1]])
    assert "xlsx file uses something that openpyxl cannot read" in refusal(path)

    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.bin", "")
    assert "It is an xlsb workbook" in refusal(path)


@pytest.mark.parametrize("name", ["s.xpt", "s.dta", "s.sav"])
def test_variable_labels(tmp_path, name):
    frame = pd.DataFrame({"AGE": [60.0], "X": 1.0})
    path = save(frame, tmp_path / name, column_labels=["Age (years)", None])
    assert ecb.read_data(path).attrs == {"labels": {"AGE": "Age (years)"}}
    assert ecb.read_data(path, columns=["age"]).attrs["labels"] == {
        "age": "Age (years)"
    }
    assert ecb.read_data(path, columns=["X"]).attrs == {}
