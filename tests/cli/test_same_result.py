"""The same study gives the same JSON, to the last digit, however it was saved."""

import csv
import unicodedata

import numpy as np
import pandas as pd
import pytest

from tests.files.writers import plan

FORMATS = ["csv", "tsv", "csv.gz", "xlsx", "xpt", "sas7bdat", "dta", "sav", "parquet"]
KEEPS_NA = ["The column 'g' keeps 'NA' among its levels."]


@pytest.mark.parametrize("extension", FORMATS)
def test_each_format(fit, study, clean, extension):
    assert fit.json(fit.save(study, f"study.{extension}")) == clean
    assert fit.cautions == KEEPS_NA


@pytest.mark.parametrize("name", ["s.dta", "s.parquet"])
def test_floats_of_four_bytes(fit, study, direct, name):
    study["x"] = np.resize([6.6, 6.7, 6.8], len(study))
    short, cut = study.astype({"x": "float32"}), plan("I(x >= 6.7)")
    if name == "s.dta":
        short.to_stata(name, write_index=False, version=118)
    else:
        short.to_parquet(name)
    assert fit.json(name, plan=cut) == direct(study, cut)


@pytest.mark.parametrize(
    ("extension", "name"),
    [("csv", "A.XLSX"), ("xlsx", "a.csv"), ("csv.gz", "a"), ("sav", "données 1.DTA")],
)
def test_the_extension_does_not_matter(fit, study, clean, extension, name):
    (fit.folder / fit.save(study, f"study.{extension}")).rename(name)
    assert fit.json(name) == clean


def text(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def european(frame):
    return text(frame, sep=";", decimal=",")


def r_names(frame):
    return frame.set_axis([str(n + 1) for n in range(len(frame))])


FORMS = {
    "BOM": lambda d: text(d).encode("utf-8-sig"),
    "UTF-16": lambda d: text(d, sep="\t").encode("utf-16"),
    "UTF-16 without a BOM": lambda d: text(d).encode("utf-16-be"),
    "Windows-1252": lambda d: text(d).encode("cp1252"),
    "split accents": lambda d: unicodedata.normalize("NFD", text(d)),
    "CRLF": lambda d: text(d, lineterminator="\r\n"),
    "CR": lambda d: text(d, lineterminator="\r"),
    "decimal commas": european,
    "quoted decimal commas": lambda d: text(d, decimal=","),
    "bars": lambda d: text(d, sep="|"),
    "title": lambda d: "Study 12, final export\n\n" + text(d),
    "wide title": lambda d: "Study 12, phase 2, a, b, locked, 2024, v3\n" + text(d),
    "title that fits": lambda d: "Study 12, phase 2, a, b, locked, 2024\n" + text(d),
    "padded title": lambda d: "Study 12;;;;;\nRows;120;;;;\n;;;;;\n" + european(d),
    "group names": lambda d: "design,,baseline,,,outcome\n" + text(d),
    "Excel's separator line": lambda d: "sep=;\n" + european(d),
    "empty rows": lambda d: text(d).replace("\n", "\n\n,,,,,\n  \n"),
    "spaces": lambda d: text(d).replace(",", " , ").replace("\n", " \n "),
    "spaces around quotes": lambda d: text(d, quoting=csv.QUOTE_ALL).replace(
        ",", " , "
    ),
    "trailing separators": lambda d: text(d).replace("\n", ",\n"),
    "the same, but not in the header": lambda d: (
        text(d).replace("\n", ",\n").replace(",\n", "\n", 1)
    ),
    "write.csv": lambda d: text(r_names(d), index=True, quoting=csv.QUOTE_NONNUMERIC),
    "write.table": lambda d: text(r_names(d), index=True, index_label=False, sep="\t"),
    "header case": lambda d: text(d.rename(columns=str.swapcase)),
    "label case": lambda d: text(d).replace("placebo", "PLACEBO"),
    "truth values": lambda d: text(d.assign(R=d["R"].map({0: "FALSE", 1: "TRUE"}))),
    "whole numbers with a point": lambda d: text(d.astype({"R": float, "age": float})),
    "typographic minus": lambda d: text(d).replace("-", "−"),
    "unused trouble": lambda d: text(
        d.assign(a="1,234", b="#REF!", c='say "hi",\nthen go', e=1)
    ).replace(",e\n", ",c\n", 1),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_awkward_form(fit, study, clean, form):
    content = FORMS[form](study)
    encoded = content if isinstance(content, bytes) else content.encode()
    (fit.folder / "study.csv").write_bytes(encoded)
    assert fit.json("study.csv") == clean
    assert fit.cautions == KEEPS_NA


def test_an_awkward_workbook(fit, study, clean):
    with pd.ExcelWriter("study.xlsx") as book:
        notes = pd.DataFrame({"name": ["x"], "meaning": ["a score"]})
        notes.to_excel(book, sheet_name="Codebook", index=False)
        awkward = study.astype({"age": str}).rename(columns=" {} ".format)
        awkward.to_excel(book, sheet_name="Data", startrow=3, startcol=1)
        book.sheets["Data"]["A1"] = "Study 12"
    assert fit.json("study.xlsx") == clean


@pytest.mark.parametrize("token", ["NA", ".", "", "NaN", ".a"])
def test_missing_numbers(fit, study, direct, token):
    study.loc[[3, 70], "x"] = np.nan
    name, dropping = fit.save(study, "s.csv", na_rep=token), plan(missing="drop")
    assert fit.json(name, plan=dropping) == direct(study, dropping)
    assert "'x' in 2 rows (1 trial, 1 external)" in fit.refusal(name)


@pytest.mark.parametrize(
    ("name", "role"), [("y", "outcome"), ("arm", "treatment"), ("R", "source")]
)
def test_na_is_no_outcome_arm_or_source(fit, study, name, role):
    study["y"] = np.where(study["y"] > 0, "yes", "no")
    study["R"] = study["R"].map({1: "rct", 0: "registry"})
    study.loc[3, name] = "NA"
    binary = plan("x", 'I(y == "yes")', trial="rct", missing="drop")
    message = fit.refusal(fit.save(study, "s.csv"), plan=binary)
    assert f"{role} column '{name}' has 'NA' in 1 row (first on line 5)" in message
    assert "empty those cells" in message


def test_na_as_an_external_arm_or_a_named_label(fit, study, direct):
    own = study.assign(arm=study["arm"].where(study["R"] == 1, "NA"))
    expected = direct(own, plan("x"))
    assert fit.json(fit.save(own, "s.csv"), plan=plan("x")) == expected
    assert fit.json(*fit.split(own), plan=plan("x")) == expected
    study, named = study.replace({"placebo": "NA"}), plan("x", control="NA")
    assert fit.json(fit.save(study, "s.csv"), plan=named) == direct(study, named)


def test_a_dot_leaves_out_row_names_and_removed_columns(fit, study, direct):
    dotted, study = plan(". - code"), study.assign(code="1,234")
    name = fit.save(study, "s.csv", index=True)
    assert fit.json(name, plan=dotted) == direct(study, dotted)


def test_a_label_in_a_formula_in_another_case(fit, study, direct):
    quoting = plan('x + I(g %in% c("CAFÉ", "none"))')
    expected = direct(study.replace({"café": "CAFÉ", "None": "none"}), quoting)
    assert fit.json(fit.save(study, "s.csv"), plan=quoting) == expected


def test_codes_with_leading_zeros(fit, study, direct):
    study["g"] = study["g"].map({"café": "007", "NA": "012", "None": "100"})
    name = fit.save(study, "s.csv")
    assert fit.json(name, plan=plan("C(g)")) == direct(study, plan("C(g)"))
    numbers = plan("as.numeric(g)")
    assert fit.json(name, plan=numbers) == direct(study.astype({"g": int}), numbers)
    message = fit.refusal(name)
    assert all(part in message for part in ("on line", "C(g)", "as.numeric(g)"))


def test_a_validation_file(fit, study, direct):
    data, validation = study[study.index % 4 < 2], study[study.index % 4 >= 2]
    shouted = validation.assign(g=validation["g"].str.upper()).drop(columns="y")
    arguments = fit.save(data, "d.csv"), "--validation", fit.save(shouted, "v.xpt")
    assert fit.json(*arguments) == direct(data, validation=validation)


def test_markup_in_a_label_stays_text(fit, study, direct):
    study = study.replace({"drug": "=1+1", "café": "a_b & 5%", "NA": "$x$"})
    study, marked = study.rename(columns={"x": "<script>"}), plan("`<script>` + g")
    name = fit.save(study[["<script>", "R", "arm", "g", "y"]], "s.csv")
    assert fit.json(name, "--report", "r.html", plan=marked) == direct(study, marked)
    page = (fit.folder / "r.html").read_text("utf-8")
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
