import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import ecborrow as ecb
from tests.support import fit, fit_warned, simulated, third_party_data

# From the tests of the R package rdborrow (Genentech): EC-IPW, then EC-AIPW, each an
# estimate and its standard error.
RDBORROW = {
    ("y1", 0): [-0.0280870419, 0.5367986594, -0.4361151144, 0.5552064946],
    ("y1", None): [-0.1971968926, 0.5134017502, -0.5463256250, 0.5305614087],
    ("y1", 0.3): [-0.3719934684, 0.5148090221, -0.6602422289, 0.5263737407],
    ("y2", 0): [0.4095955812, 0.5625763260, 0.4422248202, 0.5701633244],
    ("y2", None): [0.4697208867, 0.5410007056, 0.5401749583, 0.5543275065],
    ("y2", 0.3): [0.5318680501, 0.5657008041, 0.6414189052, 0.5832105340],
}


@pytest.mark.parametrize(("outcome", "weight"), RDBORROW)
def test_rdborrow(outcome, weight):
    data = third_party_data("rdborrow_synthetic.csv")
    model = ecb.Model(
        f"{outcome} ~ x1 + x2 + x3 + x4 + x5", data, treatment="A", source="S"
    )
    table = model.fit(cov_type="HC0").compare(weight=weight)
    found = table.loc[["ec_ipw", "ec_aipw"], ["estimate", "std_err"]].to_numpy().ravel()
    np.testing.assert_allclose(found, RDBORROW[outcome, weight], rtol=0, atol=1e-8)


def test_pooled_is_welchs_test_against_all_controls(data):
    expected = stats.ttest_ind(
        *(data.y[data.treat == t] for t in (1, 0)), equal_var=False
    )
    assert fit(data).compare().z["pooled"] == pytest.approx(expected.statistic)


@pytest.mark.parametrize(("p", "chosen"), [(0.1001, "pooled"), (0.0999, "unadjusted")])
def test_test_then_pool_switches_at_ten_percent(data, p, chosen):
    own, external = data.y[(data.R == 1) & (data.treat == 0)], data.y[data.R == 0]
    welch = stats.ttest_ind(own, external, equal_var=False)
    data.loc[data.R == 0, "y"] += welch.confidence_interval(1 - p).low
    table = fit(data).compare()
    assert table.loc["test_then_pool"].equals(table.loc[chosen])


def test_prognostic_is_trial_only_on_the_external_prediction(data):
    data["score"] = smf.ols("y ~ x + age", data[data.R == 0]).fit().predict(data)
    expected = fit(data, "score").estimates.loc[("trial_only", "effect")]
    np.testing.assert_allclose(fit(data).compare().loc["prognostic"], expected)


def test_comparators_follow_the_contrast_and_the_arm():
    data = simulated(family="binomial", n_arms=3)
    result = fit(data, family="binomial", control=0, contrast="log_ratio")
    table, means = result.compare(arm=2, weight=0), data.groupby("treat").y.mean()
    assert table.estimate["pooled"] == pytest.approx(np.log(means[2] / means[0]))
    np.testing.assert_allclose(table.loc["ec_ipw"], table.loc["unadjusted"])

    trial = data[data.R == 1]
    mu = smf.logit("y ~ x + age", data[data.treat == 0]).fit(disp=0).predict(trial)
    arms = (trial.y - mu).groupby(trial.treat).mean() + mu.mean()
    assert table.estimate["ec_aipw"] == pytest.approx(np.log(arms[2] / arms[0]))


def test_without_external_rows_the_comparators_use_the_trial(data):
    table = fit(data[data.R == 1]).compare()
    for name in ("pooled", "test_then_pool", "prognostic", "ec_ipw"):
        assert table.loc[name].equals(table.loc["unadjusted"])


def test_without_overlap_there_is_no_weighting_estimate(data):
    result = fit_warned("No overlap", data.assign(x=data.x + 100 * data.R))
    with pytest.warns(ecb.BorrowingWarning, match="'ec_ipw', 'ec_aipw'"):
        table = result.compare()
    assert list(table.index[table.estimate.isna()]) == ["ec_ipw", "ec_aipw"]


@pytest.mark.parametrize("weight", [-0.1, 1.1, np.nan, "optimal"])
def test_weight_is_a_share(data, weight):
    with pytest.raises(ecb.EcborrowError, match="from 0 to 1"):
        fit(data).compare(weight=weight)
