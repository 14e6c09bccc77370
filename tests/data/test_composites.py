"""Outcomes that are known although a column of theirs is blank, as after a death."""

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from tests.support import assert_same, fit, fit_warned, model, simulated

IMPUTE = {"missing": "impute"}
SCORE = "ifelse(died == 1, -3, y)"


@pytest.fixture(scope="module")
def trial():
    """The dead have no measurements, and a tenth of the living have none either."""
    data, rng = simulated(), np.random.default_rng(3)
    died = rng.random(len(data)) < 0.1 + 0.2 * data.treat
    blank = died | (rng.random(len(data)) < 0.1)
    high = data.y > data.y.median()
    return data.assign(
        died=1 * died,
        y=data.y.mask(blank),
        high=(1.0 * high).mask(blank),
        word=high.map({True: "high", False: "low"}).mask(blank),
        early=data.y + rng.normal(size=len(data)),
        score=data.y.mask(blank).mask(died, -3),
        either=(1.0 * high).mask(blank).mask(died, 1),
    )


@pytest.mark.parametrize(
    ("left", "by_hand"),
    [
        (SCORE, lambda d: d.score),
        ("np.where(died, -3, y) - x", lambda d: d.score - d.x),
        ("I(died == 1 | high == 1)", lambda d: d.either),
        ("I(high | died)", lambda d: d.either),
        ('I(word == "high" | died)', lambda d: d.either),
        ('I(word %in% c("low") & !died)', lambda d: 1 - d.either),
        ("I(y > 0 & died == 0)", lambda d: (d.score > 0).where(d.score.notna()) * 1.0),
        ("ifelse(y > 0, 2, 5)", lambda d: (5 - 3 * (d.y > 0)).where(d.y.notna())),
        ("pmax(y, early, na.rm = TRUE)", lambda d: d[["y", "early"]].max(axis=1)),
        ("pmax(y, early)", lambda d: np.maximum(d.y, d.early)),
        ("y.clip(0, 1)", lambda d: d.y.clip(0, 1)),
    ],
)
def test_only_an_outcome_that_needs_the_blank_is_imputed(trial, left, by_hand):
    expected = fit(trial.assign(own=by_hand(trial).astype(float)), left="own", **IMPUTE)
    assert_same(fit(trial, left=left, **IMPUTE), expected)


def test_it_holds_for_visits_in_both_forms(trial):
    expected = fit(trial, left="cbind(early, score)")
    assert_same(fit(trial, left=f"cbind(early, {SCORE})"), expected)
    each = trial.assign(who=trial.index)
    long = pd.concat([each.assign(week=1, y=each.early, died=0), each.assign(week=2)])
    assert_same(fit(long, left=SCORE, id="who", visit="week"), expected)


@pytest.mark.parametrize(
    "left", ["y.fillna(-3)", "y.gt(0)", "ifelse(died == 1, min(y), y)"]
)
def test_what_may_or_may_not_fill_a_gap_is_refused(trial, left):
    with pytest.raises(ecb.FormulaError, match="Compute the outcome as a column"):
        model(trial, left=left, **IMPUTE)


def test_a_filled_covariate_cannot_decide_a_composite(trial):
    data = trial.assign(x=trial.x.mask(trial.index % 20 == 0))
    with pytest.raises(ecb.FormulaError, match="Compute the outcome as a column"):
        model(data, left="ifelse(died == 1, -3, y - x)", **IMPUTE)


def test_dropping_known_outcomes_brings_a_warning(trial):
    dead = f"left out {trial.died.sum()} rows where"
    result = fit_warned(dead, trial, left=SCORE, missing="drop")
    assert result.nobs == trial.y.notna().sum()
    alive = trial[trial.died == 0]
    assert fit(alive, left=SCORE, missing="drop").nobs == result.nobs


def test_a_time_is_not_blamed_for_the_gap_in_its_start(trial):
    data = trial.assign(end=trial.age + 5, age=trial.age.mask(trial.index % 50 == 0))
    with pytest.raises(ecb.DataError, match="missing values: 'age' in"):
        model(data, "x + age", left="Surv(end - age, died)", horizon=4, **IMPUTE)
