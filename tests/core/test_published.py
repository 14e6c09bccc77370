"""Borrowing from published control arms.

The reference numbers are from a separate implementation of the method.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._core.sources.published import PublishedStudies, paule_mandel
from tests.support import third_party_data

pytestmark = pytest.mark.filterwarnings("ignore:There is only 1 event")

ROWS = pd.read_csv(Path(__file__).with_name("simulated.csv")).query("R == 1")
FOUR = {
    "n": [80, 150, 60, 200],
    "mean": [0.55, 0.1, -0.2, 0.45],
    "sd": [1.2, 1.3, 1.1, 1.25],
    "x1": [0.3, 0.1, -0.4, 0],
}
COUNTS = {"n": [90, 60, 120, 75, 40], "events": [15, 24, 27, 23, 8]}
SMALL = {"treat": [1] * 24 + [0] * 6, "y": [1] * 14 + [0] * 15 + [1]}


def around(mean, std_err, **covariates):
    means = mean + std_err * np.array([-1.5, -0.5, 0.1, 0.4, 1.5])
    return ecb.Published({"mean": means, "std_err": [std_err] * 5, **covariates})


def fit(outcome, published, data=ROWS, **options):
    plan = ecb.Plan(outcome, treatment="treat", published=published, **options)
    return plan.fit(data)


def binary(studies=COUNTS, data=SMALL, **options):
    return fit("y ~ 1", ecb.Published(studies), data, family="binomial", **options)


def forecast(result):
    return result._analysis.models.published


def test_a_continuous_outcome_matches_the_reference():
    with pytest.warns(ecb.BorrowingWarning, match="only 4 published studies"):
        result = fit("y ~ x1 + x2", ecb.Published(FOUR))
    expected = {
        "trial_only": [
            (0.691575962, 0.123103265),
            (0.350696030, 0.186772118),
            (0.340879933, 0.198448021),
        ],
        "shrinkage": [
            (0.691575962, 0.123103265),
            (0.313915912, 0.148752445),
            (0.375496154, 0.167503539),
        ],
    }
    for name, rows in expected.items():
        table = result.estimates.loc[name, ["estimate", "std_err"]]
        np.testing.assert_allclose(table, rows, atol=1e-8)


def test_the_spondylitis_studies_match_the_reference():
    result = binary(third_party_data("spondylitis.csv"), max_inflation=2)
    pooled = forecast(result)
    np.testing.assert_allclose(
        [pooled.forecast, pooled.std_err, pooled.heterogeneity],
        [0.251330, 0.058239, 0.051365],
        atol=5e-7,
    )
    table = result.estimates.xs("effect", level=1)
    table = table[["estimate", "std_err", "lower", "upper"]]
    alone = [0.416666667, 0.195819842, -0.069220284, 0.708958562]
    np.testing.assert_allclose(table.loc["trial_only"], alone, atol=1e-8)
    shrunk = table.loc["shrinkage"].to_numpy()
    np.testing.assert_allclose(shrunk[:2], [0.343285962, 0.116862265], atol=1e-8)
    limits = [0.014847347, 0.667239338]
    np.testing.assert_allclose(shrunk[2:], limits, atol=2e-4 * shrunk[1])


def test_the_heterogeneity_is_that_of_statsmodels_for_each_replicate():
    from statsmodels.stats.meta_analysis import combine_effects

    rng = np.random.default_rng(0)
    means = rng.normal(size=(4, 6)) * [[0.1], [1], [3], [100]]
    variances = rng.uniform(0.05, 1, (4, 6))
    with np.errstate(invalid="ignore"):
        expected = [
            combine_effects(y, v, method_re="pm").tau2
            for y, v in zip(means, variances, strict=True)
        ]
    assert expected[0] == 0
    # statsmodels stops within 1e-5, and gives 0 if asked for much more.
    np.testing.assert_allclose(paule_mandel(means, variances)[:, 0], expected, 1e-5)


def test_the_augmented_control_weighs_the_trial_and_the_forecast_by_precision():
    studies = ecb.Published([{"mean": 0.2, "std_err": 0.12}], heterogeneity=0.09)
    with pytest.warns(ecb.BorrowingWarning, match="only 1 published study"):
        result = fit("y ~ 1", studies, cov_type="HC0")
    y = ROWS.y[ROWS.treat == 0]
    precision = np.array([len(y) / y.var(ddof=0), 1 / (0.12**2 + 2 * 0.09**2)])
    control = result.estimates.loc["augmented", "control"]
    assert control.estimate == pytest.approx(np.average([y.mean(), 0.2], 0, precision))
    assert control.std_err == pytest.approx(precision.sum() ** -0.5)
    assert result.borrowed.external_share == pytest.approx(
        precision[1] / sum(precision)
    )
    assert result.borrowed.effective_size == pytest.approx(y.var() * precision[1])


@pytest.mark.parametrize("left", ["y", "cbind(v1, v2, v3)"])
def test_the_trials_influence_on_the_forecast_is_its_derivative(left):
    """Doubling a row of many copies of the trial moves E by that row's influence."""
    studies = around(0.3, 0.1, x1=[0.9, 0.8, 1, 0.7, 0.9], x2=[0.1, 0, 0.3, 0.2, 0.1])
    # So large a τ holds the weights fixed, as the influence does.
    sample = fit(f"{left} ~ x1", replace(studies, heterogeneity=1e4))._study.sample
    first, rows, copies = PublishedStudies.of(sample), np.arange(len(ROWS)), 100
    for row in (0, *np.flatnonzero(ROWS.treat == 0)[:2]):
        more = np.r_[np.tile(rows, copies), row]
        larger = replace(
            sample,
            places=sample.places[more],
            endpoint=sample.endpoint.take(more),
            published=sample.published.take(more),
        )
        moved = copies * (PublishedStudies.of(larger).forecast - first.forecast)
        assert moved == pytest.approx(first.influence[row], rel=0.01)


PBC = ecb.datasets.load_pbc().query("R == 1").drop(columns="R")
ENDPOINTS = {
    "rate": ("count ~ x1 + offset(log(years))", ROWS, {"family": "poisson"}),
    "rmst": ("Surv(time, death) ~ age", PBC, {"horizon": 1825}),
    "survival": (
        "Surv(time, death) ~ 1",
        PBC,
        {"horizon": 1825, "measure": "survival"},
    ),
    "visits": ("cbind(v1, v2, v3) ~ x1", ROWS, {"slopes": "common"}),
    "leaving": (
        "cbind(v1, v2, v3) ~ x1",
        ROWS,
        {"intercurrent": [ecb.Intercurrent("Left", "jump_to_reference")]},
    ),
    "arms": (
        "y ~ x1",
        ROWS.assign(treat=ROWS.treat * (1 + ROWS.index % 2)),
        {"control": 0},
    ),
    "strata": ("y ~ 1", ROWS.assign(site=ROWS.x2 > 0), {"strata": "site"}),
}


@pytest.mark.parametrize("name", ENDPOINTS)
def test_any_endpoint_borrows_and_keeps_the_trials_own_result(name):
    outcome, data, options = ENDPOINTS[name]
    plan = ecb.Plan(
        outcome, treatment="treat", source=False, interval="score", **options
    )
    alone = plan.fit(data).estimates.loc["trial_only"]
    mean, std_err = alone.loc["control", ["estimate", "std_err"]]
    result = fit(outcome, around(mean, std_err / 2), data, max_inflation=2, **options)
    pd.testing.assert_frame_equal(result.estimates.loc["trial_only"], alone)
    assert (result.bse / alone.std_err).iloc[-1] < 0.95
    far = fit(
        outcome, around(mean / 4 - 0.1 * (mean < 0.6), std_err / 2), data, **options
    )
    assert far.shrinkage.guard["control"] < result.shrinkage.guard["control"]


@pytest.mark.parametrize("contrast", ["difference", "log_ratio", "log_odds_ratio"])
def test_a_supposed_drift_is_subtracted_from_the_forecast(contrast):
    def capped(mean):
        options = {"family": "binomial", "contrast": contrast, "max_inflation": 2}
        return fit("y ~ 1", around(mean, 0.05), SMALL, **options)

    supposed, moved = capped(0.25).sensitivity(0.1).iloc[0], capped(0.15)
    expected = moved.estimates.loc["shrinkage", "effect"]
    for column in ("estimate", "lower", "upper"):
        assert supposed[column] == pytest.approx(expected[column])
    assert supposed.augmented == pytest.approx(moved.compare().estimate.augmented)


def test_the_drift_tools_keep_to_the_range_of_a_chance():
    result = binary(max_inflation=2)
    centre = forecast(result).forecast
    curve = json.loads(result.to_json())["sensitivity"]["effect"]
    drifts = pd.DataFrame(curve).drift
    assert centre - 1 < drifts.min() < 0 < drifts.max() < centre
    tipped = result.sensitivity(result.tipping_drift()).iloc[0]
    assert tipped.lower == pytest.approx(0, abs=1e-6)
    augmented = result.estimates.loc["augmented", "effect"].estimate
    hc0 = binary(cov_type="HC0")
    assert hc0.confint(max_bias=0).loc["effect"].mean() == pytest.approx(augmented)
    bias = hc0.tipping_point(null=0.1)
    assert hc0.confint(max_bias=bias).lower.effect == pytest.approx(0.1)
    assert result.worst_case().one_sided_error.effect <= 0.05


def test_the_bootstrap_draws_the_forecasts_own_error(monkeypatch):
    result = fit("y ~ x1", around(0.3, 0.15, x1=[0.3, 0.1, -0.4, 0, 0.2]))
    draws = result.bootstrap(400, seed=0)
    reported = result.estimates.std_err["augmented", "control"]
    assert draws.all_bse["augmented", "control"] == pytest.approx(reported, rel=0.12)
    monkeypatch.setattr("ecborrow._core.batch._MOST_ROWS", 0)
    one_by_one = result.bootstrap(19, seed=0).all_draws
    np.testing.assert_allclose(one_by_one, draws.all_draws[:19], rtol=1e-9)


def test_shuffles_keep_the_studies_and_refit_the_slopes(monkeypatch):
    result = fit(
        "y ~ 1", around(0.3, 0.15, x1=[0.3, 0.1, -0.4, 0, 0.2]), max_inflation=2
    )
    together = result.randomization_test(39, seed=0)
    assert together.statistic == pytest.approx(result.params.effect / result.bse.effect)
    capped = result.randomization_test(39, seed=0, capped=True)
    assert capped.pvalue >= result.pvalues.effect
    monkeypatch.setattr("ecborrow._core.batch._MOST_ROWS", 0)
    assert result.randomization_test(39, seed=0) == together


def test_a_look_uses_the_boundaries_of_the_cap():
    looks = ecb.Looks([0.5, 1], size=60)
    plan = ecb.Plan(
        "y ~ 1",
        treatment="treat",
        family="binomial",
        published=ecb.Published(COUNTS),
        max_inflation=2,
        looks=looks,
    )
    first, design = plan.fit(SMALL, look=1), looks.boundaries(max_inflation=2)
    assert first.looks.cap_boundary.item() == pytest.approx(design.cap_boundary[1])
    once = binary(max_inflation=2)
    assert first.params.effect == once.params.effect
    assert first.confint().lower.effect < 0 < once.confint().lower.effect


@pytest.mark.parametrize(
    ("studies", "message"),
    [
        (COUNTS | {"events": [0] * 5}, "have no events"),
        (COUNTS | {"events": COUNTS["n"]}, "have only events"),
        (COUNTS | {"male": [1, 0.9, 0.8, 1, 0.9]}, "cannot estimate the slopes"),
        (COUNTS | {"age": [79, 78, 77, 79, 78]}, "outside this outcome's range"),
    ],
)
def test_studies_that_cannot_forecast_lend_nothing(studies, message):
    age = [*range(30, 53), 80, 50, 51, 52, 53, 54, 55]
    data = SMALL | {"male": [0] + [1] * 29, "age": age}
    with pytest.warns(ecb.BorrowingWarning, match=message):
        result = binary(studies, data, max_inflation=2)
    alone = result.estimates.loc["trial_only"]
    pd.testing.assert_frame_equal(result.estimates.loc["shrinkage"], alone)


def test_other_visits_and_times_borrow_nothing():
    visits = fit("cbind(v1, v2, v3) ~ x1", around(0.5, 0.1))
    with pytest.warns(ecb.BorrowingWarning, match="the analysed visit alone"):
        by_visit = visits.by_visit().std_err.xs("effect", level="estimand").unstack()
    assert (by_visit.shrinkage < by_visit.trial_only).tolist() == [False, False, True]
    times = fit("Surv(time, death) ~ 1", around(1500, 30), PBC, horizon=1825)
    with pytest.warns(ecb.BorrowingWarning, match="borrow nothing"):
        curves = times.survival_curves(365).loc[365]
    pd.testing.assert_frame_equal(curves.loc["shrinkage"], curves.loc["trial_only"])


@pytest.mark.parametrize(("measure", "mean"), [("survival", 0.7), ("incidence", 0.3)])
def test_the_curve_at_the_horizon_is_the_fit(measure, mean):
    options = {"horizon": 1825, "measure": measure}
    result = fit("Surv(time, death) ~ 1", around(mean, 0.02), PBC, **options)
    with pytest.warns(ecb.BorrowingWarning, match="borrow nothing"):
        curves = result.survival_curves([365, 1825])
    pd.testing.assert_frame_equal(curves.loc[1825], result.estimates)
    assert result.bse.control < curves.std_err[1825, "trial_only", "control"]
