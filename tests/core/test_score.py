"""A prognostic score."""

import json
import pickle
from functools import partial
from typing import ClassVar

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import ExtraTreeRegressor

import ecborrow as ecb
from tests.support import assert_same, fit, fit_warned, simulated, summary_text

ONLY = {"concept_shift": None}


class Spy(LinearRegression):
    seen: ClassVar[list] = []

    def fit(self, x, y):
        self.seen.append(np.array(y))
        return super().fit(x, y)


def test_the_fit_is_that_of_the_score_as_a_covariate(data):
    result = fit(data, "x", score="~ x + age + g")
    with_column = data.assign(s=result.weights.score)
    shifts = dict.fromkeys(("covariate_shift", "concept_shift"), "R ~ x")
    assert_same(result, fit(with_column, "x + s", augment="control", **shifts))


def test_the_folds_by_hand(data):
    Spy.seen.clear()
    score = fit(
        data, "1", score="~ x + age", learner=(spy := Spy()), **ONLY
    ).weights.score
    assert not hasattr(spy, "coef_")
    external, x = data.R == 0, data[["x", "age"]].to_numpy()
    trained = [data.y.isin(y) for y in Spy.seen]
    assert not any((rows & ~external).any() for rows in trained)
    assert (np.sum(trained, axis=0)[external] == 4).all()
    each = np.array(
        [LinearRegression().fit(x[r], data.y[r]).predict(x) for r in trained]
    )
    np.testing.assert_allclose(
        score[~external], each.mean(axis=0)[~external], atol=1e-9
    )
    left_out = (each * ~np.array(trained)).sum(axis=0)
    np.testing.assert_allclose(score[external], left_out[external], atol=1e-9)
    np.testing.assert_allclose(
        score, fit(data, "1", score="~ x + age", **ONLY).weights.score, atol=1e-9
    )


@pytest.mark.parametrize("learner", ["glm", "boosting", "forest", ExtraTreeRegressor()])
def test_the_order_of_the_rows_changes_nothing(learner):
    data = simulated(family="binomial")  # many rows tie in the predictors and outcome
    options = {"family": "binomial", "score": "~ g + I(age > 50)", "learner": learner}
    assert_same(
        *(fit(d, "x", **options) for d in (data, data.sample(frac=1, random_state=0)))
    )


def test_alone_it_borrows_nothing_more_and_says_what_it_did(data, tmp_path):
    result = fit(data, "1", score="~ x + age + g", **ONLY)
    assert result.estimates.loc["shrinkage"].equals(result.estimates.loc["trial_only"])
    without = fit(data, "1").estimates.std_err["trial_only", "effect"]
    gain, trial = result.score.loc["effect"], data.assign(s=result.weights.score)[:240]
    assert gain.variance_removed == pytest.approx(
        1 - (result.bse.effect / without) ** 2
    )
    within = trial[["s", "y"]] - trial.groupby("treat")[["s", "y"]].transform("mean")
    assert gain.correlation == pytest.approx(within.s.corr(within.y))
    result.report(path := tmp_path / "report.html")
    for text in (summary_text(result), path.read_text()):
        assert (
            f"is {gain.correlation:.2f}, and it removed {gain.variance_removed:.0%}"
            in text
        )
        assert "Only the score is borrowed" in text
    assert json.loads(result.to_json())["score"]["effect"] == gain.to_dict()
    assert result.sensitivity(1).estimate.item() == result.params.effect


def test_resampling_holds_the_score_fixed(data):
    result = fit(data, "1", score="~ x + age", learner=Spy())
    Spy.seen.clear()
    assert (
        result.bootstrap(19, seed=0).failures
        == result.randomization_test(19).failures
        == 0
    )
    assert Spy.seen == []


def test_for_survival_it_learns_the_restricted_mean():
    pbc, terms = (
        ecb.datasets.load_pbc(),
        {"score": "~ age + log(bili)", "horizon": 3000},
    )
    scores = [
        ecb.Model(
            "Surv(time, death) ~ edema",
            pbc,
            treatment="treat",
            source="R",
            measure=measure,
            **terms,
        )
        .fit()
        .weights.score
        for measure in ("rmst", "survival", "hazard")
    ]
    assert scores[0].equals(scores[1])
    assert scores[0].equals(scores[2])


def test_a_score_that_the_outcome_model_spans_is_left_out(data):
    result = fit_warned("adds nothing", data, score="~ x + age")
    assert_same(result, fit(data))


def test_only_a_named_learner_can_be_saved(tmp_path):
    plan = partial(ecb.Plan, "y ~ 1", treatment="treat", source="R", score="~ x")
    assert plan(augment="control").fingerprint == plan(learner="glm").fingerprint
    own = plan(learner=LinearRegression())
    assert own.fingerprint is None
    with pytest.raises(ecb.EcborrowError, match="learner of your own"):
        own.save(tmp_path / "plan.toml")
    found = ecb.simulate(
        ecb.scenarios.hybrid(), pickle.loads(pickle.dumps(own)), reps=3, seed=0
    )
    assert found.draws["shrinkage", "effect"][2] == pytest.approx(
        own.fit(found.data(2)).params.effect
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"score": "y ~ x"}, "~"),
        ({"score": "~ x + y"}, "outcome column"),
        ({"score": "~ treat"}, "treatment column"),
        ({"score": "~ 1"}, "needs predictors"),
        ({"score": "~ xx"}, "Did you mean 'x'"),
        ({"learner": "forest"}, "has no meaning"),
        ({"score": "~ x", "learner": "lasso"}, "'glm', 'boosting', 'forest'"),
        ({"score": "~ x", "learner": LogisticRegression()}, "classifier"),
        ({"score": "~ x", "learner": LinearRegression}, "such as Ridge"),
        ({"score": "~ g", "augment": "both"}, "Remove augment='both'"),
        (
            {"score": "~ x", "left": "I(y > median(y))"},
            "would reach the score's learner",
        ),
        ({"score": "~ x", "validation": simulated(1), **ONLY}, "no meaning"),
    ],
)
def test_what_is_refused(data, options, words):
    with pytest.raises(ecb.EcborrowError, match=words):
        fit(data, **options)


def test_a_good_score_correlates_positively_under_any_measure():
    data = ecb.scenarios.hybrid(family="survival").draw(np.random.default_rng(0))
    usual = {"treatment": "treat", "source": "R", "score": "~ x", "horizon": 20}
    rmst, hazard = (
        ecb.Model("Surv(time, event) ~ 1", data, measure=measure, **usual).fit().score
        for measure in ("rmst", "hazard")
    )
    assert hazard.correlation.item() == pytest.approx(rmst.correlation.item())
    assert hazard.correlation.item() > 0.2


def test_equal_rows_of_separate_sources_keep_their_folds():
    data = simulated(family="binomial").eval("old = age > 40")
    options = {"family": "binomial", "sources": "separate", "trial": "trial"}

    def scored(rows, *names):
        source = np.where(rows.R, "trial", np.take(names, rows.index % 3))
        return fit(rows.assign(R=source), "1", score="~ g + old", **options)

    expected = scored(data, "a", "b", "c")
    assert_same(scored(data.sample(frac=1, random_state=0), "a", "b", "c"), expected)
    assert_same(scored(data, "c", "a", "b"), expected)
