"""Trials that are drawn from a table of published control arms."""

import numpy as np
import pytest

import ecborrow as ecb
from ecborrow.scenarios import from_published

COUNTS = {"n": [90, 60, 120, 75, 40], "events": [15, 24, 27, 23, 8]}


def around(mean, std_err, **columns):
    means = mean + std_err * np.array([-1, -0.5, 0, 0.5, 1])
    return {"mean": means, "std_err": [std_err] * 5, **columns}


def plan_of(outcome="y ~ 1", studies=COUNTS, family="binomial", **options):
    published = ecb.Published(studies)
    return ecb.Plan(
        outcome, treatment="arm", family=family, published=published, **options
    )


def timed(mean, std_err, measure, **options):
    studies = around(mean, std_err)
    options |= {"measure": measure, "horizon": 24}
    return plan_of("Surv(t, d) ~ 1", studies, "gaussian", **options)


AGED = around(5, 0.2, n=[100] * 5, age=[50, 55, 52, 58, 54])
PLANS = {
    "binary": (plan_of(control="Placebo", contrast="log_odds_ratio"), 0.7, 0.05),
    "mean": (
        plan_of("y ~ log(base) + C(sex)", AGED, "gaussian", strata="site"),
        1,
        0.5,
    ),
    "count": (plan_of("y ~ 1", around(2, 0.2, n=[100] * 5), "poisson"), -0.5, 0.3),
    "rate": (
        plan_of("y ~ offset(log(t))", around(2, 0.2), "poisson", id="id"),
        -1,
        0.3,
    ),
    "rmst": (timed(15, 0.8, "rmst"), 3, 1),
    "survival": (timed(0.4, 0.05, "survival", contrast="log_ratio"), 0.3, -0.1),
    "time_lost": (timed(8, 0.8, "time_lost"), -3, 1),
    "incidence": (timed(0.3, 0.05, "incidence"), -0.1, 0.05),
}


@pytest.mark.parametrize("name", PLANS)
def test_a_large_trial_finds_the_truth_and_the_drift(name):
    plan, effect, drift = PLANS[name]
    scenario = from_published(plan, n_trial=6000, effect=effect, drift=drift)
    result = plan.fit(scenario.draw(np.random.default_rng(0)))
    alone = result.estimates.loc["trial_only"]
    assert scenario.truth["effect"] == pytest.approx(effect)
    errors = (alone.estimate - [*scenario.truth.values()]) / alone.std_err
    assert errors.abs().max() < 4
    forecast = result._analysis.models.published.forecast
    assert forecast - scenario.truth["control"] == pytest.approx(drift, abs=0.02)


@pytest.mark.parametrize(("name", "sd"), [("mean", None), ("count", None), ("rate", 3)])
def test_patients_vary_as_the_table_says(name, sd):
    scenario = from_published(PLANS[name][0], n_trial=40_000, sd=sd)
    y = scenario.draw(np.random.default_rng(0))["y"]
    assert y.std() == pytest.approx(sd or 0.2 * 100**0.5, rel=0.03)


@pytest.mark.filterwarnings("ignore::ecborrow.BorrowingWarning")
@pytest.mark.parametrize(
    "plan",
    [
        plan_of(max_inflation=2),
        plan_of("y ~ age", AGED, "gaussian", max_inflation=2),
        timed(15, 0.8, "rmst"),
    ],
)
def test_each_replicate_is_the_plans_own_fit(plan):
    scenario = from_published(plan, n_trial=24, allocation=2 / 3)
    run = ecb.simulate(scenario, plan, reps=24, seed=0)
    for at in range(0, 24, 3):
        result = plan.fit(run.data(at))
        np.testing.assert_allclose(run.draws.loc[at, "shrinkage"], result.params, 1e-9)
        raised = {caution.code for caution in run._run.cautions[at]}
        assert raised == {caution.code for caution in result._cautions}


@pytest.mark.filterwarnings("ignore:.*There are only")
def test_a_trial_with_looks_is_sized_and_reported(tmp_path):
    plan = plan_of(
        "y ~ 1",
        around(5, 0.2, n=[100] * 5),
        "gaussian",
        max_inflation=2,
        looks=ecb.Looks([0.5, 1], size=60),
        interval="wald",
    )
    scenario = from_published(plan, n_trial=60, allocation=2 / 3)
    sizes = ecb.sample_size(
        scenario, plan, effect=1.5, drifts=[0], reps=30, seed=0, size_range=(36, 90)
    )
    assert sizes.n_trial["shrinkage"] < sizes.n_trial["trial_only"]
    sizes.report(path := tmp_path / "design.html")
    text = " ".join(path.read_text(encoding="utf-8").split())
    assert "5 published studies" in text
    for absent in ("external patients", "concept shift", "weighted", "synthetic"):
        assert absent not in text


@pytest.mark.parametrize(
    ("plan", "settings", "message"),
    [
        (ecb.Plan("y ~ 1", treatment="arm", source="R"), {}, "needs a plan with"),
        (plan_of(), {"drift": 0.3}, "control mean would be -0.0"),
        (plan_of(), {"effect": 0.8}, "treated mean would be 1.0"),
        (plan_of(), {"sd": 1}, "sd= has no meaning"),
        (plan_of("I(y > 1) ~ 1"), {}, "must be a plain column"),
        (plan_of(subset="age > 18"), {}, "subset="),
        (plan_of("y ~ 1", around(5, 0.2), "gaussian"), {}, "with sd="),
    ],
)
def test_what_a_table_cannot_give_is_refused(plan, settings, message):
    with pytest.raises(ecb.EcborrowError, match=message):
        from_published(plan, n_trial=60, **settings)


def test_other_scenarios_and_methods_are_refused():
    plan = ecb.Plan("y ~ 1", treatment="treat", published=ecb.Published(around(0, 0.1)))
    scenario, registry = from_published(plan, n_trial=60, sd=1), {"y": np.arange(50.0)}
    for ask in (
        lambda: ecb.simulate(ecb.scenarios.hybrid(), plan, reps=2),
        lambda: ecb.scenarios.from_registry(registry, plan, n_trial=60),
        lambda: ecb.simulate(scenario, plan, reps=2, comparators=True),
        lambda: ecb.sample_size(
            scenario, plan, effect=1, drifts=0, method="approximate"
        ),
    ):
        with pytest.raises(ecb.EcborrowError, match="published studies"):
            ask()
    with pytest.raises(ecb.EcborrowError, match="Call from_published with this plan"):
        ecb.simulate(scenario, plan_of(), reps=2)
