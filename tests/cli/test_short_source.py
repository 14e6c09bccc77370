"""A registry's file that has no column for the trial's last visit."""

import pytest

import ecborrow as ecb
from tests.core.test_borrow_until import WIDE, followed, short


def test_the_advice_names_a_visit_that_runs(fit):
    data = short(followed())[["R", "treat", "x", "v1", "v2", "v3"]]
    files = fit.split(data)
    fit.save(data[data.R == 0].drop(columns=["R", "v3"]), files[-1])
    options = {"outcome": f"{WIDE} ~ x", "treatment": "treat", "concept_shift": "R ~ x"}
    assert "borrow_until='v2'" in fit.refusal(*files, plan=ecb.Plan(**options))
    plan = ecb.Plan(**options, borrow_until="v2")
    effect = fit.json(*files, plan=plan)["estimates"]["shrinkage"]["effect"]
    assert effect["estimate"] == pytest.approx(plan.fit(data).params.effect)


def test_published_studies_take_no_external_file(fit):
    files = fit.split(followed()[["R", "treat", "y"]])
    studies = ecb.Published([{"mean": 0.1, "std_err": 0.1}], heterogeneity=0.1)
    plan = ecb.Plan("y ~ 1", treatment="treat", published=studies)
    assert "leave out --external" in fit.refusal(*files, plan=plan)
