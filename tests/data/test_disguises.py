"""One study, disguised in many ways at once, gives one result."""

import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import ecborrow as ecb
from tests.support import fit, numbers, simulated

TERMS = "x + age + I(age^2) + g"
WHOLE_NUMBER_TYPES = ["int8", "float32", "Int16", "int64[pyarrow]", object, Decimal]
TEXT_TYPES = [object, "string", "string[pyarrow]", "category"]
CODINGS = [(0, 1), (1, 0), (False, True), (1, 2), ("usual care", "<new>"), ("b", "a")]


def awkward_study(seed, family):
    """It has a level that the trial excluded, and a site with no treated patient."""
    data = simulated(seed, family=family)
    data.loc[590:, "g"] = "excluded"
    data.loc[(data.treat == 0) & (data.index % 10 == 0), "g"] = "small"
    return data


@settings(max_examples=60)
@given(
    st.integers(0, 1000),
    st.sampled_from(["gaussian", "binomial", "poisson"]),
    st.data(),
)
def test_a_disguised_study_gives_the_clean_result(seed, family, draws):
    def pick(choices):
        return draws.draw(st.sampled_from(choices))

    clean = awkward_study(seed, family)
    data = clean.copy()
    kind = pick(WHOLE_NUMBER_TYPES)
    data["age"] = data.age.map(Decimal) if kind is Decimal else data.age.astype(kind)
    data["x"] = data.x * pick([1e-9, 1, 1e9])
    units = pick([1e-6, 1, 1e9]) if family == "gaussian" else 1
    data["y"] = data.y * units

    levels = draws.draw(st.permutations([*sorted(set(data.g)), "unused"]))
    data["g"] = data.g.astype(pick([*TEXT_TYPES, pd.CategoricalDtype(levels)]))
    (external, trial), (control, treated) = pick(CODINGS), pick(CODINGS)
    data["R"] = data.R.map({0: external, 1: trial})
    data["treat"] = data.treat.map({0: control, 1: treated})
    if pick([False, True]):
        data["treat"] = data.treat.astype(object).where(
            clean.R == 1, pick([None, "SOC"])
        )
    data["unused"] = pd.Series([np.nan, 1.0] * 300)

    data = data.sample(frac=1, random_state=seed)[
        draws.draw(st.permutations(list(data)))
    ]
    data.index = pick([data.index, np.zeros(600, dtype=int), data.index.astype(str)])
    before = data.copy(deep=True)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ecb.BorrowingWarning)
        found = fit(data, TERMS, family=family, trial=trial, control=control)
        expected = fit(clean, TERMS, family=family)
    np.testing.assert_allclose(
        numbers(found) / units, numbers(expected), rtol=1e-6, atol=1e-9
    )
    pd.testing.assert_frame_equal(data, before)
