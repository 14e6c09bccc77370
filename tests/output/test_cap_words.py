"""What the summary says of a cap, and of augmenting the control arm alone."""

import pytest

import ecborrow as ecb
from tests.support import fit, simulated, summary_text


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
