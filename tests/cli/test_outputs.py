"""`--csv`, `--report FILE.docx` and `--subgroup` give what Python gives."""

import shutil

import docx
import pandas as pd
import pytest

import ecborrow as ecb
from tests.support import simulated

pytestmark = pytest.mark.usefixtures("direct")
PLAN = ecb.Plan("y ~ x", treatment="treat", source=False)


@pytest.fixture
def trial(fit):
    return fit.save(simulated(n_external=0), "trial.csv")


def read(path):
    return pd.read_csv(path, keep_default_na=False)


def test_subgroups_from_cut_files_with_no_source_column_are_pythons(fit):
    data, options = simulated(), {"treatment": "treat", "subset": "age > 30"}
    arguments = "--subgroup", "g", "--label", "g:a=Site A", "--csv", "n.csv"
    plan = ecb.Plan("y ~ x", **options)
    status, summary = fit.run(*fit.split(data), *arguments, plan=plan)
    assert (status, summary) == fit.run(*fit.split(data), plan=plan)
    result = ecb.Plan("y ~ x", source="R", **options).fit(data)
    expected = result.to_frame(subgroups="g", labels={"g": {"a": "Site A"}})
    pd.testing.assert_frame_equal(read("n.csv"), expected, check_dtype=False)
    shown = expected.query("variable == 'g, Site A' and stat_name == 'estimate'")
    assert list(shown.stat) == list(result.subgroups("g").estimate["g", "a"])


def test_word_names_the_arms(fit, trial):
    arguments = "--report", "r.docx", "--label", "treat:1==1+1"
    assert fit.run(trial, *arguments, plan=PLAN)[0] == 0
    groups = docx.Document("r.docx").tables[0].columns[0].cells
    assert [cell.text for cell in groups[:2]] == ["Group", "Treated: =1+1"]


def test_csv_replaces_only_its_own_kind(fit, trial):
    other = shutil.copy(trial, "other.csv")
    assert "would replace the input" in fit.refusal(trial, "--csv", trial, plan=PLAN)
    assert "not a report's numbers" in fit.refusal(trial, "--csv", other, plan=PLAN)
    assert "End its name in .csv" in fit.refusal(trial, "--csv", "n.xlsx", plan=PLAN)
    assert list(read(trial)) == list(read(other)) == list(simulated())
    assert [fit.run(trial, "--csv", "n.csv", plan=PLAN)[0] for _ in "12"] == [0, 0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--subgroup g", "Add --report"),
        ("--time-unit days", "Add --report"),
        ("--csv n.csv --time-unit days", "for a time to an event"),
        ("--csv n.csv --subgroup agee", "Did you mean 'age'?"),
        ("--csv n.csv --subgroup treat", "cannot define subgroups"),
        ("--csv n.csv --subgroup age", "looks continuous"),
        ("--csv n.csv --label treat:2=Drug", "label for 'treat:2'"),
        ("--csv n.csv --label treat:0=A --label treat:1=A", "both be called 'A'"),
    ],
)
def test_what_would_not_show_is_refused(fit, trial, arguments, words):
    assert words in fit.refusal(trial, *arguments.split(), plan=PLAN)
    assert not (fit.folder / "n.csv").exists()
