"""Worst case, bias-aware intervals, tipping point and the amount borrowed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ecborrow as ecb
from ecborrow._core.shrinkage.guard import Borrowing, Guard
from ecborrow._inference.drift.bias_aware import Blend, bias_aware, tipping_point
from ecborrow._inference.drift.worst_case import worst_case
from tests.support import LALONDE_TERMS, fit, guard, simulated


@pytest.mark.parametrize(
    ("n", "gain", "coverage", "one_sided"),
    [  # from a separate implementation of the method
        (100, 0.1, 0.934, 0.050),
        (100, 0.33, 0.884, 0.103),
        (100, 0.6, 0.782, 0.206),
        (1500, 0.1, 0.925, 0.063),
        (1500, 0.33, 0.850, 0.141),
        (1500, 0.6, 0.711, 0.282),
    ],
)
def test_worst_case_table(n, gain, coverage, one_sided):
    found = worst_case(Borrowing(drift_se=1, best_gain=gain), Guard(n), 0.05)
    assert found[:2] == pytest.approx((coverage, one_sided), abs=0.002)


@pytest.mark.parametrize(
    ("rule", "drift_se"), [("standardized", 2), ("paper", 2), ("paper", 0.02)]
)
def test_worst_case_against_simulated_normals(rule, drift_se):
    found = worst_case(
        Borrowing(drift_se=drift_se, best_gain=0.4), Guard(300, rule), 0.1
    )
    noise, rest = np.random.default_rng(0).normal(size=(2, 200_000))

    def coverage(bias):
        z = noise + bias / drift_se
        delta, g = guard(rule, z, drift_se, 300)
        error = np.sqrt(0.6) * rest - np.sqrt(0.4) * (noise - delta * z)
        return np.mean(np.abs(error) < 1.6449 * np.sqrt(0.6 + 0.4 * (1 - g) ** 2))

    assert coverage(found.bias) == pytest.approx(found.coverage, abs=0.004)
    assert all(coverage(found.bias * by) > found.coverage for by in (0.5, 0.8, 1.3, 3))


def test_bias_aware_reference_intervals(lalonde):
    """From a separate implementation of the method."""
    result = fit(lalonde, LALONDE_TERMS, "re_dif")
    for bound, expected in ((0, (-0.61843, 1.54296)), (0.25, (-0.45551, 1.79248))):
        found = result.confint(max_bias=bound).loc["effect"]
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize("alternative", ["two-sided", "larger"])
@pytest.mark.parametrize("bound", [0, 0.3, 1, 5])
def test_bias_aware_against_a_search(bound, alternative):
    blend = Blend(baseline=1, difference=0.7, floor=0.5, curvature=0.4, best=-1.2)
    weights = np.linspace(-1.5, 0.5, 2001)
    s, bias = blend.std_err(weights), np.abs(weights) * bound
    if alternative == "two-sided":
        reach = s * np.sqrt(stats.ncx2.ppf(0.9, 1, (bias / s) ** 2))
    else:
        reach = bias + s * stats.norm.ppf(0.9)
    centre, found = bias_aware(blend, bound, 0.1, alternative)
    assert found == pytest.approx(reach.min(), abs=1e-6)
    assert centre == pytest.approx(1 + 0.7 * weights[reach.argmin()], abs=1e-3)


@given(
    st.integers(0, 1000),
    st.sampled_from(["gaussian", "binomial", "poisson"]),
    st.sampled_from(["trial_only", "unadjusted"]),
    st.sampled_from(["HC0", "HC2", "HC3"]),
)
def test_interval_widens_with_the_bound_up_to_the_baselines(
    seed, family, baseline, cov_type
):
    data = simulated(seed, family=family)
    result = fit(data, family=family, baseline=baseline, cov_type=cov_type)
    intervals = [
        result.confint(max_bias=b) for b in (0, 0.02, 0.1, 1, 1e6, 1e300, np.inf)
    ]
    lengths = np.array([table.upper - table.lower for table in intervals])
    assert (np.diff(lengths, axis=0) > -1e-12).all()
    expected = result.estimates.loc[baseline][["lower", "upper"]]
    np.testing.assert_allclose(intervals[-1], expected, atol=1e-12)
    np.testing.assert_allclose(intervals[-3], expected, atol=1e-8)


@pytest.mark.parametrize("baseline", ["trial_only", "unadjusted"])
def test_interval_touches_the_null_at_the_tipping_point(data, baseline):
    result = fit(data, baseline=baseline)
    ends = [result.confint(max_bias=b).loc["effect"] for b in (0, np.inf)]
    side = "lower" if ends[0].lower > ends[1].lower else "upper"
    null = (ends[0][side] + ends[1][side]) / 2
    point = result.tipping_point(null)
    assert result.confint(max_bias=point).loc["effect", side] == pytest.approx(null)
    assert result.tipping_point(ends[0].mean()) == 0
    assert result.tipping_point(100) == np.inf


@pytest.mark.parametrize("depth", [1e-2, 1e-7])
def test_tipping_point_finds_a_null_that_the_interval_only_brushes(depth):
    blend = Blend(baseline=0, difference=-0.6, floor=0.5, curvature=0.5, best=1)
    bounds = np.linspace(0, 3, 601)
    lower = np.array([np.subtract(*bias_aware(blend, b, 0.05)) for b in bounds])
    assert lower.min() < min(lower[0], lower[-1]) - 0.02  # not monotone
    null = lower.min() + depth
    first = bounds[np.argmax(lower <= null)]
    assert tipping_point(blend, null, 0.05) == pytest.approx(first, abs=0.005)


def test_borrowed_against_its_definition(data):
    result = fit(data)
    rho, variance = result.weights.rho, result.estimates.std_err[:, "control"] ** 2
    external = rho[data.R == 0]
    assert result.borrowed.to_dict() == pytest.approx(
        {
            "external_share": external.sum() / rho.sum(),
            "effective_size": external.sum() ** 2 / (external**2).sum(),
            "equivalent_controls": 120 * (variance.trial_only / variance.shrinkage - 1),
        }
    )


@pytest.mark.parametrize("effect", ["direct", "by_arm"])
@pytest.mark.parametrize("rows", ["R >= 0", "R == 1"])
def test_with_nothing_to_borrow_every_answer_is_the_trials(data, rows, effect):
    result = fit(data.query(rows), concept_shift=None, effect=effect)
    assert result.worst_case().loc["effect"].tolist() == [0.95, 0.025, 0]
    np.testing.assert_allclose(result.confint(max_bias=0.3), result.confint())
    assert (result.tipping_point(-5), result.tipping_point(result.params.effect)) == (
        np.inf,
        0,
    )
    assert (result.borrowed == 0).all()
    np.testing.assert_allclose(
        result.sensitivity([-1, 2]).estimate, result.params.effect
    )
    assert "Worst case" not in result.summary().as_text()


def test_by_arm_gives_the_arms_and_says_why_not_the_effect(data):
    result, direct = fit(data, effect="by_arm"), fit(data)
    for call in (lambda r: r.worst_case(), lambda r: r.confint(max_bias=0.1)):
        with pytest.warns(ecb.BorrowingWarning, match="no weight of its own") as caught:
            table = call(result)
        assert str(caught[0].message) in result.notes
        assert table.loc["effect"].isna().all()
        assert table[:2].equals(call(direct)[:2])
    with pytest.raises(ecb.EcborrowError, match="no weight of its own"):
        result.tipping_point()
    assert result.tipping_point(9, estimand="control") == np.inf
    assert "For control, a bias" in result.summary().as_text()


@pytest.mark.parametrize(
    ("method", "options", "named"),
    [
        ("confint", {"max_bias": -1}, "max_bias"),
        ("confint", {"max_bias": np.nan}, "max_bias"),
        ("confint", {"alpha": 95}, "alpha"),
        ("confint", {"alternative": "greater"}, "'larger'"),
        ("worst_case", {"alpha": 0}, "alpha"),
        ("tipping_point", {"alpha": 1}, "alpha"),
        ("tipping_point", {"null": np.nan}, "null"),
        ("summary", {"alpha": -0.1}, "alpha"),
        ("sensitivity", {"drift": [0, np.nan]}, "drift"),
        ("sensitivity", {"drift": []}, "drift"),
        ("bootstrap", {"reps": 1}, "at least 19"),
        ("bootstrap", {"reps": 20, "seed": -1}, "seed"),
        ("randomization_test", {"reps": 99.5}, "whole number"),
        ("randomization_test", {"n_jobs": 0}, "n_jobs"),
        ("randomization_test", {"nreps": 99}, "reps, alternative"),
        ("test", {"arm": "B"}, "Choose one of '1'"),
    ],
)
def test_bad_arguments_are_named(data, method, options, named):
    with pytest.raises(ecb.EcborrowError, match=named):
        getattr(fit(data), method)(**options)
