"""Ratios, several arms and stratified blocks."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import ecborrow as ecb
from tests.support import assert_same, fit, fit_warned, simulated, third_party_data

ALONE = {"source": False, "covariate_shift": None, "concept_shift": None}


def assert_published(found, estimates, std_errs, decimals):
    """Estimates to the printed digits; RobinCar's variance formula differs a little."""
    np.testing.assert_allclose(
        found.estimate, estimates, atol=0.5 * 10.0**-decimals, rtol=0
    )
    np.testing.assert_allclose(found.std_err, std_errs, rtol=0.02)


@pytest.fixture
def actg():
    data = third_party_data("actg175.csv")
    return data[data.arms <= 1]


ACTG = {
    "terms": "C(strat) + wtkg + hemo + oprior",
    "treatment": "arms",
    "strata": "strat",
}


def test_robincar_linear(actg):
    """The values are from RobinCar's article "Family"."""
    found = fit(actg, left="cd420 - cd40", **ACTG, **ALONE).estimates.loc["trial_only"]
    assert_published(found[:2], [54.0531, -16.9304], [6.2848, 4.4915], 4)
    assert_published(found[2:], [70.984], [7.673], 3)


def test_robincar_logistic(actg):
    """The values are from RobinCar's article "Family"."""
    options = {"family": "binomial", "contrast": "log_ratio", **ACTG, **ALONE}
    result = fit_warned(
        "Separation", actg, left="(cd420 - cd40) / cd40 > 0.5", **options
    )
    found = result.estimates.loc["trial_only"]
    assert_published(found[:2], [0.1835664, 0.0493622], [0.0168944, 0.0093041], 7)
    assert_published(found[2:], [1.31339], [0.20904], 5)


@pytest.mark.parametrize(
    ("contrast", "effects", "std_errs"),
    [
        ("difference", [0.214978, 0.244147], [0.048633, 0.048244]),
        ("log_ratio", [0.462072, 0.511059], [0.110251, 0.108251]),
    ],
)
def test_robincar2_three_arms(contrast, effects, std_errs):
    """The values are from RobinCar2's test snapshots."""
    data = third_party_data("robincar2_glm.csv")
    options = {
        "treatment": "treatment",
        "control": "pbo",
        "family": "binomial",
        **ALONE,
    }
    found = fit(data, "s1", "y_b", contrast=contrast, **options).estimates.loc[
        "trial_only"
    ]
    assert list(found.index) == [
        *("treated[trt1]", "treated[trt2]", "control", "effect[trt1]", "effect[trt2]")
    ]
    assert_published(
        found,
        [0.580984, 0.610154, 0.366007, *effects],
        [0.035027, 0.034472, 0.033864, *std_errs],
        6,
    )


@pytest.mark.parametrize(
    ("contrast", "scale"), [("log_ratio", np.log), ("log_odds_ratio", logit)]
)
def test_ratios_follow_the_delta_method(contrast, scale):
    data = simulated(family="binomial")
    result = fit(data, family="binomial", contrast=contrast, effect="by_arm")
    means = result.params.to_numpy()[:2]
    gradient = (scale(means + 1e-6) - scale(means - 1e-6)) / 2e-6 * [1, -1]
    variance = gradient @ result.cov_params().to_numpy()[:2, :2] @ gradient
    assert result.params["effect"] == pytest.approx(scale(means) @ [1, -1])
    assert result.bse["effect"] == pytest.approx(np.sqrt(variance))


def test_ratios_are_shrunk_on_the_log_scale():
    result = fit(simulated(family="poisson"), family="poisson", contrast="log_ratio")
    table = result.estimates.estimate.unstack()
    logs = np.log(table.treated / table.control)
    weight = result.shrinkage.weight["effect"]
    expected = (1 - weight) * logs["trial_only"] + weight * logs["augmented"]
    assert result.params["effect"] == pytest.approx(expected)


def test_contrasts_without_meaning_are_refused(data):
    with pytest.raises(ecb.FitError, match=r"odds ratio needs a binary.*gaussian"):
        fit(data, contrast="log_odds_ratio")
    with pytest.raises(ecb.FitError, match=r"positive.*mean of treated is -"):
        fit(data, left="y - 10", contrast="log_ratio")


def test_relabelling_or_reordering_arms_changes_no_mean():
    data = simulated(n_arms=3)
    plain = fit(data, control=0)
    names = data.treat.map({0: "placebo", 1: "z", 2: "a"})
    for treat in (names, pd.Categorical(names, ["z", "placebo", "a"])):
        other = fit(data.assign(treat=treat), control="placebo")
        order = ["treated[z]", "treated[a]", "control", "effect[z]", "effect[a]"]
        np.testing.assert_allclose(other.params[order], plain.params, rtol=1e-10)
        np.testing.assert_allclose(
            other.cov_params().loc[order, order], plain.cov_params()
        )


def test_two_copies_of_an_arm_give_the_two_arm_means(data):
    """Without covariates, another arm cannot change a mean or its error."""
    copy = data[data.treat == 1].assign(treat=2)
    two = fit(data, "1").estimates.loc["trial_only"]
    three = fit(pd.concat([data, copy]), "1", control=0).estimates.loc["trial_only"]
    for arm in (1, 2):
        rows = [f"treated[{arm}]", "control", f"effect[{arm}]"]
        np.testing.assert_allclose(three.loc[rows], two, atol=1e-12)


def test_two_labelled_arms_give_the_two_arm_numbers(data):
    treat = pd.Categorical(data.treat.map({0: "c", 1: "a"}), ["a", "unused", "c"])
    assert_same(fit(data.assign(treat=treat), control="c"), fit(data))


def blocked(seed=0, n_strata=6, size=30):
    """2:1 blocks, in strata that matter and that the models leave out."""
    data = simulated(seed, n_strata * size)
    data["treat"] = data.R * (data.index % 3 > 0)
    data["site"] = np.where(data.R == 1, data.index // size, np.nan)
    return data.assign(y=data.y + (data.site.fillna(2.5) - 2.5))


def test_strata_give_the_variance_of_a_stratified_difference():
    """Within-cell variances, plus the spread of the strata's effects."""
    trial = blocked().query("R == 1")
    cells = trial.groupby(["treat", "site"]).y
    within = (cells.var(ddof=0) / cells.size()).sum() / 6**2
    between = (cells.mean()[1] - cells.mean()[0]).var(ddof=0) / len(trial)
    result = fit(trial, "1", strata="site", cov_type="HC0", **ALONE)
    assert result.bse["effect"] ** 2 == pytest.approx(within + between)


def test_pairs_have_a_leverage_of_one_half(data):
    trial = data[data.R == 1].assign(pair=lambda d: d.index // 2)
    hc0, hc2 = (
        fit(trial, "1", strata="pair", cov_type=c, **ALONE) for c in ("HC0", "HC2")
    )
    np.testing.assert_allclose(hc2.bse, hc0.bse * np.sqrt(2))


def test_strata_enter_the_shrinkage_weight_but_no_other_estimate():
    data = blocked()
    simple, stratified = fit(data), fit(data, strata="site")
    assert stratified.estimates.estimate[:9].equals(simple.estimates.estimate[:9])
    assert stratified.bse["effect"] < 0.8 * simple.bse["effect"]
    assert abs((stratified.shrinkage - simple.shrinkage).optimal_weight["effect"]) > 0.1


def test_several_strata_columns_are_crossed():
    data = blocked().assign(half=lambda d: d.site // 3, third=lambda d: d.site % 3)
    assert_same(fit(data, strata=["half", "third"]), fit(data, strata="site"))
