"""The small-sample corrections and the guard, against direct calculations."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import ecborrow as ecb
from tests.support import fit, fit_warned, guard


def test_unadjusted_has_welchs_standard_error(data):
    treated, control = (data.y[(data.R == 1) & (data.treat == t)] for t in (1, 0))
    found = fit(data).estimates.loc[("unadjusted", "effect"), "z"]
    assert found == pytest.approx(stats.ttest_ind(treated, control, equal_var=False)[0])


@pytest.mark.parametrize(("cov_type", "power"), [("HC0", 0), ("HC2", 0.5), ("HC3", 1)])
def test_leverage_inflates_the_whole_influence(data, cov_type, power):
    trial = data[data.R == 1].copy()
    trial.loc[1, "x"] = 40  # a treated row whose leverage is above the cap
    arm = (trial.treat == 1).to_numpy()
    fits = [smf.ols("y ~ x", trial[rows]).fit() for rows in (arm, ~arm)]
    leverage = np.zeros(len(trial))
    leverage[arm], leverage[~arm] = (f.get_influence().hat_matrix_diag for f in fits)
    assert leverage.max() > 0.75

    predicted = fits[0].predict(trial).to_numpy()
    influence = (predicted - predicted.mean()) / len(trial)
    at_mean = fits[0].normalized_cov_params.to_numpy() @ [1, trial.x.mean()]
    influence[arm] += fits[0].resid * (fits[0].model.exog @ at_mean)
    expected = np.linalg.norm(influence / (1 - np.minimum(leverage, 0.75)) ** power)

    result = ecb.Model("y ~ x", trial, treatment="treat", source=False).fit(
        cov_type=cov_type
    )
    assert result.bse["treated"] == pytest.approx(expected, rel=1e-10)


def test_default_guard_slope_is_the_derivative_of_the_shrunk_difference():
    z, step = np.linspace(-6, 6, 49), 1e-6

    def shrunk(z):
        return z * guard("standardized", z, 1.0, 200)[0]

    derivative = (shrunk(z + step) - shrunk(z - step)) / (2 * step)
    slope = guard("standardized", z, 1.0, 200)[1]
    np.testing.assert_allclose(slope, np.maximum(derivative, 0), atol=1e-8)


def test_a_large_drift_shuts_the_guard(data):
    data["y"] += 3 * (1 - data.R)
    result = fit(data)
    effect = result.estimates.xs("effect", level="estimand")
    assert abs(effect.estimate["augmented"] - effect.estimate["trial_only"]) > 1.5
    assert result.params["effect"] == pytest.approx(
        effect.estimate["trial_only"], abs=0.01
    )
    assert any("guard has cut" in note for note in result.notes)


def test_by_arm_contrasts_the_shrunk_means(data):
    result, direct = fit(data, effect="by_arm"), fit(data)
    means = direct.params[["treated", "control"]]
    assert result.params["effect"] == pytest.approx(means @ [1, -1])
    variance = [1, -1] @ direct.cov_params().iloc[:2, :2].to_numpy() @ [1, -1]
    assert result.bse["effect"] == pytest.approx(np.sqrt(variance))
    assert np.isnan(result.shrinkage.weight["effect"])


def test_an_offset_states_part_of_a_shift(data):
    """With the slope stated as its own estimate, the fitted probabilities stay."""
    free = fit(data, "x")
    slope = free.models["covariate_shift"].params["x"]
    stated = fit(data, "x", covariate_shift=f"R ~ offset({slope} * x)")
    np.testing.assert_allclose(stated.weights.k, free.weights.k, rtol=1e-8)
    assert stated.bse["treated"] != pytest.approx(free.bse["treated"], rel=1e-4)


@pytest.mark.parametrize("baseline", ["trial_only", "unadjusted"])
def test_without_external_rows_everything_is_trial_only(data, baseline):
    result = fit(data[data.R == 1], baseline=baseline)
    table, whole = result.estimates, fit(data).estimates
    for name in ("augmented", "shrinkage"):
        np.testing.assert_allclose(table.loc[name], whole.loc["trial_only"], atol=1e-12)
    assert any("no external rows" in note for note in result.notes)


def test_an_augmented_mean_outside_the_contrasts_range_gets_no_weight(data):
    data["y"] += 1 - 6 * (1 - data.R)
    result = fit_warned("outside the range", data, contrast="log_ratio")
    effect = result.estimates.xs("effect", level="estimand")
    assert np.isnan(effect.estimate["augmented"])
    assert effect.loc["shrinkage"].equals(effect.loc["trial_only"])
    assert "nan" not in result.summary().as_text()
