"""LaLonde values from a separate implementation of the method, to nine decimals."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support import LALONDE_TERMS, fit

REFERENCE = pd.read_csv(Path(__file__).with_name("lalonde_reference.csv"))
CASES = dict(iter(REFERENCE.groupby(["case", "cov_type", "rule"])))


@pytest.mark.parametrize(("case", "cov_type", "rule"), CASES)
def test_reference_values(lalonde, case, cov_type, rule):
    options = {"left": "re_dif", "cov_type": cov_type, "rule": rule}
    if case in ("full", "validation"):
        options["concept_shift"] = f"R ~ {LALONDE_TERMS} + re_dif"
    if case == "validation":
        lalonde, options["validation"] = lalonde[0::2], lalonde[1::2]
    if case == "binary":
        options |= {"left": "I(re78 > 0)", "family": "binomial"}
    expected = CASES[case, cov_type, rule].set_index(["estimator", "estimand"])
    found = fit(lalonde, LALONDE_TERMS, **options).estimates.loc[expected.index]
    assert len(expected) == 12
    columns = ["estimate", "std_err"]
    np.testing.assert_allclose(found[columns], expected[columns], rtol=0, atol=1e-8)
