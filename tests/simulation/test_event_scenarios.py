"""Scenarios with competing and intercurrent events, against large draws."""

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._simulation.sequential.cutting import enrol
from ecborrow._simulation.sequential.entry import Entered
from ecborrow._simulation.truth import planned_truth
from ecborrow._simulation.variation import Variation

LARGE = 200_000
VISITS = "cbind(y1, y2, y3, y4) ~ x"
PBC = ecb.datasets.load_pbc()
COLUMNS = {"treatment": "treat", "concept_shift": "R ~ x"}


def assert_means(values, treat, truth):
    for arm, code in (("treated", 1), ("control", 0)):
        rows = np.asarray(values)[treat == code]
        assert abs(rows.mean() - truth[arm]) < 4 * rows.std() / np.sqrt(len(rows))


def timed_plan(**options):
    options = {
        "measure": "incidence",
        "horizon": 18,
        "competing": "competing",
    } | options
    return ecb.Plan("Surv(time, event) ~ x", **COLUMNS, **options)


@pytest.mark.parametrize("competing", [0.3, None])
@pytest.mark.parametrize("measure", ["incidence", "time_lost"])
def test_the_truth_of_a_competing_risk_is_the_uncensored_mean(measure, competing):
    scenario = ecb.scenarios.hybrid(
        family="survival",
        n_trial=LARGE,
        n_external=0,
        shape=1.5,
        dropout=0,
        competing=competing,
    )
    plan = timed_plan(measure=measure, competing=competing and "competing == 1")
    data = scenario.draw(np.random.default_rng(0))
    worth = np.maximum(18 - data.time, 0) if measure == "time_lost" else data.time <= 18
    assert_means(worth * data.event, data.treat, planned_truth(scenario, plan))


def test_with_constant_hazards_the_incidence_has_its_closed_form():
    own, other = np.log(2) / 12, -np.log(0.7) / 12
    truth = ecb.scenarios.hybrid(
        family="survival", competing=0.3, measure="incidence", horizon=18, effect=-0.1
    ).truth
    control = own / (own + other) * -np.expm1(-18 * (own + other))
    assert truth == pytest.approx(
        {"treated": control - 0.1, "control": control, "effect": -0.1}
    )


@pytest.mark.parametrize(
    ("measure", "left", "competing"),
    [
        ("incidence", "death", "status == 1"),
        ("time_lost", "status == 2", "status == 1"),
        ("time_lost", "status == 2", None),
    ],
)
def test_a_registry_draws_its_competing_events(measure, left, competing):
    options = {"measure": measure, "horizon": 3000, "competing": competing}
    plan = ecb.Plan(
        f"Surv(time, {left}) ~ age + log(bili)",
        treatment="treat",
        source="R",
        **options,
    )
    effect = -0.1 if measure == "incidence" else -200
    scenario = ecb.scenarios.from_registry(
        PBC.drop(columns=["R", "treat"]),
        plan,
        n_trial=LARGE,
        n_external=0,
        effect=effect,
        follow_up=4000,
    )
    data = scenario.draw(np.random.default_rng(0))
    worth = (
        np.maximum(3000 - data.time, 0) if measure == "time_lost" else data.time <= 3000
    )
    assert_means(worth * data.eval(left), data.treat, scenario.truth)
    assert scenario.truth["effect"] == pytest.approx(effect)
    if competing:  # the registry's own incidence of transplants by then is 0.07
        transplanted = (data.status == 1) & (data.time <= 3000)
        assert transplanted[data.treat == 0].mean() == pytest.approx(0.07, abs=0.015)


@pytest.mark.parametrize("competing", ["competing", "competing == 1"])
def test_a_look_hides_the_competing_events_still_to_come(competing):
    plan = timed_plan(competing=competing, horizon=6)
    trial = ecb.scenarios.hybrid(family="survival", competing=0.4).draw
    whole, entry = trial.entered(np.random.default_rng(0))
    cut = enrol(plan._spec, Entered(data=whole, validation=None, entry=entry)).cut(30)
    day = np.nanmin(entry) + cut.duration
    seen = pd.DataFrame(whole).assign(entry=entry)[~(entry > day + 1e-9)]
    by_then = ~(seen.entry + seen.time > day + 1e-9)
    assert (seen.competing * ~by_then).sum() > 10
    for name in ("event", "competing"):
        np.testing.assert_array_equal(cut.data[name], seen[name] * by_then)
    assert (seen.event * by_then * (seen.time <= 6))[seen.R == 1].sum() == 30


def test_a_simulated_look_is_the_plans_fit():
    plan = timed_plan(horizon=6, looks=ecb.Looks([0.6, 1], 80), alpha=1e-6)
    scenario = ecb.scenarios.hybrid(family="survival", n_trial=400, competing=0.3)
    simulation = ecb.simulate(scenario, plan, reps=2, seed=0)
    first = plan.fit(simulation.data(1, look=1), look=1)
    last = plan.fit(simulation.data(1, look=2), look=2, earlier=[first])
    assert last.looks["count"].tolist() == [48, 80]
    estimate = last.estimates.estimate["shrinkage", "effect"]
    assert simulation.draws.loc[1, ("shrinkage", "effect")] == pytest.approx(estimate)


def event(when, strategy, value=None):
    return ecb.Intercurrent(str(when), strategy, when=when, value=value)


def analysed_values(data, events, at):
    """Conditional means at the scenario's true parameters, by the textbook formulas."""
    y = data[["y1", "y2", "y3", "y4"]].to_numpy(copy=True)
    visit, never = np.arange(1, 5), np.full(len(data), 9.0)
    firsts = data.fillna(9).assign(left=1 + (~np.isnan(y)).sum(axis=1))
    gain = data.treat.to_numpy()[:, None] * 2.0 * visit / 4
    assumed, settled = gain.copy(), np.full(len(data), np.nan)
    decided, ended = never.copy(), never.copy()
    hidden = np.zeros(y.shape, dtype=bool)
    for one in sorted(events, key=lambda e: e.strategy == "composite" and not e.when):
        first = firsts[one.when or "left"].to_numpy()
        if one.strategy == "composite":
            rows = (first < ended) & (first <= at)
            settled[rows], ended[rows] = one.value, first[rows]
            continue
        rows, after = (first < decided) & (first <= 4), first[:, None] <= visit
        decided[rows] = first[rows]
        hidden[rows] = after[rows] & (one.strategy == "hypothetical")
        kept = gain[:, [0]] * (first[:, None] - 1)
        assumed[rows] = {
            "hypothetical": gain,
            "jump_to_reference": gain * ~after,
            "copy_reference": 0 * gain,
            "copy_increments": np.where(after, kept, gain),
        }[one.strategy][rows]
    y[hidden] = np.nan
    mean = 1 + data.x.to_numpy()[:, None] + assumed
    covariance, values = 0.6 + 0.4 * np.eye(4), np.empty(len(data))
    for n in visit:
        rows = (~np.isnan(y)).sum(axis=1) == n
        slopes = np.linalg.solve(covariance[:n, :n], covariance[:n, at - 1])
        values[rows] = mean[rows, at - 1] + (y - mean)[rows, :n] @ slopes
    return np.where(np.isnan(settled), values, settled)


SETTINGS = {"visits": 4, "effect": 2, "control_mean": 1, "covariate_strength": 1}
SETTINGS |= {"dropout": (0.4, 0.2), "dropout_slope": (-1, 1), "stopping": (0.5, 0.2)}
SETTINGS |= {"deaths": (0.15, 0.3), "n_trial": LARGE, "n_external": 0}
DEATH = event("died", "composite", -3)


@pytest.fixture(scope="module")
def large_trial():
    return ecb.scenarios.hybrid(**SETTINGS).draw(np.random.default_rng(0))


@pytest.mark.parametrize(
    ("events", "at"),
    [
        ([event("stopped", "hypothetical")], 4),
        ([event("stopped", "jump_to_reference"), DEATH], 4),
        ([event("stopped", "copy_reference")], 4),
        ([event("stopped", "copy_reference"), DEATH], 3),
        ([event("stopped", "copy_increments"), event(None, "hypothetical")], 4),
        ([event(None, "copy_reference"), event("stopped", "hypothetical")], 4),
        ([event("stopped", "composite", 0.5), DEATH, event(None, "composite", -1)], 3),
        ([event(None, "composite", -1), event("stopped", "composite", 0.5), DEATH], 4),
    ],
)
def test_the_truth_follows_the_plans_strategies(events, at, large_trial):
    plan = ecb.Plan(VISITS, **COLUMNS, intercurrent=events, at=f"y{at}")
    truth = planned_truth(ecb.scenarios.hybrid(**SETTINGS), plan)
    assert_means(analysed_values(large_trial, events, at), large_trial.treat, truth)


@pytest.mark.parametrize("events", [[], [event("stopped", "treatment_policy")]])
def test_under_treatment_policy_those_who_stop_lose_the_effect(events):
    scenario = ecb.scenarios.hybrid(**SETTINGS | {"dropout": 0, "deaths": None})
    truth = planned_truth(scenario, ecb.Plan(VISITS, **COLUMNS, intercurrent=events))
    assert truth == pytest.approx({"treated": 2, "control": 1, "effect": 1})
    data = scenario.draw(np.random.default_rng(0))
    assert_means(data.y4, data.treat, truth)


def test_a_plans_effect_can_be_varied_and_restating_keeps_the_draws():
    scenario = ecb.scenarios.hybrid(**SETTINGS | {"n_trial": 50})
    plan = ecb.Plan(VISITS, **COLUMNS, intercurrent=[DEATH])
    variation = Variation(scenario, plan, None, ())
    assert variation.at(effect=0).truth["effect"] == pytest.approx(0)
    same = variation.at(effect=variation.default_effect)
    pd.testing.assert_frame_equal(
        *(s.draw(np.random.default_rng(0)) for s in (same, scenario))
    )


LEAVING = [event(None, "jump_to_reference")]


@pytest.mark.parametrize(
    ("settings", "formula", "options", "message"),
    [
        ({}, "y ~ x", {"intercurrent": LEAVING}, "does not know the truth"),
        ({"visits": 1}, "y ~ x", {"intercurrent": LEAVING}, "there is one visit"),
        ({"visits": 4}, VISITS, {"intercurrent": [DEATH]}, "if it has deaths="),
        (
            {"visits": 4},
            "cbind(y1, y4) ~ x",
            {"intercurrent": LEAVING},
            "none left out",
        ),
        (
            {"visits": 2},
            "cbind(y1, y2) ~ 1",
            {"intercurrent": LEAVING},
            "x is not a term",
        ),
        (SETTINGS, VISITS, {"intercurrent": LEAVING}, "values after stopping"),
        (
            SETTINGS,
            VISITS,
            {"intercurrent": [event("died", "treatment_policy")]},
            "No outcome follows",
        ),
    ],
)
def test_a_strategy_whose_truth_is_unknown_is_refused(
    settings, formula, options, message
):
    plan = ecb.Plan(formula, **COLUMNS, **options)
    with pytest.raises(ecb.EcborrowError, match=message):
        ecb.simulate(ecb.scenarios.hybrid(**settings), plan, reps=2)


@pytest.mark.parametrize(
    ("share", "options", "message"),
    [
        (None, {}, "the scenario draws none"),
        (0.2, {"competing": None}, "Give the plan competing='competing'"),
        (0.2, {"competing": "competing == 0"}, "Give the plan competing='competing'"),
        (0.2, {"competing": None, "measure": "rmst"}, "has no true value"),
    ],
)
def test_a_plan_must_agree_about_the_competing_event(share, options, message):
    scenario = ecb.scenarios.hybrid(family="survival", competing=share)
    with pytest.raises(ecb.EcborrowError, match=message):
        ecb.simulate(scenario, timed_plan(**options), reps=2)


def test_a_registry_refuses_intercurrent_events():
    plan = ecb.Plan(
        "albumin ~ age", treatment="treat", source="R", intercurrent=LEAVING
    )
    with pytest.raises(ecb.EcborrowError, match="draws no intercurrent events"):
        ecb.scenarios.from_registry(PBC, plan, n_trial=100)
