"""`--label`, which gives a CSV file's columns names that a clinician can read."""

import pytest

import ecborrow as ecb

PLAN = ecb.Plan("Surv(time, death) ~ age", treatment="treat", source="R", horizon=3000)
REPORT = ("--report", "report.html")


@pytest.fixture
def data(fit):
    return fit.save(ecb.datasets.load_pbc(), "pbc.csv")


def test_the_report_uses_the_labels_and_the_summary_is_the_same(fit, data):
    labels = ("--label", "time=Survival (days)", "--label", "age = Age <at entry=0>")
    assert fit.run(data, *REPORT, *labels, plan=PLAN) == fit.run(data, plan=PLAN)
    page = (fit.folder / "report.html").read_text()
    assert "Treatment effect: Survival (days)" in page
    assert "Adjusted for Age &lt;at entry=0&gt;." in page


def test_a_label_overrules_the_files(fit):
    data = ecb.datasets.load_lalonde().rename(columns={"re78": "AVAL"})
    name = fit.save(data.assign(PARAM="RE78"), "adam.csv")
    plan = ecb.Plan("AVAL ~ age", treatment="treat", source="R")
    assert fit.run(name, *REPORT, "--label", "AVAL=Earnings", plan=plan)[0] == 0
    assert "Treatment effect: Earnings" in (fit.folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--label", "age=Age"), "Add --report"),
        ((*REPORT, "--label", "age"), "needs a column and its label"),
        ((*REPORT, "--label", "age= "), "needs a column and its label"),
        ((*REPORT, "--label", "age=A", "--label", "age=B"), "'age' twice"),
        ((*REPORT, "--label", "aeg=Age"), "Did you mean 'age'?"),
        ((*REPORT, "--label", "treat=Drug"), "only the plan's outcome and covariates"),
    ],
)
def test_a_label_that_would_not_show_is_refused(fit, data, arguments, words):
    assert words in fit.refusal(data, *arguments, plan=PLAN)
    assert not (fit.folder / "report.html").exists()
