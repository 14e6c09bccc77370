"""What a fit with imputed outcomes offers, and what it combines with."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import ecborrow as ecb
from ecborrow._inference.refits import refit
from tests.incomplete import LONG, VISITS, WIDE, as_long, with_gaps, with_visits
from tests.support import fit, simulated, summary_text


@pytest.fixture(scope="module")
def result():
    return fit(with_visits(), left=WIDE)


def positive(data):
    return data.assign(**{visit: data[visit] + 5 for visit in VISITS})


def test_each_visit_is_the_fit_at_that_visit():
    data = positive(with_visits(n_arms=3))
    options = {"control": 0, "strata": "g", "contrast": "log_ratio", "alpha": 0.1}
    options |= {"max_inflation": 2, "concept_shift": None, "left": WIDE}
    options["validation"] = positive(with_visits(1, n_arms=3))
    table = fit(data, **options).by_visit()
    assert table.index.names == ["visit", "estimator", "estimand"]
    for at in VISITS:
        expected = fit(data, at=at, **options).estimates
        pd.testing.assert_frame_equal(table.loc[at], expected, check_index_type=False)


def test_a_visit_that_the_trial_cannot_fit_is_blank_and_a_baseline_is_skipped():
    data = with_visits(gaps=0).assign(v0=np.nan)
    data["v4"] = data.v3.where(data.index < 4)
    result = fit(data, left="cbind(v0, v1, v2, v3, v4)", at="v3")
    with pytest.warns(ecb.BorrowingWarning, match="At 'v4' there is no estimate"):
        table = result.by_visit()
    assert table.estimate.groupby("visit").count().to_dict() == dict.fromkeys(
        VISITS, 12
    ) | {"v4": 0}


def test_a_known_concept_shift_serves_only_the_analysed_visit():
    data = with_visits().assign(b=1.0)
    result = fit(data, left=WIDE, concept_shift=ecb.Known(ratio="b"))
    with pytest.warns(ecb.BorrowingWarning, match="analysed visit alone"):
        found = result.by_visit().estimate
    assert found["v1", "shrinkage", "effect"] == found["v1", "trial_only", "effect"]
    constant = (
        fit(data, left=WIDE, concept_shift=ecb.Known(ratio=1)).by_visit().estimate
    )
    assert (
        constant["v1", "shrinkage", "effect"] != constant["v1", "trial_only", "effect"]
    )


@pytest.mark.parametrize(
    ("family", "moved"),
    [
        ("gaussian", lambda mean, delta: mean + delta),
        ("binomial", lambda mean, delta: expit(logit(mean) + delta)),
        ("poisson", lambda mean, delta: mean * np.exp(delta)),
    ],
)
def test_a_delta_moves_the_imputed_values_of_one_arm(family, moved):
    data = with_gaps(simulated(n_external=0, family=family, n_arms=3))
    result = fit(data, "1", family=family, missing="impute", control=0)
    y, control = data.y[data.treat == 2], data.y[data.treat == 0].mean()
    found = result.missing_sensitivity([-0.7, 0], arm=2)
    expected = y.fillna(moved(y.mean(), -0.7)).mean() - control
    assert found.estimate[-0.7] == pytest.approx(expected)
    own = result.estimates.loc[("shrinkage", "effect[2]"), list(found)]
    np.testing.assert_allclose(found.loc[0], own)


def test_a_deltas_interval_is_that_of_a_whole_refit():
    result = fit(with_visits(), left=WIDE, concept_shift="R ~ x + outcome()")
    amounts = 2.0 * result._analysis.sample.places.in_arm(1)
    whole = refit(result._analysis, lambda endpoint: endpoint.shifted(amounts)).shrunk
    found = result.missing_sensitivity(2).iloc[0]
    assert found.estimate == pytest.approx(whole.values[-1])
    assert found.upper - found.estimate == pytest.approx(
        1.959964 * whole.std_err("HC2")[-1]
    )


def test_a_delta_reaches_the_fit_with_each_separate_source():
    """The covariate shift lacks x, so the treated outcomes move each source's step."""
    data = with_gaps(simulated())
    data["R"] = data.R.where(data.R == 1, 2 + data.index % 2)
    options = {"trial": 1, "sources": "separate", "covariate_shift": "R ~ age"}
    result = fit(data, missing="impute", **options)
    amounts = -2.0 * result._analysis.sample.places.in_arm(1)
    whole = refit(result._analysis, lambda endpoint: endpoint.shifted(amounts)).shrunk
    found = result.missing_sensitivity(-2).iloc[0]
    assert found.estimate == pytest.approx(whole.values[-1])
    assert found.upper - found.estimate == pytest.approx(
        1.959964 * whole.std_err("HC2")[-1]
    )


@pytest.mark.parametrize(
    ("options", "end", "sign"),
    [
        ({}, "lower", -1),
        ({"max_inflation": 2, "null": -0.2, "alternative": "larger"}, "lower", -1),
        ({"null": 0.3, "alternative": "smaller"}, "upper", -1),
        ({"null": 0.3, "alternative": "larger"}, "lower", 1),
    ],
)
def test_the_tipping_delta_puts_an_end_of_the_interval_on_the_null(options, end, sign):
    result = fit(with_visits(), left=WIDE, **options)
    delta = result.tipping_delta()
    assert np.sign(delta) == sign
    found = result.missing_sensitivity(delta)[end].item()
    assert found == pytest.approx(options.get("null", 0), abs=1e-7)


def test_with_nothing_imputed_no_delta_tips_and_a_complete_outcome_has_none(data):
    assert fit(data, missing="impute").tipping_delta() == np.inf
    complete = fit(data)
    for call in (complete.tipping_delta, lambda: complete.missing_sensitivity(1)):
        with pytest.raises(ecb.EcborrowError, match="imputes no outcome"):
            call()
    for call in (complete.by_visit, complete.plot_visits):
        with pytest.raises(ecb.EcborrowError, match="has no visits"):
            call()


@pytest.mark.parametrize("delta", ["one", [], [[1]], np.nan, None])
def test_a_delta_must_be_numbers(result, delta):
    with pytest.raises(ecb.EcborrowError, match="delta must be a finite number"):
        result.missing_sensitivity(delta)


@pytest.mark.parametrize("concept", ["R ~ x + age", "R ~ x + outcome()"])
def test_a_supposed_drift_undoes_a_real_one_at_every_visit(concept):
    data = with_visits()
    drifted = data.assign(**{v: data[v] + 0.7 * (data.R == 0) for v in VISITS})
    found = fit(drifted, left=WIDE, concept_shift=concept).sensitivity(0.7)
    expected = fit(data, left=WIDE, concept_shift=concept).sensitivity(0)
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_drift_on_the_link_scale_reaches_the_imputed_outcomes_too(family):
    """Weights alone would leave the imputed share, 3 in 10, of the bias in place."""
    sizes = {"n_trial": 20_000, "n_external": 20_000}
    scenario = ecb.scenarios.hybrid(family=family, drift=0.5, **sizes)
    data = scenario.draw(np.random.default_rng(0))
    whole, imputed = (
        fit(rows, "x", family=family, missing="impute", augment="control")
        .sensitivity([0, 0.5])
        .augmented.diff()[0.5]
        for rows in (data, with_gaps(data))
    )
    assert imputed == pytest.approx(whole, rel=0.05)


def test_resampling_imputes_again():
    result = fit(with_visits(0, 240, 60, gaps=0), "x", "cbind(v2, v3)")
    draws = result.bootstrap(150, seed=0)
    ratio = draws.all_bse / result.estimates.std_err
    assert ratio["trial_only"].between(0.8, 1.2).all()
    test = result.randomization_test(19, seed=0)
    assert test.failures == 0
    assert test.statistic == pytest.approx(result.tvalues["effect"])


def test_with_nothing_missing_resampling_is_that_of_a_complete_outcome(data):
    found, expected = fit(data, missing="impute"), fit(data)
    np.testing.assert_allclose(
        *(r.bootstrap(19, seed=0).bse for r in (found, expected))
    )
    assert (
        len({r.randomization_test(19, seed=0).pvalue for r in (found, expected)}) == 1
    )


def test_the_comparators_use_the_imputed_values(result):
    value = result._analysis.sample.value.values
    expected = fit(with_visits().assign(y=value)).compare().estimate.drop("shrinkage")
    np.testing.assert_allclose(result.compare().estimate.drop("shrinkage"), expected)


def test_the_summary_counts_the_imputed_and_states_both_assumptions(result):
    data, text = with_visits(), summary_text(result)
    seen = data.v3[data.treat == 1].count()
    assert f"treated 120 {seen} {120 - seen}" in text
    assert "missing at random" in text
    assert "this model is right" in text
    assert "need not be right" not in text


def test_the_report_and_the_json_have_the_visits_and_the_delta(tmp_path):
    long = as_long(with_visits(n_external=0), ("<b>$2$", "<b>$8$", "<b>$12$"))
    result = fit(long, **LONG, null=-0.2)
    result.report(path := tmp_path / "report.html")
    page, found = path.read_text(), json.loads(result.to_json())
    delta = found["tipping_delta"]["effect"]
    assert delta == result.tipping_delta()
    assert f"lower than imputed by a delta of {-delta:.3g}" in page
    assert "at each visit" in page
    assert "<b>$" not in page
    assert "need not be right" not in page
    assert found["endpoint"]["at"] == "<b>$12$"
    visits = {one["visit"]: one["estimates"]["shrinkage"] for one in found["by_visit"]}
    effects = [(visit, one["effect"]["estimate"]) for visit, one in visits.items()]
    assert effects == [*result.by_visit().estimate[:, "shrinkage", "effect"].items()]


def test_the_plot_draws_the_table_and_the_numbers_observed(result):
    means, effect, counts = result.plot_visits().axes
    table = result.by_visit().estimate
    for axes, estimand in ((means, "control"), (effect, "effect")):
        drawn = axes.lines[-1].get_ydata()
        np.testing.assert_allclose(drawn, table[:, "shrinkage", estimand])
    seen = with_visits().query("R == 0")[VISITS].count()
    assert [text.get_text() for text in counts.texts][-4:] == [
        *map(str, seen),
        "external",
    ]
