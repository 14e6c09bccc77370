"""Invariances and identities that hold for any data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecborrow as ecb
from tests.support import assert_same, fit, numbers, simulated

seeds = st.integers(0, 10_000)
powers = st.integers(-9, 9)
families = st.sampled_from(["gaussian", "binomial", "poisson"])
baselines = st.sampled_from(["trial_only", "unadjusted"])


@given(seeds, powers, st.floats(-1e4, 1e4), st.sampled_from([-1, 1]))
def test_result_follows_the_outcomes_units_and_origin(seed, power, origin, sign):
    scale = sign * 10.0**power
    data, validation = simulated(seed), simulated(seed + 1)
    plain = numbers(fit(data, concept_shift=None, validation=validation))
    data, validation = (d.assign(y=scale * (d.y + origin)) for d in (data, validation))
    moved = numbers(fit(data, concept_shift=None, validation=validation))
    is_mean = np.tile([1, 1, 0], 4)
    np.testing.assert_allclose(
        moved[:, 0] / scale - origin * is_mean, plain[:, 0], 0, 1e-8
    )
    np.testing.assert_allclose(moved[:, 1] / abs(scale), plain[:, 1], rtol=1e-8)


@given(seeds, powers, powers, families)
def test_row_order_and_covariate_units_do_not_matter(seed, first, second, family):
    data = simulated(seed, family=family)
    other = data.assign(x=data.x * 10.0**first, age=(data.age + 1950) * 10.0**second)
    other = other.sample(frac=1, random_state=seed)
    assert_same(fit(other, family=family), fit(data, family=family))


@given(
    seeds,
    families,
    baselines,
    st.sampled_from(["standardized", "paper"]),
    st.booleans(),
)
def test_shrinkage_variance_is_never_above_the_baselines(
    seed, family, baseline, rule, drifted
):
    data = simulated(seed, family=family)
    data.loc[data.R == 0, "x"] += 0.5 * drifted
    result = fit(data, family=family, baseline=baseline, rule=rule, cov_type="HC0")
    assert (result.bse <= result.estimates.loc[baseline].std_err * (1 + 1e-12)).all()


@given(seeds, st.sampled_from(["HC0", "HC2", "HC3"]), st.sampled_from([2, 3]))
def test_free_shifts_leave_nothing_to_borrow(seed, cov_type, n_arms):
    data = simulated(seed, n_arms=n_arms)
    data["y"] += 2 * (1 - data.R)
    model = ecb.Model("y ~ x + age + g", data, treatment="treat", source="R", control=0)
    result = model.fit(cov_type=cov_type)
    table = result.estimates
    np.testing.assert_allclose(
        table.loc["augmented"], table.loc["trial_only"], 1e-7, 1e-10
    )
    assert table.loc["shrinkage"].equals(table.loc["trial_only"])
    assert (result.shrinkage[["optimal_weight", "weight"]] == 0).all(axis=None)
    assert result.shrinkage[["drift_z", "drift_pvalue", "guard"]].isna().all(axis=None)
    assert any("nothing to borrow" in note for note in result.notes)


def test_without_the_outcome_the_identity_holds_for_the_treated_arm_only(data):
    weights = fit(data).shrinkage.weight
    assert weights["treated"] == 0
    assert weights["control"] != 0


@pytest.mark.parametrize("cov_type", ["HC0", "HC3"])
def test_no_estimate_depends_on_cov_type(data, cov_type):
    assert fit(data, cov_type=cov_type).params.equals(fit(data).params)
