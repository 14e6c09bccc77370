"""Survival times and exposures: draws have the stated truth, which follows the plan."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import ecborrow as ecb
from ecborrow.scenarios import hybrid

BORROW = {"treatment": "treat", "concept_shift": "R ~ x"}
RATE = ecb.Plan("y ~ x + offset(log(exposure))", family="poisson", **BORROW)


def plan(left="Surv(time, event)", **options):
    return ecb.Plan(f"{left} ~ x", **BORROW, **options)


def drawn(**settings):
    return hybrid(**settings).draw(np.random.default_rng(0))


def truth(scenario, plan):
    found = ecb.simulate(scenario, plan, reps=2, seed=0)
    return found.summary().truth["shrinkage"]


def test_each_arm_is_weibull_whatever_the_covariate_does():
    settings = {"median": 10, "shape": 1.5, "hazard_ratio": 0.5, "dropout": 0}
    data = drawn(
        family="survival",
        n_trial=100_000,
        n_external=0,
        follow_up=1e4,
        covariate_strength=1,
        **settings,
    )
    assert data.event.all()
    alive = (data.time > 15).groupby(data.treat).mean()
    expected = 0.5 ** (1.5**1.5 * np.array([1, 0.5]))
    np.testing.assert_allclose(alive, expected, atol=0.007)
    assert data.time.corr(data.x) < -0.5


def test_accrual_and_dropout_censor_as_stated():
    settings = {"median": 1e9, "accrual": 10, "follow_up": 20, "dropout": 0.3}
    outside = {"external_follow_up": 5, "external_dropout": 0}
    sizes = {"n_trial": 50_000, "n_external": 50_000}
    data = drawn(family="survival", **sizes, **settings, **outside)
    trial, external = data.time[data.R == 1], data.time[data.R == 0]
    assert (trial > 25).mean() == pytest.approx(0.5 * 0.7 ** (25 / 30), abs=0.007)
    assert external.quantile([0, 0.5, 1]).tolist() == pytest.approx([5, 10, 15], 0.01)


def test_a_drift_multiplies_the_hazard():
    settings = {"hazard_ratio": 1, "covariate_strength": 0, "drift": 0.4}
    data = drawn(family="survival", n_trial=50_000, n_external=50_000, **settings)
    totals = data.groupby("R").sum()
    external, trial = totals.event / totals.time
    assert math.log(external / trial) == pytest.approx(0.4, abs=0.02)


def test_the_truth_follows_the_plans_measure_and_horizon():
    def curve(t, ratio):
        return 0.5 ** (ratio * (t / 12) ** 1.3)

    scenario = hybrid(family="survival", hazard_ratio=0.6, shape=1.3, n_trial=400)
    means = [quad(curve, 0, 18, (ratio,))[0] for ratio in (0.6, 1)]
    found = truth(scenario, plan(horizon=18))
    np.testing.assert_allclose(found, [*means, means[0] - means[1]], rtol=1e-9)
    found = truth(scenario, plan(measure="survival", horizon=9, contrast="log_ratio"))
    assert found["effect"] == pytest.approx(math.log(curve(9, 0.6) / curve(9, 1)))

    stated = {"measure": "rmst", "horizon": 18, "effect": means[0] - means[1]}
    same = hybrid(family="survival", shape=1.3, **stated)
    found = truth(same, plan(measure="hazard"))
    assert found.to_dict() == {"effect": pytest.approx(math.log(0.6))}


@pytest.mark.parametrize(
    ("options", "effect"),
    [({"measure": "hazard"}, -0.5), ({"horizon": 20}, 3.0)],
)
def test_a_grid_takes_effects_on_the_plans_scale(options, effect):
    scenario = hybrid(family="survival", n_trial=3000, n_external=300)
    table = ecb.operating_characteristics(
        scenario, plan(**options), drifts=[0], effects=[0, effect], reps=4, seed=0
    )
    own = table[table.estimator == "trial_only"]
    assert (own.bias.abs() < 3 * own.mean_se / 2).all()
    assert own.set_index("effect").rejection[effect] == 1


def test_the_size_is_near_schoenfelds():
    """80% power at a ratio of 0.5 takes 65 events, and everyone here has the event."""
    settings = {"hazard_ratio": 0.5, "covariate_strength": 0, "dropout": 0}
    scenario = hybrid(family="survival", follow_up=1e3, n_external=60, **settings)
    search = {"drifts": [0], "size_range": (30, 120), "reps": 40, "seed": 0}
    found = ecb.sample_size(scenario, plan(measure="hazard"), **search).loc[
        "trial_only"
    ]
    assert abs(found.n_trial - 65.3) < 3 * found.n_trial_mcse


def test_counts_have_the_stated_rates_and_exposures():
    settings = {"control_mean": 1.5, "effect": math.log(0.6), "contrast": "log_ratio"}
    settings |= {"exposure": 0.5, "external_exposure": 2, "dispersion": 0.8}
    data = drawn(family="poisson", n_trial=200_000, covariate_strength=0, **settings)
    totals = data[data.R == 1].groupby("treat").sum()
    np.testing.assert_allclose(totals.y / totals.exposure, [1.5, 0.9], rtol=0.02)
    means = data.groupby("R").exposure.mean()
    np.testing.assert_allclose(means, [2, 0.5], rtol=0.05)
    controls = data[(data.R == 1) & (data.treat == 0)]
    mean = 1.5 * controls.exposure
    excess = ((controls.y - mean) ** 2 - mean).sum() / (mean**2).sum()
    assert excess == pytest.approx(0.8, abs=0.06)
    found = truth(hybrid(family="poisson", **settings), RATE)
    np.testing.assert_allclose(found, [0.9, 1.5, -0.6])


@pytest.mark.parametrize(
    ("settings", "analysis", "match"),
    [
        ({"family": "survival"}, plan("time"), r"Put Surv\(time, event\) on the left"),
        ({"family": "survival"}, plan("Surv(time / 12, event)", horizon=1), "truth"),
        ({"family": "survival"}, plan(), "needs horizon="),
        ({"family": "survival"}, plan(horizon=50), "longest horizon"),
        ({}, plan("Surv(y, treat > 9)", horizon=1), "truth describes"),
        ({"family": "poisson", "exposure": 2}, plan("y", family="poisson"), "a rate"),
        ({"family": "poisson"}, RATE, "exposure="),
    ],
)
def test_a_plan_about_something_else_is_refused(settings, analysis, match):
    with pytest.raises(ecb.EcborrowError, match=match):
        ecb.simulate(hybrid(**settings), analysis, reps=2)


@pytest.mark.parametrize(
    ("settings", "match"),
    [
        ({"effect": 0.7}, "hazard_ratio=0.7"),
        ({"effect": 0.7, "hazard_ratio": 2}, "not both"),
        ({"effect": 0.9, "measure": "survival", "horizon": 12}, "must lie between"),
        ({"control_mean": 3}, "control_mean= has no meaning"),
        ({"known_shifts": True}, "known_shifts="),
        ({"dropout": 1}, "dropout must be"),
        ({"median": 0}, "median must be above 0"),
        ({"family": "binomial", "median": 3}, "median= has no meaning"),
        ({"family": "gaussian", "exposure": 3}, "family='poisson'"),
        ({"family": "poisson", "dispersion": 1}, "dispersion= has no meaning"),
    ],
)
def test_bad_settings_are_refused(settings, match):
    with pytest.raises(ecb.EcborrowError, match=match):
        hybrid(**{"family": "survival"} | settings)
