"""The built-in scenarios draw what they say, and their truth is exact."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, stats
from scipy.special import expit, logit

import ecborrow as ecb
from ecborrow.scenarios import hybrid, paper

FAMILIES = {
    "gaussian": sm.families.Gaussian,
    "binomial": sm.families.Binomial,
    "poisson": sm.families.Poisson,
}


def draw(scenario):
    return scenario.draw(np.random.default_rng(0))


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * stats.sem(values)


def test_the_papers_truth_is_the_integral_of_its_mean_functions():
    def mean(function):
        return stats.norm(1.5, 0.8).expect(function, lb=-10, ub=15)

    treated = mean(lambda x: 2 + x + 0.6 * np.exp(x))
    control = mean(lambda x: 1 + 1.5 * x + 0.5 * np.exp(x))
    expected = {"treated": treated, "control": control, "effect": treated - control}
    assert paper().truth == pytest.approx(expected, rel=1e-9)
    ratio = paper().truth_on("log_ratio")["effect"]
    assert ratio == pytest.approx(np.log(treated / control), rel=1e-9)


def test_the_papers_rows_follow_its_design():
    data = draw(paper(n_trial=60_000, n_external=80_000, drift=0.3))
    trial, external = data[data.R == 1], data[data.R == 0]
    assert (len(trial), len(external), external.treat.sum()) == (60_000, 80_000, 0)
    assert_mean(trial.treat, 0.5)
    for rows, mean, sd in ((trial, 1.5, 0.8), (external, 1, 1)):
        assert stats.kstest(rows.x, stats.norm(mean, sd).cdf).pvalue > 1e-3
    x = data.x
    control = 1 + 1.5 * x + 0.5 * np.exp(x) + 0.3 * (1 - data.R)
    noise = data.y - np.where(data.treat, 2 + x + 0.6 * np.exp(x), control)
    assert stats.kstest(noise, stats.norm(0, 0.8).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    "scenario",
    [
        paper(n_trial=200_000, effect=-0.5),
        hybrid(n_trial=200_000, control_mean=3, effect=0.2, contrast="log_ratio"),
        hybrid(n_trial=200_000, family="binomial", covariate_strength=2),
        hybrid(n_trial=200_000, family="poisson", covariate_strength=0.8),
    ],
)
def test_the_arms_means_are_the_truth(scenario):
    trial = draw(scenario).query("R == 1")
    assert_mean(trial.y[trial.treat == 1], scenario.truth["treated"])
    assert_mean(trial.y[trial.treat == 0], scenario.truth["control"])


@pytest.mark.parametrize(("mean", "slope"), [(0.3, 0.5), (0.001, 3), (0.9, -3)])
def test_a_binary_mean_agrees_with_adaptive_quadrature(mean, slope):
    design = hybrid(
        family="binomial", control_mean=mean, effect=0, covariate_strength=slope
    ).draw
    found, _ = integrate.quad(
        lambda x: expit(design._intercepts[1] + slope * x) * stats.norm.pdf(x),
        *(-12, 12),
        epsabs=1e-14,
    )
    assert found == pytest.approx(mean, rel=1e-10)


@pytest.mark.parametrize("family", FAMILIES)
def test_hybrid_has_the_stated_coefficients(family):
    sizes = {"n_trial": 9_000, "n_external": 12_000, "allocation": 2 / 3}
    shape = {"covariate_strength": 0.7, "covariate_shift": -0.4, "drift": 0.5}
    data = draw(hybrid(family=family, **sizes, **shape))
    assert list(data) == ["R", "treat", "x", "y"]
    assert data.groupby(["R", "treat"]).size().tolist() == [12_000, 3_000, 6_000]
    assert_mean(data.x[data.R == 0], -0.4)
    design = sm.add_constant(data[["treat", "x", "R"]])
    fit = sm.GLM(data.y, design, FAMILIES[family]()).fit()
    assert (abs(fit.params[["x", "R"]] - [0.7, -0.5]) < 4 * fit.bse[["x", "R"]]).all()


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (paper, {}),
        (hybrid, {"sd": 2, "allocation": 0.7}),
        (hybrid, {"family": "binomial"}),
        (hybrid, {"family": "poisson"}),
    ],
)
def test_the_known_shifts_are_the_true_ones(make, options):
    sizes = {"n_trial": 10_000, "n_external": 15_000}
    data = draw(make(drift=0.4, known_shifts=True, **sizes, **options))
    controls = data[data.treat == 0]
    # A true probability leaves a logistic regression nothing to add.
    for rows, name, terms in ((data, "k", ["x"]), (controls, "rho", ["x", "y"])):
        design, offset = sm.add_constant(rows[terms]), logit(rows[name])
        fit = sm.GLM(rows.R, design, sm.families.Binomial(), offset=offset).fit()
        assert (abs(fit.tvalues) < 4).all()
    # And a true ratio carries the trial's rows to the external distribution.
    own = controls[controls.R == 1]
    assert_mean(own.concept_ratio, 1)
    odds = logit(data.k) + np.log(data.covariate_ratio)
    np.testing.assert_allclose(odds, np.log(10 / 15))


def test_a_validation_sample_is_a_further_draw():
    primary, validation = draw(hybrid(validation=0.5))
    assert validation.R.value_counts().to_dict() == {1: 100, 0: 200}
    assert primary.equals(draw(hybrid()))
    assert not set(primary.x) & set(validation.x)


def test_the_truth_follows_the_contrast():
    scenario = hybrid(
        family="binomial", control_mean=0.2, effect=np.log(4), contrast="log_odds_ratio"
    )
    for contrast, effect in {
        "difference": 0.3,
        "log_ratio": np.log(2.5),
        "log_odds_ratio": np.log(4),
    }.items():
        expected = {"treated": 0.5, "control": 0.2, "effect": effect}
        assert scenario.truth_on(contrast) == pytest.approx(expected)


def test_a_users_effect_stands_only_on_its_own_scale():
    scenario = ecb.Scenario(print, {"treated": 7.2, "control": 6.336, "effect": 0.867})
    assert scenario.truth_on("difference")["effect"] == 0.867
    assert scenario.truth_on("log_ratio")["effect"] == np.log(7.2 / 6.336)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_trials": 10}, "not an option"),
        ({"n_trial": 100.5}, "whole number"),
        ({"allocation": 2}, "2/3 for 2:1"),
        ({"family": "gamma"}, "not a choice"),
        ({"family": "binomial", "effect": 0.8}, "treated mean would be 1.1"),
        ({"family": "binomial", "sd": 1}, "Remove sd"),
        ({"family": "poisson", "drift": 50}, "link scale"),
        ({"sd": 0}, "above 0"),
        ({"effect": 0.1, "contrast": "log_ratio"}, "has no log_ratio"),
        ({"validation": 500}, "multiple"),
        ({"validation": 1, "n_external": 0}, "without external rows"),
        ({"drift": np.nan}, "finite"),
        ({"known_shifts": "yes"}, "True or False"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ecb.EcborrowError, match=message):
        hybrid(**options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("data.csv", {}), "must be a function"),
        ((print, 0.5), "must map estimands"),
        ((print, {"effect": None}), "finite number"),
        ((print, {"treated": 2, "control": 1, "effect": 3}), "is not the difference"),
    ],
)
def test_a_bad_scenario_is_refused(arguments, message):
    with pytest.raises(ecb.EcborrowError, match=message):
        ecb.Scenario(*arguments)
