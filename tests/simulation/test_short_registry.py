"""Trials drawn from a registry that was followed for less time than they are."""

import re

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from tests.core.test_borrow_until import SURV, WIDE, followed, short

OPTIONS = {"treatment": "treat", "concept_shift": "R ~ x"}


@pytest.fixture
def registry():
    return short(followed()).query("R == 0").drop(columns=["R", "treat", "study", "y"])


def scenario(data, plan, **settings):
    settings = {"n_trial": 200, "effect": 0.4} | settings
    return ecb.scenarios.from_registry(data, plan, **settings)


def large_draw(found):
    data = found.draw(np.random.default_rng(0))
    return data.query("R == 1"), data.query("R == 0")


def test_the_advice_gives_trials_whose_truth_is_their_mean(registry):
    options = OPTIONS | {"horizon": 5}
    with pytest.raises(ecb.DataError) as caught:
        scenario(registry, ecb.Plan(f"{SURV} ~ x", **options))
    until, follow_up = (
        float(re.search(rf"{name}=(\d+)", str(caught.value))[1])
        for name in ("borrow_until", "follow_up")
    )
    plan = ecb.Plan(f"{SURV} ~ x", **options, borrow_until=until)
    with pytest.raises(ecb.EcborrowError, match="follow_up=5"):
        scenario(registry, plan)

    found = scenario(registry, plan, follow_up=follow_up, n_trial=40_000)
    trial, external = large_draw(found)
    assert external.time.max() < 2.03
    # No one is lost before the horizon, so a mean time is a restricted mean.
    means = trial.groupby("treat").time.agg(["mean", "sem"])
    truth = [found.truth["control"], found.truth["treated"]]
    assert (abs(means["mean"] - truth) < 3 * means["sem"]).all()
    assert "registry ends at 2" in found.assumptions["Later"][0]
    assert not ecb.simulate(
        scenario(registry, plan, follow_up=follow_up), plan, reps=3, seed=0
    ).failures


@pytest.mark.parametrize("has_column", [True, False])
def test_a_later_visit_is_drawn_as_stated_and_only_in_the_trial(registry, has_column):
    plan = ecb.Plan(f"{WIDE} ~ x", **OPTIONS, borrow_until="v2")
    data = registry if has_column else registry.drop(columns="v3")
    found = scenario(data, plan, n_trial=40_000, correlation=0.5, sd=2, dropout=0.3)
    trial, external = large_draw(found)
    assert external.v3.isna().all()
    assert trial.v3.isna().mean() == pytest.approx(0.3, abs=0.01)
    seen = trial.dropna()
    means = seen.groupby("treat").v3.agg(["mean", "sem"])
    truth = [found.truth["control"], found.truth["treated"]]
    assert (abs(means["mean"] - truth) < 3 * means["sem"]).all()
    terms, y = np.c_[np.ones(len(seen)), seen[["x", "treat"]]], seen[["v2", "v3"]]
    residual = y - terms @ np.linalg.lstsq(terms, y, rcond=None)[0]
    assert residual.v3.std() == pytest.approx(2, abs=0.03)
    assert residual.corr().v2.v3 == pytest.approx(0.5, abs=0.02)


def test_long_data_get_the_analysed_visit(registry):
    long = registry[["x", "v1", "v2"]].assign(id=range(360))
    long = pd.wide_to_long(long, "v", "id", "week").reset_index()
    options = OPTIONS | {"id": "id", "visit": "week"}
    with pytest.raises(ecb.DataError, match="borrow_until=2"):
        scenario(long, ecb.Plan("v ~ x", **options, at=6))
    with pytest.raises(ecb.EcborrowError, match="Give the plan at="):
        scenario(long, ecb.Plan("v ~ x", **options, borrow_until=2))
    plan = ecb.Plan("v ~ x", **options, at=6, borrow_until=2)
    with pytest.warns(ecb.BorrowingWarning, match="state another with correlation="):
        found = scenario(long, plan)
    trial, external = large_draw(found)
    assert {*trial.dropna().week} == {1, 2, 6}
    assert {*external.dropna().week} == {1, 2}
    assert "continuing the registry's last two visits" in found.assumptions["Later"][1]
    assert not ecb.simulate(found, plan, reps=2, seed=0).failures


@pytest.mark.parametrize(
    ("left", "until", "settings", "message"),
    [
        (WIDE, None, {}, "borrow_until='v2'"),
        ("cbind(v1, v3)", "v1", {}, "State it with correlation="),
        ("cbind(v1, v2)", "v1", {"sd": 1}, "sd= has no meaning"),
        (WIDE, "v2", {"correlation": 1}, "under 1"),
        (SURV, 1, {"correlation": 0.5}, "correlation= has no meaning"),
    ],
)
def test_what_cannot_be_drawn_is_refused(registry, left, until, settings, message):
    horizon = 2 if left == SURV else None
    plan = ecb.Plan(f"{left} ~ x", **OPTIONS, borrow_until=until, horizon=horizon)
    with pytest.raises(ecb.EcborrowError, match=message):
        scenario(registry, plan, **settings)


def test_comparators_are_not_simulated_past_the_registrys_end(registry):
    plan = ecb.Plan(f"{SURV} ~ x", **OPTIONS, horizon=5, borrow_until=2)
    found = scenario(registry, plan, follow_up=5)
    with pytest.raises(ecb.EcborrowError, match="Remove comparators=True"):
        ecb.simulate(found, plan, reps=2, seed=0, comparators=True)
