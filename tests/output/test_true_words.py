"""Awkward results, and the words that describe them."""

import json

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._core.endpoints.survival.kaplan_meier import median_follow_up
from ecborrow._shared.caution import Caution
from ecborrow._simulation.tally import tally
from tests.support import fit, fit_warned, simulated, summary_text

HAZARD = {"left": "Surv(time, event)", "measure": "hazard"}


def survival(**options):
    sizes = {"n_trial": 300, "n_external": 200, "hazard_ratio": 0.7}
    return ecb.scenarios.hybrid(family="survival", **sizes | options)


@pytest.mark.parametrize("options", [{}, {"score": "~ I(x^2)"}])
def test_a_trial_cut_short_by_its_registry(options):
    data = survival().draw(np.random.default_rng(1))
    late = (data.R == 0) & (data.time > 8)
    data = data.assign(time=data.time.mask(late, 8), event=data.event.mask(late, 0))
    trial = data[data.R == 1]
    lost, events = (trial.event * (trial.time > 8)).sum(), trial.event.sum()
    words = f"{lost} later events of the trial's {events}"
    result = fit_warned(words, data, "x", **HAZARD, **options)
    stated = fit(data, "x", horizon=8, **HAZARD, **options)
    pd.testing.assert_frame_equal(result.estimates, stated.estimates)
    assert "cut short" not in summary_text(stated)

    alone = fit(trial, "x", **HAZARD).estimates.loc["trial_only", "effect"]
    whole = json.loads(result.to_json())["whole_trial"]
    assert (whole["events"], whole["events_lost"]) == (events, lost)
    assert whole["estimates"]["effect"] == pytest.approx(alone.to_dict())
    text = summary_text(result)
    assert "from the trial only, cut short" in text
    assert f"p = {alone.pvalue:.3f}) from the whole trial only" in text
    leads = result.to_frame().query("table == 'Result' and stat_name == 'estimate'")
    assert list(leads.group)[1:] == ["Trial alone, cut short", "Whole trial alone"]
    ratio = leads.stat.iloc[-1]
    assert ratio == pytest.approx(np.exp(alone.estimate), abs=0.005)


def test_a_design_cut_short_by_its_registry():
    plan = ecb.Plan(
        "Surv(time, event) ~ x", treatment="treat", source="R", measure="hazard"
    )
    scenario, settings = survival(external_follow_up=1), {"reps": 10, "seed": 0}
    with pytest.warns(ecb.BorrowingWarning, match="later events"):
        table = ecb.operating_characteristics(
            scenario, plan, drifts=0, effects=np.log(0.7), **settings
        )
    with pytest.warns(ecb.BorrowingWarning):
        trials = ecb.simulate(scenario, plan, **settings)
    fits = (plan.fit(trials.data(at).query("R == 1")) for at in range(10))
    power = np.mean([result.pvalues["effect"] < 0.05 for result in fits])
    assert f"the whole trial has a power of {power:.1%}" in " ".join(table.notes)
    assert table._description.trial_only_phrase.endswith("(the trial cut short)")


@pytest.mark.parametrize("arms", [[0], [0, 1]])
def test_no_events_in_the_control_arm(arms):
    data = simulated(family="binomial")
    data.loc[(data.R == 1) & data.treat.isin(arms), "y"] = 0
    text = summary_text(fit_warned("no events", data, family="binomial"))
    assert "It borrows nothing, whatever the external rows show" in text
    for untrue in ("still move", "a bias of", "free to fit anything"):
        assert untrue not in text


def test_warnings_that_differ_in_a_count():
    texts = ["There is only 1 event in x1.", "There are only 12 events in x1."]
    texts += ["See 'a'.", "See 'b'."]
    cautions = [[Caution(text[:3], text)] for text in texts]
    assert tally(cautions, "warning").to_dict() == {
        "There are only 1 to 12 events in x1.": 2,
        "See 'a'. (That is one replicate's; others differ in detail.)": 2,
    }


@pytest.mark.parametrize(("level", "name"), [("a", "'g[a]'"), ("b", "'g[T.b]'")])
def test_the_level_that_a_group_lacks_is_named(data, level, name):
    for group, words in ((data.R == 0, "(see {})"), (data.treat == 1, "estimate {}:")):
        lacking = data[~group | (data.g != level)]
        fit_warned(words.format(name), lacking, "x + g")


@pytest.mark.parametrize(("censored", "median"), [(4, 3), (3, 3), (2, 2)])
def test_a_median_on_a_plateau(censored, median):
    """R's survfit(Surv(c(1, 2, 4, 8), seq(4) <= censored) ~ 1) prints these."""
    event = np.arange(4) >= censored
    assert median_follow_up(np.array([1.0, 2, 4, 8]), event) == median


def test_a_rare_level_and_numbered_sites():
    data = simulated(n_external=3000)
    data["site"] = np.resize(["1", "10", "2"], len(data))
    data["rare"] = (data.index < 80) | (data.index == 240)
    table = fit(data, "C(site) + rare").baseline_table()
    assert list(table.loc["site"].index) == ["1, n (%)", "2, n (%)", "10, n (%)"]
    assert table.loc["rare"].iloc[0, -1] == "1 (<0.1%)"
