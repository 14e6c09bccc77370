"""What the summary says of a cap, and of augmenting the control arm alone."""

import numpy as np
import pytest

import ecborrow as ecb
from tests.support import fit, fit_warned, simulated, summary_text


def said(**options):
    return summary_text(fit(simulated(), **options))


def test_a_cap_of_one_is_called_the_baseline():
    text = said(max_inflation=1)
    assert "the interval and p-value are the trial-only ones" in text
    assert "No drift can lower the coverage" in text
    assert "a bias of 0 " not in text


def test_a_cap_that_bounds_nothing_promises_nothing():
    assert "bounds nothing" in said(max_inflation=40)
    assert "at most 97.5%" in said(max_inflation=39)


def test_the_standard_errors_are_not_passed_off_as_the_capped_gain():
    assert "only part of the gain" in said(max_inflation=2)
    assert "only part of the gain" not in said()


@pytest.mark.parametrize("concept", ["R ~ x", ecb.Known(ratio=1)])
def test_the_covariate_shift_is_called_idle_just_when_it_is(concept):
    options = {"augment": "control", "source": "R", "concept_shift": concept}
    first, second = (
        fit(simulated(), covariate_shift=shift, **options).params["effect"]
        for shift in ("R ~ x", "R ~ 1")
    )
    assert ("Serves only" in said(**options)) == (first == pytest.approx(second))


@pytest.mark.parametrize("inflation", [2, 3])
def test_a_pvalue_that_the_cap_set_is_said_to_be(inflation):
    data, seen = simulated(), set()
    effect = fit(data).params["effect"]
    for null in effect + np.linspace(-0.5, 0.5, 11):
        result = fit(data, max_inflation=inflation, null=null)
        p = result.estimates["pvalue"].xs("effect", level="estimand")
        at_floor = bool(inflation * p["shrinkage"] == pytest.approx(p["trial_only"]))
        assert (f"divided by {inflation}." in summary_text(result)) == at_floor
        seen.add(at_floor)
    assert seen == {True, False}


def test_an_effect_with_no_standard_error_gets_no_guarantee():
    data = simulated().eval("y = treat")
    text = summary_text(fit_warned("constant", data, max_inflation=2))
    assert "None, as an effect has no standard error" in text
    assert "at most 5%" not in text


def test_augmenting_the_controls_alone_does_not_claim_to_need_the_shifts_model():
    assert "Assumes no concept shift" in said(augment="control")
    assert "logistic model is right" not in said(augment="control")
