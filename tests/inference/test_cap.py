"""`max_inflation`. Reference values are from a separate implementation."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ecborrow as ecb
from ecborrow._core.shrinkage.guard import Borrowing, Guard
from ecborrow._inference.drift.worst_case import worst_case
from ecborrow._inference.intervals.cap import Cap
from tests.support import (
    LALONDE_TERMS,
    assert_same,
    fit,
    guard,
    simulated,
    summary_text,
)

SIDES = st.sampled_from(["two-sided", "larger", "smaller"])
ALPHAS = st.sampled_from([0.001, 0.01, 0.025, 0.05, 0.1, 0.2])
SETTINGS = [
    {},
    {"family": "binomial", "contrast": "log_odds_ratio"},
    {"family": "poisson", "contrast": "log_ratio", "augment": "control"},
    {"baseline": "unadjusted", "strata": "g"},
    {"validation": simulated(99), "concept_shift": None},
    {"source": "R", "concept_shift": ecb.Known(ratio=1), "cov_type": "HC3"},
]


@st.composite
def capped_fits(draw):
    options = draw(st.sampled_from(SETTINGS))
    family = options.get("family", "gaussian")
    data = simulated(draw(st.integers(0, 50)), family=family)
    if family == "gaussian":
        data["y"] += draw(st.floats(-0.5, 0.5)) * (1 - data.R)
    inflation = draw(st.sampled_from([1.2, 2, 3, 30]))
    return fit(data, max_inflation=inflation, **options), inflation


@pytest.mark.parametrize(
    ("n", "inflation", "expected"),
    [
        (100, 2, [0.0243, 0.2537, 0.7401]),
        (100, 3, [0.0048, 0.1174, 0.4383]),
        (1500, 2, [0.0356, 0.2700, 0.6959]),
        (1500, 3, [0.0042, 0.1344, 0.4328]),
    ],
)
def test_reference_credits(n, inflation, expected):
    found = Cap(inflation, Guard(n)).credit(
        Borrowing(best_gain=[0.1, 0.33, 0.6]), stats.norm.isf(0.025)
    )
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-3)


def test_reference_interval_and_pvalue(lalonde):
    result = fit(lalonde, LALONDE_TERMS, "re_dif", max_inflation=2)
    found = [*result.confint().loc["effect"], result.test(0, "larger").pvalue]
    np.testing.assert_allclose(found, [-0.56963, 1.81300, 0.17583], rtol=0, atol=1e-4)
    assert_same(result, fit(lalonde, LALONDE_TERMS, "re_dif"))


@pytest.mark.parametrize("gain", [0.2, 0.5, 0.9])
def test_the_errors_against_simulated_normals(gain):
    noise, rest = np.random.default_rng(0).normal(size=(2, 400_000))
    credit, r = (
        Cap(2, Guard(200)).credit(Borrowing(best_gain=gain), 1.959964),
        np.sqrt(gain),
    )

    def error(theta):
        delta, g = guard("standardized", noise + theta, 1, 200)
        base = np.sqrt(1 - gain) * rest - r * noise
        reach = (1.959964 - credit * delta) * np.sqrt(1 - gain + gain * (1 - g) ** 2)
        own = base + r * delta * (noise + theta) - reach
        return np.mean(np.minimum(own, base - 1.644854) > 0)

    step = Borrowing(drift_se=1, best_gain=gain)
    worst = worst_case(step, Guard(200), 0.025, "larger", Cap(2, Guard(200)))
    assert error(0) == pytest.approx(0.025, abs=0.001)
    assert error(worst.bias) == pytest.approx(worst.one_sided_error, abs=0.0015)
    assert 0.04 < worst.one_sided_error == pytest.approx(1 - worst.coverage)
    assert worst.one_sided_error <= 0.05 + 1e-9


@given(capped_fits(), ALPHAS, SIDES)
def test_the_pvalue_crosses_alpha_at_the_intervals_ends(found, alpha, side):
    result, _ = found
    step = 1e-4 * result.bse.effect
    for end, outwards in zip(
        result.confint(alpha, alternative=side).loc["effect"],
        (-step, step),
        strict=True,
    ):
        if np.isfinite(end):
            assert result.test(end + outwards, side).pvalue < alpha
            assert result.test(end - outwards, side).pvalue > alpha


def test_they_agree_at_the_planned_level_where_the_bound_is_not_monotone():
    cap, step = Cap(2, Guard(200)), Borrowing(best_gain=0.9, guard=1.0)
    critical = stats.norm.isf([0.012, 0.025, 0.06])
    hurdles = [q - cap.credit(step, q) for q in critical]
    assert hurdles[0] < hurdles[1] < hurdles[2]
    for q, hurdle in zip(critical, hurdles, strict=True):
        below, above = (cap.pvalue(hurdle + by, 5, step, q) for by in (1e-4, -1e-4))
        assert below < stats.norm.sf(q) < above


@given(capped_fits(), ALPHAS, SIDES)
def test_it_contains_the_baselines_interval_at_the_inflated_level(found, alpha, side):
    result, inflation = found
    tail = inflation * (alpha / 2 if side == "two-sided" else alpha)
    base = result.estimates.loc[baseline_of(result)]
    reach = stats.norm.isf(min(tail, 1)) * base.std_err
    ends = result.confint(alpha, alternative=side)
    assert (ends.lower <= base.estimate - reach + 1e-12).all()
    assert (ends.upper >= base.estimate + reach - 1e-12).all()


def baseline_of(result):
    return result._analysis.baseline


@given(st.integers(0, 50), st.sampled_from([-1e6, -1, 1e-5, 30]))
def test_it_follows_the_outcomes_units_and_sign(seed, unit):
    data = simulated(seed)
    plain, scaled = (
        fit(data.assign(y=data.y * by), max_inflation=2) for by in (1, unit)
    )
    np.testing.assert_allclose(np.sort(plain.confint() * unit), scaled.confint())
    np.testing.assert_allclose(plain.pvalues, scaled.pvalues, rtol=1e-6)


@given(st.integers(0, 50), st.sampled_from(SETTINGS))
def test_no_inflation_gives_the_baselines_interval(seed, options):
    data = simulated(seed, family=options.get("family", "gaussian"))
    result = fit(data, max_inflation=1, **options)
    table = result.estimates[["lower", "upper", "pvalue"]]
    assert table.loc["shrinkage"].equals(table.loc[baseline_of(result)])
    assert (result.worst_case().coverage == 0.95).all()


@given(st.integers(0, 50), st.sampled_from([-100, 100]))
def test_a_huge_drift_gives_the_baselines_interval(seed, drift):
    data = simulated(seed, 2000, 3000)
    table = fit(data.assign(y=data.y + drift * (1 - data.R)), max_inflation=2).estimates
    gap = (table.loc["shrinkage"] - table.loc["trial_only"])[["lower", "upper"]]
    # The guard falls as 1 / z⁴, and z is bounded, as the drift swells its own error.
    assert gap.abs().div(table.std_err["trial_only"], axis=0).max(axis=None) < 0.01


def test_the_cap_reaches_every_table_but_the_bias_aware_one():
    data = simulated(n_arms=3)
    capped, plain = (fit(data, control=0, max_inflation=k) for k in (2, None))
    ends = capped.confint().loc["effect[2]"]
    assert not np.allclose(ends, plain.confint().loc["effect[2]"])
    stored = json.loads(capped.to_json())
    for row in (
        capped.estimates.loc["shrinkage", "effect[2]"],
        capped.compare(arm=2).loc["shrinkage"],
        capped.sensitivity(0, arm=2).iloc[0],
        stored["estimates"]["shrinkage"]["effect[2]"],
    ):
        np.testing.assert_allclose([row["lower"], row["upper"]], ends)
    assert capped.pvalues["effect[2]"] == capped.test(arm=2).pvalue
    assert stored["max_inflation"] == 2
    assert capped.confint(max_bias=0.1).equals(plain.confint(max_bias=0.1))
    assert capped.tipping_point(arm=2) == plain.tipping_point(arm=2)
    assert (capped.worst_case().one_sided_error <= 0.05 + 1e-9).all()
    assert plain.worst_case().one_sided_error["effect[2]"] > 0.07


def test_a_simulation_reads_each_replicate_as_its_fit_does():
    plan = ecb.Plan(
        "y ~ x",
        treatment="treat",
        concept_shift="R ~ x",
        max_inflation=2,
        alpha=0.2,
        null=0.1,
        alternative="larger",
    )
    found = ecb.simulate(ecb.scenarios.hybrid(drift=-0.25), plan, reps=60, seed=0)
    fits = [plan.fit(found.data(at)) for at in range(60)]
    row = found.summary().loc["shrinkage", "effect"]
    assert row.rejection == np.mean([r.test().pvalue < 0.2 for r in fits])
    assert row.coverage == np.mean([r.confint().lower.effect <= 0.3 for r in fits])


def test_what_is_not_capped_says_so(data):
    result = fit(data, max_inflation=2)
    for call in (lambda: result.t_test("effect = 0"), lambda: result.bootstrap(19)):
        with pytest.warns(ecb.BorrowingWarning, match="is not capped"):
            call()


def test_the_summary_states_the_guarantee_or_points_to_it(data):
    capped, plain = (summary_text(fit(data, max_inflation=k)) for k in (3, None))
    assert "in each direction is at most 7.5%, and with no drift it is 2.5%" in capped
    assert "rests on the accuracy of the trial-only interval" in capped
    assert "max_inflation=2" in plain


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_inflation": 0.05}, "below 1"),
        ({"max_inflation": True}, "finite number"),
        ({"max_inflation": np.inf}, "finite number"),
        ({"max_inflation": 2, "rule": "paper"}, "needs rule='standardized'"),
        ({"max_inflation": 2, "effect": "by_arm"}, "needs effect='direct'"),
        ({"max_inflation": 2, "source": False}, "nothing to borrow"),
        ({"augment": "control", "source": False}, "nothing to borrow"),
        ({"augment": "treated"}, "'both', 'control'"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"null": None}, "finite number"),
        ({"alternative": "greater"}, "'larger'"),
    ],
)
def test_what_is_refused(options, words):
    with pytest.raises(ecb.EcborrowError, match=words):
        ecb.Plan("y ~ x", treatment="treat", **options)
