import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper

import ecborrow as ecb
from tests.support import ROOT, fit, simulated


def test_statsmodels_attributes_describe_the_shrinkage_estimator(data):
    result = fit(data)
    table = result.estimates.loc["shrinkage"]
    assert list(table.columns) == [
        "estimate",
        "std_err",
        "lower",
        "upper",
        "z",
        "pvalue",
    ]
    assert list(table.index) == ["treated", "control", "effect"]
    found = [
        result.params,
        result.bse,
        *result.conf_int().T.to_numpy(),
        result.tvalues,
        result.pvalues,
    ]
    np.testing.assert_allclose(np.transpose(found), table)
    np.testing.assert_allclose(np.diag(result.cov_params()), result.bse**2)
    np.testing.assert_allclose(result.pvalues, 2 * stats.norm.sf(result.tvalues.abs()))
    assert result.nobs == 600


def test_the_shrinkage_table_explains_the_estimates(data):
    result = fit(data)
    table, steps = result.estimates, result.shrinkage
    own = table.loc["trial_only"]
    np.testing.assert_allclose(
        steps.difference, table.estimate["augmented"] - own.estimate, atol=1e-12
    )
    np.testing.assert_allclose(
        result.params, own.estimate + steps.weight * steps.difference
    )
    np.testing.assert_allclose(steps.variance_ratio, (result.bse / own.std_err) ** 2)
    np.testing.assert_allclose(
        steps.guard, 1 / (1 + (steps.drift_z**2 / np.log(240)) ** 2)
    )
    np.testing.assert_allclose(steps.drift_pvalue, stats.chi2.sf(steps.drift_z**2, 1))


@pytest.mark.parametrize(
    ("alternative", "side"), [("larger", "lower"), ("smaller", "upper")]
)
def test_one_sided_intervals_agree_with_the_test(data, alternative, side):
    result = fit(data)
    interval = result.confint(0.025, alternative=alternative).loc["effect"]
    assert interval[side] == pytest.approx(result.confint().loc["effect", side])
    assert np.isinf(interval.drop(side)).all()
    assert result.test(interval[side], alternative).pvalue == pytest.approx(0.025)
    assert result.test().pvalue == result.pvalues.effect


def test_t_test_compares_two_treated_arms():
    data = simulated(n_arms=3)
    data["treat"] = data.treat.map({0: "none", 1: "low dose", 2: "high (2x)"})
    result = fit(data, control="none")
    row = np.array([0, 0, 0, 1, -1])
    z = (row @ result.params - 0.1) / np.sqrt(row @ result.cov_params() @ row)
    for hypothesis in ("effect[high (2x)] - effect[low dose] = 0.1", (row, 0.1)):
        assert result.t_test(hypothesis).pvalue == pytest.approx(
            2 * stats.norm.sf(abs(z))
        )
    with pytest.raises(ecb.EcborrowError, match=r"effect\[low dose\]"):
        result.t_test("effect[mid] = 0")
    with pytest.raises(ecb.EcborrowError, match=r"several.*arm="):
        result.test()
    assert result.test(arm="low dose").statistic == result.tvalues["effect[low dose]"]


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_models_are_the_ones_that_the_fit_used(family):
    data = simulated(family=family).set_axis(np.arange(600)[::-1])
    result = fit(data, "x + g", family=family, concept_shift=None)
    models = result.models
    assert all(isinstance(model, GLMResultsWrapper) for model in models.values())
    assert list(models["concept_shift"].params.index) == [
        "Intercept",
        "x",
        "g[T.b]",
        "g[T.c]",
        "y",
    ]
    np.testing.assert_allclose(models["covariate_shift"].fittedvalues, result.weights.k)
    rho = result.weights.rho.dropna()
    assert rho.index.equals(models["concept_shift"].fittedvalues.index)
    np.testing.assert_allclose(models["concept_shift"].fittedvalues, rho)
    trial = models["covariate_shift"].model.exog[:240]
    for arm in ("treated", "control"):
        expected = result.estimates.estimate["trial_only", arm]
        assert models[arm].predict(trial).mean() == pytest.approx(expected)


def test_changing_a_table_does_not_change_the_result(data):
    result, expected = fit(data), fit(data)
    for table in (result.params, result.estimates, result.weights, result.shrinkage):
        table.iloc[0] = 0
    result.notes.clear()
    assert result.summary().as_text() == expected.summary().as_text()
    assert result.weights.equals(expected.weights)


def test_results_survive_pickling():
    result = fit(simulated(family="binomial"), "log(age) + g", family="binomial")
    copy = pickle.loads(pickle.dumps(result))
    assert copy.sensitivity(0.2).equals(result.sensitivity(0.2))


def test_a_summary_loads_none_of_the_slow_libraries():
    code = (
        "import sys, ecborrow._cli.demo as demo; demo.demo_result().summary();"
        "print({'statsmodels', 'matplotlib', 'joblib', 'sklearn'} & set(sys.modules))"
    )
    run = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT
    )
    assert run.stdout == "set()\n", run.stderr


def test_lalonde_is_the_published_sample(lalonde):
    """The trial arms earned $5,090 and $5,976 in 1978 (LaLonde 1986)."""
    groups = lalonde.groupby(["R", "treat"]).re78
    assert groups.size().to_dict() == {(0, 0): 2490, (1, 0): 425, (1, 1): 297}
    np.testing.assert_allclose(groups.mean()[1], [5.090, 5.976], atol=5e-4)


def test_t_test_reads_labelled_weights_by_label(data):
    result = fit(data)
    weights = pd.Series({"effect": 1, "control": 0})
    for hypothesis in (weights, weights.to_frame().T, (weights, 0)):
        assert result.t_test(hypothesis).pvalue == pytest.approx(result.pvalues.effect)
    with pytest.raises(ecb.EcborrowError, match="'efect'"):
        result.t_test(pd.Series({"efect": 1}))
