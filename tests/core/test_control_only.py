"""`augment="control"`, and the warning that points to it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support import LALONDE_TERMS, assert_same, fit, fit_warned


def narrow_registry(seed=0, n=2000):
    rng = np.random.default_rng(seed)
    source = np.arange(2 * n) < n
    x = rng.normal(size=2 * n) * np.where(source, 1, 0.6)
    treat = source * rng.integers(2, size=2 * n)
    return pd.DataFrame(
        {"R": source, "treat": treat, "x": x, "y": rng.poisson(np.exp(0.8 * x))}
    )


def test_reference_values(lalonde):
    result = fit(
        lalonde, LALONDE_TERMS, "I(re78 > 0)", family="binomial", augment="control"
    )
    # From a separate implementation of the method.
    path = Path(__file__).with_name("control_only_reference.csv")
    expected = pd.read_csv(path, index_col=["estimator", "estimand"])
    columns = ["estimate", "std_err"]
    found = result.estimates.loc[expected.index, columns]
    np.testing.assert_allclose(found, expected[columns], rtol=0, atol=1e-8)


def test_it_equals_the_default_for_a_linear_model_with_the_shifts_terms(data):
    assert_same(fit(data, augment="control"), fit(data))


def test_a_narrow_registry_is_warned_of_and_either_cure_works():
    data, options = narrow_registry(), {"family": "poisson"}
    biased = fit_warned("augment='control', or add I(x^2)", data, "x", **options)
    assert biased.balance().variance_ratio["x"] == pytest.approx(0.36, rel=0.1)
    assert abs(biased.shrinkage.drift_z["control"]) > 4
    square = dict.fromkeys(("covariate_shift", "concept_shift"), "R ~ x + I(x^2)")
    for cure in ({"augment": "control"}, square):
        assert abs(fit(data, "x", **options, **cure).shrinkage.drift_z["control"]) < 2.5
    fit(data, "x")  # a linear model has no such bias, and gets no warning
