"""A survival plan from the command line."""

import numpy as np

import ecborrow as ecb
from tests.support import simulated, third_party_path


def test_adtte_has_the_restricted_means_of_r(fit):
    """survfit of survival 3.5-3, to 180 days."""
    plan = ecb.Plan(
        "Surv(AVAL, CNSR == 0) ~ 1",
        treatment="TRTP",
        control="Placebo",
        source=False,
        id="USUBJID",
        subset='PARAMCD == "TTDE"',
        horizon=180,
        cov_type="HC0",
    )
    found = fit.json(third_party_path("adtte.xpt"), plan=plan)["estimates"]["shrinkage"]
    expected = {
        "control": [131.74464656, 7.555305596],
        "treated[Xanomeline High Dose]": [47.79631367, 6.242730500],
        "treated[Xanomeline Low Dose]": [58.49775582, 6.680193698],
    }
    for arm, numbers in expected.items():
        own = [found[arm]["estimate"], found[arm]["std_err"]]
        np.testing.assert_allclose(own, numbers, rtol=0, atol=1e-6)


def test_only_the_external_file_needs_the_censoring_covariates(fit, direct):
    data = ecb.datasets.load_pbc()
    plan = ecb.Plan(
        "Surv(time, status == 2) ~ age",
        treatment="treat",
        concept_shift="R ~ age",
        id="id",
        measure="hazard",
        censoring="~ albumin + sex",
        max_inflation=2,
    )
    trial = fit.save(data[data.R == 1].drop(columns=["albumin", "sex"]), "trial.csv")
    external = fit.save(data[data.R == 0].drop(columns=["R", "treat"]), "external.csv")
    found = fit.json(trial, "--external", external, plan=plan)
    assert found["estimates"] == direct(data, plan)["estimates"]


def test_a_validation_file_gives_what_the_analysed_value_needs(fit, direct):
    data = ecb.datasets.load_pbc()
    plan = ecb.Plan(
        "Surv(time, death) ~ age",
        treatment="treat",
        source="R",
        horizon=2000,
        censoring="~ albumin",
    )
    first, second = fit.save(data[::2], "a.csv"), fit.save(data[1::2], "b.csv")
    found = fit.json(first, "--validation", second, plan=plan)
    assert found["estimates"] == direct(data[::2], plan, data[1::2])["estimates"]


def test_a_dot_may_be_in_an_interaction_of_the_censoring_model(fit, direct):
    data = ecb.datasets.load_pbc()[["R", "treat", "time", "death", "age", "albumin"]]
    plan = ecb.Plan(
        "Surv(time, death) ~ age",
        treatment="treat",
        source="R",
        horizon=2000,
        censoring="~ . * age",
    )
    result = fit.json(*fit.split(data), plan=plan)
    assert result["estimates"] == direct(data, plan)["estimates"]


def test_the_censoring_of_aval_is_not_taken_for_another_outcomes(fit, direct):
    data = simulated()[["R", "treat", "x", "y"]]
    data = data.assign(y=data.y.abs(), AVAL=5.0, CNSR=np.arange(len(data)) % 2)
    plan = ecb.Plan("y ~ x", treatment="treat", source="R")
    for frame, is_warned in ((data, False), (data.drop(columns="AVAL"), True)):
        warnings = fit.json(fit.save(frame, "a.csv"), plan=plan)["warnings"]
        assert warnings == direct(frame, plan)["warnings"]
        assert any("ignores censoring" in text for text in warnings) == is_warned
