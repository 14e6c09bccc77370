"""The strategies' values and influence.

intercurrent_reference.csv is from a separate implementation of the method, whose errors
are numerical and good to 1e-5.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import ecborrow as ecb
from ecborrow._core.analysis import analyse
from tests.incomplete import VISITS, WIDE, with_gaps, with_visits
from tests.support import (
    ROOT,
    assert_same,
    fit,
    simulated,
    third_party_data,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*which is over half")

HERE = Path(__file__).parent
REFERENCE = pd.read_csv(HERE / "intercurrent_reference.csv")
REFERENCE_BASED = ["jump_to_reference", "copy_reference", "copy_increments"]
STRATEGIES = ["treatment_policy", "hypothetical", "composite", *REFERENCE_BASED]
EVENTS = {name: ecb.Intercurrent("Left", name) for name in REFERENCE_BASED} | {
    "stopped": ecb.Intercurrent(
        "Stopped", "jump_to_reference", when='ifelse(years < 0.5, "v2", NA)'
    ),
    "composite": ecb.Intercurrent("Failed", "composite", when="y > 2", value=3),
}


def event(strategy, when="stop", value=1):
    return ecb.Intercurrent(
        when or "Left", strategy, when, value if strategy == "composite" else None
    )


def with_stops(data, seed=0):
    """A third stop at some visit, and go on being measured as the others are."""
    stop = np.random.default_rng(seed).integers(1, 10, len(data))
    return data.assign(stop=np.where(stop <= 3, stop, np.nan), flag=stop <= 3)


def values(result):
    return result._analysis.sample.value.values


@pytest.mark.parametrize("case", EVENTS)
def test_reference_values(case):
    data = pd.read_csv(HERE / "simulated.csv").query("study in ('trial', 'A')")
    result = fit(data, "x1 + x2", WIDE, intercurrent=[EVENTS[case]], cov_type="HC0")
    expected = REFERENCE[REFERENCE.case == case].set_index(["estimator", "estimand"])
    estimates = result.estimates.loc[expected.index]
    assert len(expected) == 6
    np.testing.assert_allclose(estimates.estimate, expected.estimate, 0, 1e-6)
    np.testing.assert_allclose(estimates.std_err, expected.std_err, 0, 1e-5)


# rbmi 1.6.0.9000 by conditional means and REML, with its jackknife's errors.
RBMI = {
    ("common", "treatment_policy"): (-2.80177, 1.1067),
    ("common", "jump_to_reference"): (-2.12553, 0.8581),
    ("common", "copy_reference"): (-2.37072, 0.9811),
    ("common", "copy_increments"): (-2.44913, 1.0008),
    ("separate", "treatment_policy"): (-2.90091, 1.1172),
    ("separate", "jump_to_reference"): (-2.27333, 0.8817),
    ("separate", "copy_reference"): (-2.49980, 0.9886),
    ("separate", "copy_increments"): (-2.57755, 1.0183),
}


@pytest.mark.parametrize(("slopes", "strategy"), RBMI)
def test_rbmi(slopes, strategy):
    model = ecb.Model(
        "CHANGE ~ BASVAL",
        third_party_data("antidepressant.csv"),
        treatment="THERAPY",
        control="PLACEBO",
        source=False,
        id="PATIENT",
        visit="VISIT",
        slopes=slopes,
        subset="PATIENT != 3618" if slopes == "separate" else None,
        intercurrent=[ecb.Intercurrent("Left", strategy)],
    )
    effect = model.fit(cov_type="HC0").estimates.loc["trial_only", "effect"]
    estimate, jackknife = RBMI[slopes, strategy]
    assert effect.estimate == pytest.approx(estimate, abs=1e-4)
    assert 0.96 < effect.std_err / jackknife < 1


def test_survivors_are_imputed_from_survivors():
    """13.2004 is from the separate implementation."""
    data = pd.read_csv(ROOT / "tests/data/inputs/deaths.csv")
    death = ecb.Intercurrent("Death", "composite", when="DTHFL", value=0)
    effect = fit(data, "x", "gappy", intercurrent=[death]).estimates.estimate
    assert effect["trial_only", "effect"] == pytest.approx(13.2004, abs=5e-5)


def assert_influence_is_the_derivative(result, rows):
    """Weights move by copies of rows: each of `rows` alone, and then all at once."""
    analysis, names = result._analysis, ("unadjusted", "trial_only", "augmented")
    n_rows = len(analysis.sample.places)

    def estimates(counts):
        rows = np.repeat(np.arange(n_rows), counts)
        endpoint, sample = analysis.sample.endpoint.take(rows), analysis.sample
        again = replace(
            sample,
            endpoint=endpoint,
            places=sample.places[rows],
            outcome=sample.outcome.take(rows),
            covariate_shift=sample.covariate_shift.take(rows),
            concept_shift=sample.concept_shift.take(rows),
        )
        fitted = analyse(again, analysis.options).estimates
        return np.concatenate([fitted[name].values for name in names])

    def slope(copies, change):
        return (estimates(copies + change) - estimates(copies - change)) * copies / 2

    analytic = np.concatenate([analysis.estimates[name].influence for name in names])
    numerical = [slope(20, np.arange(n_rows) == row) for row in rows]
    np.testing.assert_allclose(analytic[:, rows].T, numerical, atol=2e-5, rtol=1e-4)
    # Richardson's extrapolation, as so many rows move.
    direction = np.random.default_rng(0).choice([-1, 1], n_rows)
    numerical = (8 * slope(12, direction) - slope(12, 2 * direction)) / 6
    np.testing.assert_allclose(analytic @ direction, numerical, atol=2e-5, rtol=1e-4)


SHIFTS = {"covariate_shift": "R ~ x", "concept_shift": "R ~ x + outcome()"}


@pytest.mark.parametrize(
    ("strategy", "slopes", "at"),
    [
        *((strategy, "separate", "v3") for strategy in STRATEGIES),
        *((strategy, "common", "v2") for strategy in STRATEGIES[2:]),
    ],
)
def test_the_influence_with_gaps_before_an_event_and_values_after(strategy, slopes, at):
    data = with_stops(with_visits(0, 180, 60, n_arms=3))
    planted = {
        1: (2, np.nan, 1.5, np.nan),
        2: (2, np.nan, np.nan, -1),
        4: (2, 0.5, np.nan, 2),
        5: (3, np.nan, 1, np.nan),
        7: (3, 1, np.nan, -0.5),
        8: (1, 2, np.nan, np.nan),
    }
    data.loc[[*planted], ["stop", *VISITS]] = [*planted.values()]
    options = {"intercurrent": [event(strategy)], "slopes": slopes, "at": at}
    result = fit(data, left=WIDE, control=0, **options, **SHIFTS)
    complete = data[data[VISITS].notna().all(axis=1) & data.stop.isna()]
    rows = [*complete.groupby(["R", "treat"]).head(1).index[:3], 4]
    assert_influence_is_the_derivative(result, rows)


@pytest.mark.parametrize(
    ("family", "slopes"),
    [("binomial", "separate"), ("poisson", "common"), ("gaussian", "separate")],
)
def test_one_outcome_is_the_controls_prediction(family, slopes):
    data = with_stops(with_gaps(simulated(0, 160, 60, family)))
    events = [event("copy_increments", "flag"), event("composite", "age > 74")]
    result = fit(data, family=family, slopes=slopes, intercurrent=events, **SHIFTS)

    trial, kind = data[data.R == 1], getattr(sm.families, family.capitalize())()
    referred = (trial.treat == 1) & trial.flag
    informing = trial[~referred & (trial.age <= 74)]
    terms = "treat + x + age" if slopes == "common" else "treat * (x + age)"
    model = smf.glm(f"y ~ {terms}", informing, family=kind).fit(tol=1e-12)
    predicted = model.predict(trial.assign(treat=trial.treat.mask(referred, 0)))
    expected = trial.y.fillna(predicted).mask(trial.age > 74, 1)
    np.testing.assert_allclose(values(result)[:160], expected, atol=1e-7)
    assert_influence_is_the_derivative(result, informing.dropna(subset="y").index[:3])


@pytest.mark.parametrize("strategy", REFERENCE_BASED)
def test_the_conditional_mean_by_hand(strategy):
    """With the fits from complete rows, each arm's moments are least squares'."""
    data = with_visits(1, 120, 60, gaps=0).dropna()
    data["stop"] = np.where(data.R == 0, 4, np.nan)
    data = pd.concat([data, data[data.treat == 1].head(1)], ignore_index=True)
    last = len(data) - 1
    data.loc[last, ["x", "stop", *VISITS]] = 0.7, 2, np.nan, 2.5, np.nan
    means, covariances = [], []
    for _, arm in data[data.R == 1].drop(last).groupby("treat"):
        x = sm.add_constant(arm.x.to_numpy())
        slopes = np.linalg.lstsq(x, arm[VISITS], rcond=None)[0]
        means.append(np.array([1, 0.7]) @ slopes)
        covariances.append(np.cov((arm[VISITS] - x @ slopes).T, ddof=0))
    (m0, m1), (s0, s1) = means, covariances
    mean, covariance = m0.copy(), s0
    if strategy != "copy_reference":
        mean[: 1 if strategy == "jump_to_reference" else 3] += m1[0] - m0[0]
        slope = s0[0] / s0[0, 0]
        covariance = s0 + np.outer(slope, slope) * (s1[0, 0] - s0[0, 0])
    expected = mean[2] + covariance[2, 1] / covariance[1, 1] * (2.5 - mean[1])
    result = fit(data, "x", WIDE, intercurrent=[event(strategy)])
    assert values(result)[last] == pytest.approx(expected)


def test_treatment_policy_changes_nothing_and_hypothetical_sets_values_aside():
    data = with_stops(with_visits())
    blanked = data.assign(
        **{v: data[v].mask(data.stop <= at) for at, v in enumerate(VISITS, 1)}
    )
    for strategy, plain in (("treatment_policy", data), ("hypothetical", blanked)):
        result = fit(data, left=WIDE, intercurrent=[event(strategy)])
        assert_same(result, fit(plain, left=WIDE))


def test_the_earliest_event_decides_and_a_composite_always_applies():
    data = with_stops(with_visits()).assign(other=with_stops(with_visits(), 1).stop)
    data["death"], data["worse"] = (with_stops(data, seed).stop for seed in (2, 3))
    data.loc[data.index % 3 > 0, ["death", "worse"]] = np.nan
    events = [
        event("treatment_policy", "flag"),
        event("hypothetical"),
        event("composite", "death", -4),
        event("jump_to_reference", "other"),
        event("composite", "worse", -2),
    ]
    apart = data.assign(
        stop=data.stop.mask(data.other < data.stop),
        other=data.other.mask(data.stop <= data.other),
        death=data.death.mask(data.worse < data.death),
        worse=data.worse.mask(data.death <= data.worse),
    )
    result = fit(data, left=WIDE, intercurrent=events)
    assert_same(result, fit(apart, left=WIDE, intercurrent=events[:0:-1]))
    assert (values(result)[apart.death.notna()] == -4).all()
    assert (values(result)[apart.worse.notna()] == -2).all()


def test_a_patient_who_died_did_not_leave_whichever_is_listed_first():
    data = with_stops(with_visits(gaps=0)).dropna(subset=VISITS)
    data = data.assign(
        **{v: data[v].mask(data.stop <= at) for at, v in enumerate(VISITS, 1)}
    )
    data.loc[left := data.stop.isna() & (data.index % 5 == 0), "v3"] = np.nan
    events = [event("composite", None, 0), event("composite", "stop", -4)]
    expected = data.v3.mask(left, 0).fillna(-4)
    for listed in (events, events[::-1]):
        result = fit(data, left=WIDE, intercurrent=listed)
        np.testing.assert_allclose(values(result), expected)


@pytest.mark.parametrize("strategy", ["composite", "copy_increments"])
def test_each_visit_of_the_table_is_that_visits_analysis(strategy):
    data, events = with_stops(with_visits()), [event(strategy)]
    result = fit(data, left=WIDE, intercurrent=events)
    table, treated = result.by_visit(), data[data.treat == 1]
    is_set = (treated.stop <= 2) & (strategy == "composite")
    observed = result._findings(None).course.observed
    assert observed.v2["treated"] == (treated.v2.notna() & ~is_set).sum()
    for at in ("v1", "v2"):
        alone = fit(data, left=WIDE, intercurrent=events, at=at).estimates
        np.testing.assert_allclose(table.loc[at][alone.columns], alone, rtol=1e-6)


def test_a_composite_after_the_analysed_visit_only_ends_the_measurements():
    data = with_stops(with_visits()).eval("stop = stop.where(stop == 3)")
    result = fit(data, left=WIDE, at="v2", intercurrent=[event("composite")])
    assert_same(result, fit(data.eval("v3 = v3.mask(stop == 3)"), left=WIDE, at="v2"))


@pytest.mark.parametrize("slopes", ["separate", "common"])
def test_a_baseline_visit_an_offset_and_units_change_nothing(slopes):
    data = with_stops(with_visits()).eval("v0 = x")
    options = {"intercurrent": [event("copy_increments")], "slopes": slopes}
    result = fit(data, left=WIDE, **options)
    assert_same(fit(data, left="cbind(v0, v1, v2, v3)", **options), result, 1e-6)
    moved = ecb.Model(
        f"{WIDE} ~ x + age + offset(2 * x)",
        data.assign(**{v: 1e4 * data[v] for v in VISITS}),
        treatment="treat",
        concept_shift="R ~ x + age",
        **options,
    )
    np.testing.assert_allclose(values(moved.fit()) / 1e4, values(result), atol=1e-7)


def test_external_rows_never_reach_a_treated_value():
    data, events = with_stops(with_visits()), [event("jump_to_reference")]
    drifted = data.assign(**{v: data[v] + 5 * (data.R == 0) for v in VISITS})
    one, other = (
        values(fit(d, left=WIDE, intercurrent=events)) for d in (data, drifted)
    )
    np.testing.assert_allclose(one[:240], other[:240], atol=1e-10)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_leverage_is_of_the_rows_that_inform_the_fit(family):
    data = with_stops(simulated(family=family)).eval("flag = stop == 1")
    data.loc[data.index % 9 == 0, "y"] = np.nan
    events = [event("jump_to_reference", "flag")]
    result = fit(data, family=family, intercurrent=events)
    arm = data[data.treat == 1]
    informs = (arm.y.notna() & ~arm.flag).to_numpy()
    kind = getattr(sm.families, family.capitalize())()
    h, in_fit = (
        smf.glm("y ~ x + age", rows, family=kind).fit(tol=1e-12).get_hat_matrix_diag()
        for rows in (arm.assign(y=values(result)[arm.index]), arm[informs])
    )
    h[informs] += min(1, 2 - 2 * informs.mean()) * np.maximum(0, in_fit - h[informs])
    leverage = result._analysis.estimates["trial_only"].leverage
    np.testing.assert_allclose(leverage[arm.index], h)


def test_a_visit_that_the_controls_lack_is_refused():
    data = with_stops(with_visits())
    data.loc[(data.R == 1) & (data.treat == 0), "v2"] = np.nan
    with pytest.raises(ecb.FitError, match="model of 'v2' in the control arm"):
        fit(data, left=WIDE, intercurrent=[event("jump_to_reference")])
