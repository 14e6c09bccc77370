"""Visits from files, with no reshaping by the user."""

import pytest

import ecborrow as ecb
from tests.incomplete import WIDE, as_long, with_visits
from tests.support import third_party_path

BORROW = {"treatment": "treat", "concept_shift": "R ~ x + outcome()"}
PILOT = {"treatment": "TRTP", "control": "Placebo", "source": False, "id": "USUBJID"}


def pooled_effect(document):
    """It rests on the external rows' imputed values, though nothing is borrowed."""
    return document["compare"]["effect"]["pooled"]["estimate"]


def test_the_pilots_observed_rows_run_to_a_report(fit):
    subset = 'DTYPE != "LOCF" & ANL01FL == "Y"'
    plan = ecb.Plan("AVAL ~ AGE", visit="AVISIT", subset=subset, **PILOT)
    path = third_party_path("adqscibc.xpt")
    found = fit.json(path, "--report", "report.html", plan=plan)
    assert not fit.cautions
    assert "by a delta of" in (fit.folder / "report.html").read_text()
    rows = ecb.read_data(path).query("DTYPE != 'LOCF' and ANL01FL == 'Y'")
    wide = rows.pivot_table("AVAL", ["USUBJID", "TRTP", "AGE"], "AVISIT", observed=True)
    outcome = "cbind(`Week 8`, `Week 16`, `Week 24`) ~ AGE"
    expected = ecb.Plan(outcome, **PILOT).fit(wide.reset_index())
    for estimand, value in expected.params.items():
        assert found["estimates"]["shrinkage"][estimand]["estimate"] == pytest.approx(
            value
        )
    assert sum(found["rows"]["analysed"].values()) == 236


def test_the_pilots_carried_and_spare_rows_are_pointed_out(fit):
    path, options = third_party_path("adqscibc.xpt"), {"visit": "AVISIT", **PILOT}
    assert "ANL01FL" in fit.refusal(path, plan=ecb.Plan("AVAL ~ AGE", **options))
    plan = ecb.Plan("AVAL ~ AGE", subset='ANL01FL == "Y"', **options)
    assert 'DTYPE != "LOCF"' in " ".join(fit.run(path, plan=plan)[1].split())


def test_long_files_of_two_sources_and_a_wide_one_that_lacks_a_visit(fit):
    wide = with_visits()
    wide["v2"] = wide.v2.where(wide.R == 1)
    plan = ecb.Plan(f"{WIDE} ~ x", **BORROW)
    expected = pytest.approx(plan.fit(wide).compare().estimate["pooled"])
    files = fit.split(wide)
    fit.save(wide[wide.R == 0].drop(columns=["R", "v2"]), files[-1])
    assert pooled_effect(fit.json(*files, plan=plan)) == expected
    at_v2 = ecb.Plan(f"{WIDE} ~ x", at="v2", **BORROW)
    assert "has no column 'v2'" in fit.refusal(*files, plan=at_v2)
    plan = ecb.Plan("y ~ x", id="who", visit="week", subset="age > 0", **BORROW)
    assert pooled_effect(fit.json(*fit.split(as_long(wide)), plan=plan)) == expected


def test_long_files_of_two_sources_at_a_named_visit(fit):
    long = as_long(with_visits())
    plan = ecb.Plan("y ~ x", id="who", visit="week", at="Week 8", **BORROW)
    expected = pytest.approx(plan.fit(long).compare().estimate["pooled"])
    assert pooled_effect(fit.json(*fit.split(long), plan=plan)) == expected
