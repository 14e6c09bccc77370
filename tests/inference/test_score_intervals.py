"""`interval="score"`, against R's ratesci, Welch and a separate implementation."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ecborrow as ecb
from tests.support import ROOT, fit, simulated

pytestmark = pytest.mark.filterwarnings("ignore::ecborrow.BorrowingWarning")
ENDS = ["lower", "upper"]
SCORE = {"interval": "score", "max_inflation": 2}


@cache
def reference_fit(case):
    if case == "score_hazard":
        terms, options = "age + log(bili) + albumin + edema", {"censoring": "~ 1"}
        options |= {"measure": "hazard", "horizon": 3650} | SCORE
        return fit(ecb.datasets.load_pbc(), terms, "Surv(time, death)", **options)
    data = pd.read_csv(ROOT / "tests/core/simulated.csv").query(
        "study in ['trial', 'A']"
    )
    if case == "score_rate_ratio":
        outcome, shift = "count ~ x1 + x2 + offset(log(years))", "R ~ x1 + x2"
        options = {"treatment": "treat", "concept_shift": shift, "family": "poisson"}
        return ecb.Model(outcome, data, **options).fit(contrast="log_ratio", **SCORE)
    if case == "score_skewed":
        return fit(data, "x1 + x2", "exp(y / 2)", **SCORE)
    options = {"family": "binomial", "augment": "control"} | SCORE
    contrast = "difference" if case == "score_binary" else "log_odds_ratio"
    return fit(data, "x1 + x2", "I(y > 1.5)", contrast=contrast, **options)


# From a separate implementation of the method, whose credit is good to 2e-4.
REFERENCE = pd.read_csv(Path(__file__).with_name("score_reference.csv"))


@pytest.mark.parametrize(
    "row", [*REFERENCE.itertuples()], ids=lambda r: "-".join(r[1:5])
)
def test_the_reference_values(row):
    ours = reference_fit(row.case).estimates.loc[row.estimator, row.estimand]
    assert (ours.estimate, ours.std_err) == pytest.approx(row[5:7], abs=1e-8)
    tolerance = 2e-4 * row.std_err if row.estimator == "shrinkage" else 1e-8
    assert (ours.lower, ours.upper) == pytest.approx(row[7:9], abs=tolerance)


def two_by_two(treated, n_treated, control, n_control, **options):
    y = np.r_[np.arange(n_treated) < treated, np.arange(n_control) < control]
    data = {"y": y, "treat": np.arange(len(y)) < n_treated}
    model = ecb.Model("y ~ 1", data, treatment="treat", source=False, family="binomial")
    return model.fit(**{"interval": "score", "cov_type": "HC0"} | options)


# ratesci 1.1.0.9000's scoreci, with the skewness correction and no other.
@pytest.mark.parametrize(
    ("counts", "contrast", "estimand", "expected"),
    [
        ((4, 89, 7, 94), "difference", "effect", (-0.105003585, 0.043712085)),
        ((4, 89, 7, 94), "log_ratio", "effect", (0.165310738, 1.952035857)),
        ((4, 89, 7, 94), "log_odds_ratio", "effect", (0.150678138, 2.038175930)),
        ((6, 40, 0, 20), "difference", "effect", (-0.002697528, 0.284760165)),
        ((0, 30, 0, 15), "difference", "effect", (-0.168482160, 0.088814805)),
        ((4, 89, 7, 94), "difference", "treated", (0.014741584, 0.104207157)),
    ],
)
def test_two_proportions_are_as_in_ratesci(counts, contrast, estimand, expected):
    ends = two_by_two(*counts, contrast=contrast).confint().loc[estimand]
    ends = ends if contrast == "difference" else np.exp(ends)
    assert tuple(ends) == pytest.approx(expected, abs=1e-7)


def test_symmetric_data_give_welchs_interval():
    half = np.random.default_rng(0).normal(size=11)
    treated, control = 1 + np.r_[half[:7], -half[:7]], 3 * np.r_[half[7:], -half[7:]]
    data = {"y": np.r_[treated, control], "treat": np.arange(22) < 14}
    result = ecb.Model("y ~ 1", data, treatment="treat", source=False).fit(
        interval="score"
    )
    welch = stats.ttest_ind(treated, control, equal_var=False)
    np.testing.assert_allclose(
        result.confint().loc["effect"], welch.confidence_interval()
    )
    far = stats.ttest_ind(treated + 50, control, equal_var=False).pvalue
    assert result.test(-50).pvalue == pytest.approx(far)


def small_trial(seed, kind):
    """With the options that fit it."""
    rng = np.random.default_rng(seed)
    data = simulated(seed, int(rng.integers(30, 70)), 120, n_arms=3)
    eta, options = data.y - data.y.mean(), {"terms": "x"}
    if kind != "three arms":
        data["treat"] = 1 * (data.treat > 0)
    data["time"] = rng.exponential(np.exp(0.3 * eta)).clip(
        max=2 + rng.random(len(data))
    )
    data["event"] = data.time < 2
    data["y"] = np.exp(eta / 2)
    survival = {"left": "Surv(time, event)", "horizon": 0.5}
    binary = {"left": "I(y > 1.6)", "family": "binomial", "terms": "1"}
    if kind == "missing":
        data.loc[::5, "y"] = np.nan
    if kind == "sources":
        data["R"] = np.where(data.R, "trial", np.where(data.index % 2, "A", "B"))
    return data, options | {
        "skewed": {},
        "three arms": {"baseline": "unadjusted", "control": 0},
        "strata": {"strata": "g", "cov_type": "HC3"},
        "ratio": {"contrast": "log_ratio"},
        "binary": binary,
        "odds": binary | {"left": "I(y > 1)", "contrast": "log_odds_ratio"},
        "rmst": survival,
        "survival": survival | {"measure": "survival"},
        "hazard": survival | {"measure": "hazard", "horizon": 1.5},
        "missing": {"missing": "impute"},
        "sources": {"sources": "separate", "trial": "trial"},
        "validation": {"validation": data.assign(x=data.x[::-1].to_numpy())},
    }[kind]


KINDS = ["skewed", "three arms", "strata", "ratio", "binary", "odds", "rmst"]
KINDS += ["survival", "hazard", "missing", "sources", "validation"]
SEEDS = st.integers(0, 10**6)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
@given(SEEDS, st.sampled_from([0.01, 0.05, 0.5]), st.sampled_from([None, 2]))
def test_p_is_below_alpha_just_where_the_interval_ends(kind, seed, alpha, inflation):
    data, options = small_trial(seed, kind)
    result = fit(data, **options, interval="score", max_inflation=inflation)
    wald = fit(data, **options, max_inflation=inflation)
    assert result.params.equals(wald.params)
    assert result.bse.equals(wald.bse)
    arm, name = (2, "effect[2]") if kind == "three arms" else (None, "effect")
    ends = result.confint(alpha).loc[name]
    for end, outwards in zip(ends, (-1e-5, 1e-5), strict=True):
        if np.isfinite(end):
            assert result.test(end + outwards, arm=arm).pvalue < alpha
            assert result.test(end + 1e5 * outwards, arm=arm).pvalue < alpha
            assert result.test(end - outwards, arm=arm).pvalue > alpha


@settings(max_examples=10)
@given(SEEDS, st.sampled_from([-1e-90, -1, 1e3, 1e90]), st.floats(-5, 5))
def test_the_interval_follows_the_outcomes_units_and_sign(seed, unit, origin):
    data, options = small_trial(seed, "skewed")
    plain, moved = (
        fit(data.assign(y=y), **options, **SCORE).confint().loc["effect"]
        for y in (data.y, unit * (data.y + origin))
    )
    np.testing.assert_allclose(np.sort(moved / unit), plain, atol=1e-7)


@given(st.integers(3, 25), st.integers(3, 25), st.data())
def test_a_chances_interval_stays_in_range_and_mirrors_its_complement(n1, n0, draw):
    x1, x0 = draw.draw(st.integers(0, n1)), draw.draw(st.integers(0, n0))
    table = two_by_two(x1, n1, x0, n0).estimates.loc["trial_only"]
    assert (table.lower >= [0, 0, -1]).all()
    assert (table.upper <= 1).all()
    assert (table.lower < table.upper).all()
    assert table.estimate.between(table.lower - 1e-12, table.upper + 1e-12).all()
    mirrored = two_by_two(n1 - x1, n1, n0 - x0, n0).confint()
    expected = np.array([[1], [1], [0]]) - mirrored[ENDS[::-1]]
    np.testing.assert_allclose(table[ENDS], expected, atol=1e-7)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_with_100_000_patients_it_is_walds(family):
    data = simulated(0, 100_000, 20_000, family)
    wald, score = (
        fit(data, "x", family=family, max_inflation=2, interval=kind).estimates
        for kind in ("wald", "score")
    )
    gaps = (score[ENDS] - wald[ENDS]).div(wald.std_err, axis=0)
    assert gaps.abs().max(axis=None) < 0.02
    np.testing.assert_allclose(score.z[:, "effect"], wald.z[:, "effect"], 0.02)


@pytest.mark.parametrize(
    "kind", ["skewed", "three arms", "binary", "survival", "hazard"]
)
def test_a_batch_of_replicates_has_each_ones_own_interval(kind):
    def draw(rng):
        data = small_trial(1, kind)[0]
        new = small_trial(int(rng.integers(1000)), kind)[0]
        return data.assign(
            **{c: rng.choice(new[c], len(data)) for c in ("y", "time")}
        ).eval("event = time < 2")

    options = small_trial(1, kind)[1] | SCORE
    terms, left = options.pop("terms"), options.pop("left", "y")
    plan = ecb.Plan(
        f"{left} ~ {terms}", treatment="treat", concept_shift="R ~ x", **options
    )
    run = ecb.simulate(ecb.Scenario(draw, {}), plan, reps=6, seed=0)
    for at in (3, 5):
        ends = plan.fit(run.data(at)).estimates[ENDS].to_numpy().T
        np.testing.assert_allclose(
            run._run.numbers[2:4, at].reshape(2, -1), ends, atol=1e-7
        )


def test_it_reaches_every_table():
    data, options = small_trial(0, "skewed")
    result = fit(data, **options, **SCORE)
    ends = result.confint().loc["effect"].tolist()
    assert (
        ends != fit(data, **options, max_inflation=2).confint().loc["effect"].tolist()
    )
    document = json.loads(result.to_json())
    assert document["interval"] == "score"
    for row in (
        document["estimates"]["shrinkage"]["effect"],
        result.sensitivity(0).iloc[0],
        result.compare().loc["shrinkage"],
        ecb.table({"main": result}).iloc[0],
        fit(data.assign(all=1), **options, **SCORE).subgroups("all").iloc[1],
    ):
        assert [row[end] for end in ENDS] == pytest.approx(ends)
    assert "95% score CI" in str(result.summary())
    uncapped = fit(data, **options, interval="score")
    null = uncapped.confint().lower["effect"] + 0.01
    at_tipping = uncapped.sensitivity(uncapped.tipping_drift(null))
    assert at_tipping.lower.item() == pytest.approx(null)


def test_the_default_spelled_out_is_the_same_plan():
    plan = ecb.Plan("y ~ x", treatment="treat")
    assert (
        ecb.Plan("y ~ x", treatment="treat", interval="wald").fingerprint
        == plan.fingerprint
    )


def test_a_wald_finding_that_the_score_would_lose_says_so(tmp_path):
    wald = two_by_two(4, 89, 0, 47, interval="wald", cov_type="HC2")
    score = two_by_two(4, 89, 0, 47, cov_type="HC2")
    assert wald.pvalues.effect < 0.05 < score.pvalues.effect
    headline = " ".join(str(wald.summary()).split("Rows")[0].split())
    assert f"includes 0 (no effect), with p = {score.pvalues.effect:.3f}" in headline
    assert sum("interval='score'" in note for note in wald.notes) == 2
    wald.report(path := tmp_path / "report.html")
    assert "Do not rely on this" in path.read_text(encoding="utf-8")
    assert "kind of interval" not in str(score.summary())
    assert "kind of interval" not in str(fit(simulated()).summary())


def test_no_events_at_all_still_get_a_conclusion(tmp_path):
    result = two_by_two(0, 30, 0, 15)
    assert result.pvalues.effect == 1
    result.report(path := tmp_path / "report.html")
    assert "The result does not show" in path.read_text(encoding="utf-8")


def test_a_constant_measurement_has_no_test():
    result = fit(simulated().eval("y = treat"), **SCORE)
    assert result.confint().loc["effect"].tolist() == [1, 1]
    assert np.isnan(result.pvalues.effect)
