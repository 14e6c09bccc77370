"""What the command line adds to a report: a title, the files' labels and checksums."""

import hashlib

import pytest

import ecborrow as ecb
from tests.output.test_report import text_of
from tests.support import simulated

pytestmark = pytest.mark.usefixtures("direct")


def test_labels_outlast_a_merge_and_a_subset_and_each_input_has_its_checksum(fit):
    pytest.importorskip("pyreadstat")
    data = simulated().rename(columns={"y": "AVAL"}).reset_index(names="id")
    data["PARAM"] = ["Itch" if at % 10 == 0 else "Pain" for at in data.id]
    trial, external = data[data.R == 1], data[data.R == 0].drop(columns="R")
    for name, frame, labels in (
        ("t.dta", trial[["id", "PARAM", "AVAL", "x"]], {"x": "Size <cm>"}),
        ("p.dta", trial[["id", "treat", "age"]], {"age": "Age in years"}),
        ("a.dta", external[:180], {"x": "Another label"}),
    ):
        frame.to_stata(name, write_index=False, variable_labels=labels)
    fit.save(external[180:], "b.csv")
    plan = ecb.Plan(
        "AVAL ~ x + age", treatment="treat", id="id", subset='PARAM == "Pain"'
    )
    files = "t.dta", "--merge=p.dta", "--external=a.dta", "--external=b.csv"
    status, _ = fit.run(*files, "--report", "r.html", "--title", "A & B", plan=plan)
    assert status == 0, fit.stderr

    page = (fit.folder / "r.html").read_text("utf-8")
    first = text_of(page, "overview")
    assert first.startswith("A & B Report of")
    assert "Outcome Pain." in first
    assert "Adjusted for Size <cm>, Age in years." in first
    for word, name in {
        "given": "plan.toml",
        "TRIAL": "t.dta",
        "PATIENTS": "p.dta",
        "EXTERNAL1": "a.dta",
        "EXTERNAL2": "b.csv",
    }.items():
        digest = hashlib.sha256((fit.folder / name).read_bytes()).hexdigest()
        assert f"{word} {digest}" in text_of(page, "repeat")


def test_a_validation_file_has_its_checksum(fit):
    names = fit.save(simulated(), "d.csv"), fit.save(simulated(1), "v.csv")
    plan = ecb.Plan("y ~ x", treatment="treat", source="R")
    fit.run(names[0], "--validation", names[1], "--report", "r.html", plan=plan)
    text = text_of((fit.folder / "r.html").read_text("utf-8"), "repeat")
    for word, name in zip(("DATA", "VALIDATION"), names, strict=True):
        digest = hashlib.sha256((fit.folder / name).read_bytes()).hexdigest()
        assert f"{word} {digest}" in text


def test_a_title_needs_a_report_and_some_text(fit):
    assert "Add --report" in fit.refusal("absent.csv", "--title", "A")
    assert "some text" in fit.refusal("absent.csv", "--report", "r.html", "--title", "")
