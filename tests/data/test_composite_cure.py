"""The warning about a flag on the left side shows an event that runs, and is right."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from tests.support import assert_same, fit, fit_warned

DEATH = ecb.Intercurrent("Death", "composite", when="died", value=0)


@pytest.fixture(scope="module")
def deaths():
    data = pd.read_csv(Path(__file__).parent / "inputs" / "deaths.csv")
    return data.assign(
        day=np.where(data.died, data.index % 80, 999),
        state=np.where(data.died, "dead", "alive"),
        alive=data.died == 0,
    )


def as_advised(data, left, **options):
    result = fit_warned("combines the flag", data, "x", left, **options)
    (shown,) = re.findall(r"intercurrent=(\[.*\])", " ".join(result.notes))
    return fit(data, "x", left, intercurrent=eval(shown), **options)


@pytest.mark.parametrize("missing", ["impute", "drop"])
@pytest.mark.parametrize(
    ("left", "expected"),
    [
        ("score * (1 - died)", 13.7664),
        ("(1 - died) * score", 13.7664),
        ("pmin(score, 1000 * (1 - died))", 13.7664),
        ("gappy * alive", 13.2004),
        ('gappy * (state == "alive")', 13.2004),
        ("ifelse(died == 1, 0, gappy)", 13.2004),
        ("ifelse(died == 0, gappy, 0)", 13.2004),
        ("ifelse(day < 84, 0, gappy)", 13.2004),
    ],
)
def test_the_event_shown_gives_the_right_effect(deaths, left, expected, missing):
    """13.7664 needs no imputing, and 13.2004 is from a separate implementation."""
    estimates = as_advised(deaths, left, missing=missing).estimates.estimate
    assert estimates["trial_only", "effect"] == pytest.approx(expected, abs=5e-5)


def test_no_patient_is_dropped_once_the_event_is_declared(deaths):
    result = as_advised(deaths, "(1 - died) * score", missing="drop")
    assert result.nobs == len(deaths)


def test_a_binary_composite(deaths):
    options = {"missing": "impute", "family": "binomial"}
    assert_same(
        as_advised(deaths, "I(gappy > 50 & died == 0)", **options),
        fit(deaths, "x", "I(gappy > 50)", intercurrent=[DEATH], **options),
    )


@pytest.mark.parametrize("last", [np.nan, 40.0])
@pytest.mark.parametrize("on_every_row", [False, True])
def test_rows_that_stop_at_a_death(deaths, last, on_every_row):
    each = deaths.assign(who=deaths.index)
    first = each.assign(week=1, score=50 + np.sin(each.who))
    first["died"] *= on_every_row
    second = each.assign(week=2, score=each.score.fillna(last))
    third = each[each.died == 0].assign(week=3, score=lambda d: d.score + np.cos(d.who))
    long, left = pd.concat([first, second, third]), "ifelse(died == 1, 0, score)"
    known = deaths.assign(score=third.score).fillna({"score": 0})
    assert_same(
        as_advised(long, left, id="who", visit="week"), fit(known, "x", "score")
    )


def test_a_value_that_differs_between_patients_is_not_guessed(deaths):
    fit_warned("value=...", deaths, "x", "score - 100 * died", missing="impute")
