"""`scenarios.hybrid` with visits: its draws have the stated truth and dropout."""

from functools import partial

import numpy as np
import pytest
import statsmodels.formula.api as smf

import ecborrow as ecb
from ecborrow.scenarios import hybrid

BORROW = {"treatment": "treat", "concept_shift": "R ~ x"}
OUTCOME = "cbind(y1, y2, y3) ~ x"
LARGE = {"n_trial": 40_000, "n_external": 10_000}


def test_the_draws_have_the_stated_means_spread_and_dropout():
    settings = {"visits": 3, "effect": 3, "control_mean": 5, "sd": 2, "drift": 1}
    settings |= {"correlation": 0.4, "dropout_slope": (-1, 0.5), **LARGE}
    whole, data = (
        hybrid(dropout=share, **settings).draw(np.random.default_rng(0))
        for share in (0, 0.3)
    )
    assert (data.fillna(whole) == whole).all(axis=None)
    residuals = whole[["y1", "y2", "y3"]].sub(0.5 * whole.x, axis=0)
    means = residuals.groupby([whole.R, whole.treat]).mean()
    np.testing.assert_allclose(means, [[6, 6, 6], [5, 5, 5], [6, 7, 8]], atol=0.06)
    covariance = residuals[whole.treat == 1].cov()
    np.testing.assert_allclose(covariance, 1.6 + 2.4 * np.eye(3), atol=0.12)
    assert not (data.y2.isna() & data.y3.notna()).any()
    for arm, slope in ((1, -1), (0, 0.5)):
        rows = data[(data.R == 1) & (data.treat == arm)]
        assert rows.y3.isna().mean() == pytest.approx(0.3, abs=0.01)
        rows = rows.assign(left=rows.y2.isna() * 1)
        found = smf.logit("left ~ scale(y1)", rows).fit(disp=0).params.iloc[1]
        assert found == pytest.approx(slope, abs=0.07)


def test_one_visit_of_any_family_may_be_missing():
    scenario = hybrid(family="binomial", visits=1, dropout=0.4, **LARGE)
    data = scenario.draw(np.random.default_rng(0))
    assert data.y[data.R == 1].isna().mean() == pytest.approx(0.4, abs=0.01)
    found = ecb.Plan("y ~ x", family="binomial", missing="impute", **BORROW).fit(data)
    assert (abs(found.params - [*scenario.truth.values()]) < 3 * found.bse).all()


def test_the_truth_follows_the_plans_visit():
    scenario = hybrid(visits=3, effect=3, n_trial=2000)
    for plan, effect in (
        (ecb.Plan(OUTCOME, **BORROW), 3),
        (ecb.Plan(OUTCOME, at="y2", **BORROW), 2),
        (ecb.Plan("y1 ~ x", **BORROW), 1),
    ):
        found = ecb.simulate(scenario, plan, reps=3, seed=0).summary()
        row = found.loc["trial_only", "effect"]
        assert row.truth == pytest.approx(effect)
        assert abs(row.bias) < 0.15


def test_a_design_question_concerns_the_plans_visit():
    plan = ecb.Plan(OUTCOME, at="y1", **BORROW)
    ask = partial(ecb.operating_characteristics, drifts=[0], reps=5, seed=0)
    own = ask(hybrid(visits=3, effect=0.9), plan)
    assert str(own) == str(ask(hybrid(visits=3), plan, effects=[0, 0.3]))


@pytest.mark.parametrize("outcome", ["cbind(y1, y3 - y1) ~ x", "y ~ x"])
def test_a_plan_about_something_else_is_refused(outcome):
    with pytest.raises(ecb.EcborrowError, match="describes the column 'y3'"):
        ecb.simulate(hybrid(visits=3), ecb.Plan(outcome, **BORROW), reps=2)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"visits": 0}, "visits"),
        ({"visits": 61}, "at most 60"),
        ({"visits": 2, "family": "binomial"}, "Repeated binomial"),
        ({"visits": 2, "family": "survival"}, "visits= has no meaning"),
        ({"visits": 2, "exposure": 1}, "exposure= has no meaning"),
        ({"visits": 2, "known_shifts": True}, "known_shifts= has no meaning"),
        ({"visits": 2, "dropout": 1}, "dropout must be"),
        ({"visits": 2, "dropout_slope": (1, 2, 3)}, "dropout_slope must be"),
        ({"visits": 1, "correlation": 0.5}, "correlation= has no meaning"),
        ({"dropout_slope": 1}, "dropout_slope= has no meaning"),
    ],
)
def test_settings_with_no_meaning_are_refused(settings, words):
    with pytest.raises(ecb.EcborrowError, match=words):
        hybrid(**settings)
