"""Outcomes that are known although a column of theirs is blank, as after a death."""

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from tests.support import assert_same, fit, fit_warned, model, simulated

IMPUTE = {"missing": "impute"}
LONG = {"id": "who", "visit": "week"}
SCORE = "ifelse(died == 1, -3, y)"
# These tests are of the values; test_left_side.py has the warnings.
pytestmark = pytest.mark.filterwarnings("ignore:.*(combines the flag|shares 'x' with)")


def as_long(trial):
    each = trial.assign(who=trial.index)
    return pd.concat([each.assign(week=1, y=each.early, died=0), each.assign(week=2)])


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
    assert_same(fit(as_long(trial), left=SCORE, **LONG), expected)


@pytest.mark.parametrize(
    "left", ["y.fillna(-3)", "y.gt(0)", "ifelse(y > 0, min(y), y)"]
)
def test_what_may_or_may_not_fill_a_gap_is_refused(trial, left):
    with pytest.raises(ecb.FormulaError, match="Compute the outcome as a column"):
        model(trial, left=left, **IMPUTE)


def test_a_blank_baseline_gives_one_result_in_both_forms(trial):
    data = trial.assign(x=trial.x.mask(trial.index % 20 == 0))
    by_hand = data.assign(one=data.early - data.x, two=data.y - data.x)
    by_hand["two"] = by_hand.two.mask(data.died == 1, -3)
    left = "ifelse(died == 1, -3, y - x)"
    assert_same(fit(data, left=left, **IMPUTE), fit(by_hand, left="two", **IMPUTE))
    # As a covariate, and as no more than a part of the outcome.
    for terms, missing in (("x", "impute"), ("age", "raise"), ("age", "drop")):
        expected = fit(by_hand, terms, "cbind(one, two)", missing=missing)
        wide = f"cbind(ifelse(died == 2, -3, early - x), {left})"
        assert_same(fit(data, terms, wide, missing=missing), expected)
        assert_same(fit(as_long(data), terms, left, missing=missing, **LONG), expected)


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


def test_a_python_fill_that_is_dropped_brings_the_warning_too(trial):
    fit_warned("may not need", trial, left="y.fillna(x)", missing="drop")


@pytest.mark.parametrize("left", ["(y - x) / sd(x)", "I(y > median(x))"])
def test_a_constant_cannot_depend_on_who_is_missing(trial, left):
    with pytest.raises(ecb.FormulaError, match="Write that value as a number"):
        model(trial, left=left, **IMPUTE)
    with pytest.raises(ecb.FormulaError, match="once for each row"):
        model(as_long(trial.dropna()), left=left, **LONG)


@pytest.mark.parametrize("missing", ["raise", "drop", "impute"])
def test_a_flag_that_is_blank_for_no_is_refused(trial, missing):
    data = trial.assign(FL=np.where(trial.died, "Y", ""))
    with pytest.raises(ecb.DataError, match="fill it in with 'N'"):
        model(data, "x", left='Surv(age, FL == "Y")', horizon=40, missing=missing)


def test_a_baseline_given_once_serves_a_composite(trial):
    long, left = as_long(trial), "ifelse(died == 1, x, y)"
    expected = fit(long.assign(y=long.y.mask(long.died == 1, long.x)), **LONG)
    once = long.assign(x=long.x.where(long.week == 1))
    assert_same(fit(once, left=left, **LONG), expected)
    with pytest.raises(ecb.DataError, match="uses 'x', which is blank on some"):
        model(once, "age", left=left, **LONG)


def test_a_later_flag_is_not_copied_to_earlier_visits(trial):
    long = as_long(trial)
    late = long.assign(died=long.died.where(long.week == 2))
    with pytest.raises(ecb.DataError, match="uses 'died', which is blank on some"):
        model(late, left="ifelse(died == 1, 0, y - x)", **LONG)


def test_rows_that_stop_at_a_death_bring_a_warning(trial):
    long = as_long(trial)
    later = long[(long.week == 2) & (long.died == 0)]
    later = later.assign(week=3, y=later.y + np.sin(later.who))
    said = f"For {trial.died.sum()} patients, '{SCORE}' is settled"
    fit_warned(said, pd.concat([long, later]), left=SCORE, **LONG)


def test_an_outcome_named_second_is_not_filled_like_a_covariate(trial):
    with pytest.raises(ecb.DataError, match=r"write outcome\(\) in that shift"):
        model(trial, "x", left="early - y", concept_shift="R ~ x + y", **IMPUTE)


def test_a_score_takes_a_test_of_an_imputed_outcome(trial):
    options = {"family": "binomial", "score": "~ x + age", **IMPUTE}
    by_hand = trial.assign(y=(1.0 * (trial.y > 0)).where(trial.y.notna()))
    assert_same(
        fit(trial, "x", left="I(y > 0)", **options), fit(by_hand, "x", **options)
    )
