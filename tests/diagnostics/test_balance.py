"""`balance` against a calculation that uses none of the package."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import ecborrow as ecb
from tests.support import LALONDE_TERMS, fit, fit_warned, simulated


def direct(columns, source, odds):
    trial, external = columns[source == 1], columns[source == 0]
    weighted = external.apply(np.average, weights=odds[source == 0])
    std_dev = np.sqrt((trial.var() + external.var()) / 2)
    return pd.DataFrame(
        {
            "trial_mean": trial.mean(),
            "external_mean": external.mean(),
            "weighted_mean": weighted,
            "std_dev": std_dev,
            "before": (trial.mean() - external.mean()) / std_dev,
            "after": (trial.mean() - weighted) / std_dev,
            "variance_ratio": external.apply(
                lambda x: float(np.cov(x, aweights=odds[source == 0]))
            )
            / trial.var(),
        }
    )


def odds_of(formula, fitted_on, data):
    k = smf.logit(formula, fitted_on).fit(disp=False, tol=1e-12).predict(data)
    return k / (1 - k)


def assert_agrees(found, expected):
    assert list(found.index) == list(expected.index)
    assert list(found.columns) == list(expected.columns)
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-10)


def test_lalonde(lalonde):
    found = fit(lalonde, LALONDE_TERMS, "re_dif").balance()
    odds = odds_of(f"R ~ {LALONDE_TERMS}", lalonde, lalonde)
    assert_agrees(found, direct(lalonde[LALONDE_TERMS.split(" + ")], lalonde.R, odds))
    # Terms of the shift model itself are not balanced by construction.
    assert found.after["hisp"] > 0.2


def test_levels_terms_and_a_validation_sample():
    data, validation = simulated(n_arms=3), simulated(1, n_external=150)
    result = fit(data, "g + log(age) + poly(x, 2)", validation=validation, control=0)
    columns = pd.get_dummies(data.g, dtype=float).rename(columns="g[{}]".format)
    columns = columns.assign(**{"log(age)": np.log(data.age), "x": data.x})
    odds = odds_of("R ~ g + np.log(age) + x + I(x**2)", validation, data)
    assert_agrees(result.balance(), direct(columns, data.R, odds))


def test_a_covariate_that_the_shift_omits_stays_unbalanced(data):
    after = (
        fit(data, covariate_shift="R ~ age", concept_shift="R ~ age + y")
        .balance()
        .after
    )
    assert list(after.index) == ["x", "age"]
    assert after["x"] > 0.3
    assert abs(fit(data).balance().after["x"]) < 0.1


def test_a_known_ratio_gives_its_reciprocal_as_weight(data):
    data["a"] = np.exp(-0.4 * data.x)
    found = fit(data, covariate_shift=ecb.Known(ratio="a")).balance()
    assert_agrees(found, direct(data[["x", "age"]], data.R, 1 / data.a))


def test_only_the_rows_analysed_count(data):
    gaps = data.assign(y=data.y.mask(data.index % 7 == 0))
    pd.testing.assert_frame_equal(
        fit(gaps, missing="drop").balance(), fit(gaps.dropna()).balance()
    )


def test_a_constant_is_balanced(data):
    found = fit_warned("constant", data.assign(c=0.1), "x + c").balance()
    assert found.loc["c", ["before", "after"]].tolist() == [0, 0]


def test_without_overlap_there_is_no_after(data):
    found = fit_warned("No overlap", data.assign(x=data.x + 50 * data.R)).balance()
    assert found.before["x"] > 40
    assert found.after.isna().all()


def test_no_covariates_and_no_external_rows(data):
    assert fit(data, "1").balance().shape == (0, 7)
    with pytest.raises(ecb.EcborrowError, match="no external rows"):
        fit(data[data.R == 1]).balance()
