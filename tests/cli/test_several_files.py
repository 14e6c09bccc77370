import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from tests.files import writers as files

DATA = files.study().assign(g=lambda d: np.resize(["F", "M", "M"], len(d)))
TRIAL, NORTH, SOUTH = DATA[:60], DATA[60:85], DATA[85:]
LABELLED = DATA.assign(R=np.repeat(["1", "north", "south"], [60, 25, 35]))


def numbers(document):
    return document["estimates"], document["warnings"]


@pytest.fixture
def paths(fit):
    return (
        fit.save(TRIAL, "trial.csv"),
        fit.save(NORTH.drop(columns=["R", "arm"]), "north.csv.gz"),
        fit.save(
            SOUTH.assign(g=SOUTH.g.str.lower()).rename(columns=str.upper), "b.dta"
        ),
    )


def test_files_are_labelled_by_name_or_stem_and_reconciled(fit, direct, paths):
    trial, north, south = paths
    found = fit.json(trial, "--external", north, "--external", f"south={south}")
    assert numbers(found) == numbers(direct(LABELLED, files.plan(trial=1)))
    assert any("'north', 'south'" in text for text in found["warnings"])


def test_a_subset_sees_the_labels(fit, direct, paths):
    second = fit.save(NORTH, "north.csv")  # so that both have a source column
    plan = files.plan(external_subset='R != "north"')
    found = fit.json(paths[0], "--external", second, "--external", paths[2], plan=plan)
    assert found["estimates"] == direct(pd.concat([TRIAL, SOUTH]))["estimates"]


def test_a_file_with_several_labels_keeps_them(fit, paths):
    both = fit.save(SOUTH.assign(R=np.resize(["east", "west"], 35)), "both.csv")
    found = fit.json(paths[0], "--external", paths[1], "--external", both)
    assert any("'east', 'north', 'west'" in text for text in found["warnings"])


def test_one_registry_may_be_anonymous(fit, paths):
    trial = fit.save(TRIAL.assign(id=range(60)), "trial.csv")
    south = fit.save(SOUTH.assign(id=range(100, 135)), "south.csv")
    words = trial, "--external", paths[1], "--external", south
    notes = fit.json(*words, plan=files.plan(id="id"))["notes"]
    assert any("25 of the external rows have no 'id'" in note for note in notes)


def test_a_files_own_name_may_hold_an_equals_sign(fit, direct, paths):
    fit.save(NORTH, "2020.csv")
    name = fit.save(DATA[60:], "year=2020.csv")
    assert fit.json(paths[0], "--external", name) == direct(DATA)
    named = fit.json(paths[0], "--external", f"registry={name}")
    assert named["estimates"] == direct(DATA)["estimates"]


def test_the_reports_command_repeats_the_run(fit, direct, paths):
    with pd.ExcelWriter(fit.folder / "a=b.xlsx") as book:
        NORTH.to_excel(book, sheet_name="n", index=False)
        SOUTH.to_excel(book, sheet_name="s", index=False)
    words = [paths[0], "--external", "a=b.xlsx", "--external", "the south=a=b.xlsx"]
    words += ["--external-sheet", "n", "--external-sheet", "s"]
    first = fit.json(*words, "--report", "report.html")
    page = html.unescape((fit.folder / "report.html").read_text(encoding="utf-8"))
    command = re.search(r"ecborrow fit plan.toml ([^”]*)", page)[1]
    command = re.sub(r"EXTERNAL\d", "a=b.xlsx", command.replace("TRIAL", paths[0]))
    assert fit.json(*shlex.split(command)) == first


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--external b.dta --external B=north.csv.gz", "also the label of 'b.dta'"),
        ("--external 1=b.dta", "also the label of the trial"),
        ("--external x=b.dta --external y=b.dta", "count twice"),
        ("--external b.dta --external absent.csv", "absent.csv"),
        ("--external b.dta --external short.csv", "'short.csv'.*'age'"),
        ("--external b.dta --external-sheet a --external-sheet b", "only once"),
        ("--external x=b.dta --report b.dta", "would replace the input"),
    ],
)
def test_mistakes(fit, paths, words, message):
    fit.save(NORTH.drop(columns="age"), "short.csv")
    assert re.search(message, fit.refusal(paths[0], *words.split()))
