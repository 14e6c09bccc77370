import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from tests.support import fit, simulated

DATA = simulated()


@pytest.fixture(scope="module")
def fits():
    binary = simulated(1, family="binomial")
    return {
        "score": fit(DATA, max_inflation=2, null=0.1),
        "doses": fit(simulated(2, n_arms=3), control=0),
        "response": fit(binary, family="binomial", contrast="log_odds_ratio"),
    }


@pytest.mark.parametrize("estimator", ["shrinkage", "trial_only"])
def test_each_row_is_its_fits_own_effect(fits, estimator):
    table = ecb.table(fits, estimator=estimator)
    assert list(table.index) == [
        ("score", "effect"),
        ("doses", "effect[1]"),
        ("doses", "effect[2]"),
        ("response", "effect"),
    ]
    for name, effect in table.index:
        own = fits[name].estimates.loc[estimator, effect]
        assert list(table.loc[(name, effect), own.index]) == list(own)
    assert list(table["scale"]) == 3 * ["difference"] + ["log odds ratio"]
    assert list(table["null"]) == [0.1, 0, 0, 0]
    assert table["max_inflation"].notna().sum() == (estimator == "shrinkage")
    assert "adjusted_pvalue" not in table


def test_the_adjustments_match_their_definitions(fits):
    p = ecb.table(fits)["pvalue"].sort_values()
    holm = np.maximum.accumulate(p * [4, 3, 2, 1]).clip(upper=1)
    for method, expected in {"holm": holm, "bonferroni": (4 * p).clip(upper=1)}.items():
        found = ecb.table(fits, method)["adjusted_pvalue"]
        np.testing.assert_allclose(found[p.index], expected, rtol=1e-12)


def test_an_effect_with_no_pvalue_still_counts(fits):
    with pytest.warns(ecb.BorrowingWarning):
        flat = fit(DATA.assign(y=np.where(DATA.R, 1.0, DATA.y)))
    table = ecb.table({"flat": flat, "score": fits["score"]}, "holm")
    assert np.isnan(table["adjusted_pvalue"].iloc[0])
    assert table["adjusted_pvalue"].iloc[1] == 2 * table["pvalue"].iloc[1]


@pytest.mark.parametrize("other", [{"alternative": "larger"}, {"alpha": 0.1}])
def test_unlike_tests_are_shown_but_not_adjusted_together(fits, other):
    mixed = {"a": fits["score"], "b": fit(DATA, **other)}
    ((column, value),) = other.items()
    assert ecb.table(mixed).loc[("b", "effect"), column] == value
    with pytest.raises(ecb.EcborrowError, match="the tests differ"):
        ecb.table(mixed, "holm")


def test_one_sided_tests_may_point_either_way():
    sides = {side: fit(DATA, alternative=side) for side in ("larger", "smaller")}
    assert ecb.table(sides, "bonferroni")["adjusted_pvalue"].iloc[1] == 1


def test_bad_arguments(fits):
    for arguments, message in [
        ([{}], "at least one fit"),
        ([[]], "at least one fit"),
        ([next(iter(fits.values()))], "list or dict"),
        ([[*fits.values(), "y ~ x"]], "is a str"),
        ([{"a": pd.DataFrame()}], "'a' is a DataFrame"),
        ([fits, "fdr"], "holm"),
    ]:
        with pytest.raises(ecb.EcborrowError, match=message):
            ecb.table(*arguments)
