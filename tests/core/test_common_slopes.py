"""One outcome model, and one imputation model, for all the trial's arms.

slopes_reference.csv comes from the separate implementation that was written with the
method's specification. Its errors for visits are numerical, so good to 1e-5.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import ecborrow as ecb
from ecborrow._core.analysis import analyse
from ecborrow._core.batch import batch_size, read_together, resampled, with_arms
from ecborrow._core.working_models import fit_working_models
from ecborrow._inference.resampling.randomization import shuffle_arms
from tests import support
from tests.incomplete import WIDE, with_gaps, with_visits
from tests.support import numbers, simulated, summary_text, weight_derivatives

HERE = Path(__file__).parent


def fit(data, *args, **options):
    return support.fit(data, *args, **{"slopes": "common", "control": 0, **options})


def trial_only(result):
    return result.estimates.loc["trial_only", ["estimate", "std_err"]]


@pytest.mark.parametrize(
    ("case", "left", "options"),
    [
        ("common", "y", {}),
        ("common_binary", "I(y > 1.5)", {"family": "binomial", "augment": "control"}),
        ("common_visits", WIDE, {"cov_type": "HC0"}),
    ],
)
def test_the_reference_cases(case, left, options):
    data = pd.read_csv(HERE / "simulated.csv").query("study in ('trial', 'A')")
    expected = pd.read_csv(HERE / "slopes_reference.csv").query("case == @case")
    expected = expected.set_index(["estimator", "estimand"])
    table = fit(data, "x1 + x2", left, **options).estimates.loc[expected.index]
    np.testing.assert_allclose(table.estimate, expected.estimate, atol=1e-7)
    close = 1e-5 if left == WIDE else 1e-7
    np.testing.assert_allclose(table.std_err, expected.std_err, atol=close)


def test_the_first_estimate_of_rbmi():
    """rbmi 1.6.0.9000 by conditional means. It uses REML, so it is good to 1e-4."""
    result = ecb.Model(
        "CHANGE ~ BASVAL",
        support.third_party_data("antidepressant.csv"),
        treatment="THERAPY",
        control="PLACEBO",
        source=False,
        id="PATIENT",
        visit="VISIT",
        slopes="common",
    ).fit()
    assert result.params["effect"] == pytest.approx(-2.80177, abs=1e-4)


@pytest.mark.parametrize("n_arms", [2, 3])
@pytest.mark.parametrize("cov_type", ["HC0", "HC2", "HC3"])
def test_trial_only_is_the_ancova(n_arms, cov_type):
    data = simulated(1, 91, 100, n_arms=n_arms)
    ols = smf.ols("y ~ C(treat) + x + age", data[data.R == 1]).fit(cov_type=cov_type)
    result = fit(data, cov_type=cov_type)
    expected = np.c_[ols.params, ols.bse][1:n_arms]
    np.testing.assert_allclose(trial_only(result)[1 - n_arms :], expected, rtol=1e-9)
    shown = result.models["control"]
    pd.testing.assert_series_equal(shown.fittedvalues, ols.fittedvalues)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (simulated(0, 135, 70, "binomial", 3), {"family": "binomial"}),
        (with_gaps(simulated(0, 90, 70)), {"missing": "impute"}),
        (
            with_gaps(simulated(0, 120, 70, "binomial")),
            {"family": "binomial", "missing": "impute"},
        ),
        (with_visits(0, 90, 70, n_arms=3), {"left": WIDE}),
    ],
)
def test_the_influence_is_the_derivative_in_the_rows_weights(data, options):
    def estimates(frame):
        shift = "R ~ x + outcome()"
        fitted = fit(frame, "x", concept_shift=shift, **options)._analysis.estimates
        return fitted["trial_only"], fitted["augmented"]

    rows = [0, 1, 41, 74, 150]
    analytic = np.concatenate([one.influence for one in estimates(data)])
    numerical = weight_derivatives(
        lambda d: np.concatenate([one.values for one in estimates(d)]), [data], rows, 20
    )
    np.testing.assert_allclose(analytic[:, rows], numerical, atol=2e-5, rtol=1e-4)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_batches_and_reused_models_equal_fresh_fits(family):
    """Two arms of three are shuffled, which moves the third arm's model too."""
    first = fit(simulated(2, 150, 150, family, 3), family=family)._analysis
    sample, options, rng = first.sample, first.options, np.random.default_rng(0)
    assert batch_size(sample, options) > 1

    def read(analysis):
        return np.r_[analysis.shrunk.values, analysis.shrunk.std_err("HC2")].T

    two_arms = np.flatnonzero(sample.places.trial & (sample.places.arm < 2))
    shuffles = [shuffle_arms(sample, two_arms, rng) for _ in range(3)]
    expected = [read(analyse(one, options)) for one in shuffles]
    batch = with_arms(sample, np.array([one.places.arm for one in shuffles]))
    together = read_together(batch, options, read, 3, reuse=first.models)
    np.testing.assert_allclose(together, expected, rtol=1e-7)
    reused = fit_working_models(shuffles[0], reuse=first.models)
    np.testing.assert_allclose(read(analyse(shuffles[0], options, reused)), expected[0])

    lines = rng.integers(300, size=(3, 300))
    np.testing.assert_allclose(
        read_together(resampled(sample, lines), options, read, 3),
        [read(analyse(sample.take(line), options)) for line in lines],
        rtol=1e-7,
    )


def test_a_simulation_and_a_saved_plan_keep_the_option(tmp_path):
    scenario = ecb.scenarios.hybrid(n_trial=60, n_external=100)
    options = {"treatment": "treat", "concept_shift": "R ~ x"}
    plan = ecb.Plan("y ~ x", slopes="common", **options)
    plan.save(tmp_path / "plan.toml")
    assert ecb.Plan.load(tmp_path / "plan.toml").fingerprint == plan.fingerprint
    assert plan.fingerprint != ecb.Plan("y ~ x", **options).fingerprint
    simulation = ecb.simulate(scenario, plan, reps=10, seed=0)
    np.testing.assert_allclose(
        np.c_[simulation.draws.loc[7], simulation.std_errs.loc[7]],
        numbers(plan.fit(simulation.data(7))),
    )


def test_a_delta_moves_the_slopes_of_both_arms():
    data = with_gaps(simulated(3, 90, 90))
    completed = data.y.copy()
    for source, formula in ((1, "y ~ treat + x + age"), (0, "y ~ x + age")):
        rows = data[source == data.R]
        predicted = smf.ols(formula, rows).fit().predict(rows)
        completed = completed.fillna(predicted + 2 * rows.treat)
    ancova = smf.ols("y ~ treat + x + age", data.assign(y=completed)[data.R == 1]).fit()
    result = fit(
        data[data.R == 1].drop(columns="R"),
        missing="impute",
        source=False,
        covariate_shift=None,
        concept_shift=None,
    )
    moved = result.missing_sensitivity([2]).estimate.item()
    assert moved == pytest.approx(ancova.params["treat"], rel=1e-9)
    assert "in each arm" not in summary_text(result)
    assert "common slopes" in summary_text(result)


def test_the_trial_alone_keeps_the_option():
    first = fit(simulated(4, 60, 60))._analysis
    alone = analyse(first.sample.trial_alone(), first.options)
    np.testing.assert_allclose(
        alone.shrunk.values, first.estimates["trial_only"].values
    )


def test_an_arm_with_no_events_leaves_the_slopes_to_the_others():
    data = simulated(5, 150, 100, "binomial", 3)
    data.loc[data.treat == 2, "y"] = 0
    result = support.fit_warned(
        "no events", data, family="binomial", slopes="common", control=0
    )
    trial = data[data.R == 1]
    glm = smf.glm(
        "y ~ treat + x + age", trial[trial.treat < 2], family=sm.families.Binomial()
    ).fit()
    treated, control = (glm.predict(trial.assign(treat=t)).mean() for t in (1, 0))
    np.testing.assert_allclose(trial_only(result).estimate[:3], [treated, 0, control])


def test_rows_are_counted_over_the_trial():
    data = simulated(6, 60, 200)
    small = data.drop(data.query("R == 1 and treat == 0").index[3:])
    with pytest.raises(ecb.DataError, match="more rows than coefficients"):
        support.fit(small)
    support.fit_warned("only 3 rows in the control arm", small, slopes="common")
    support.fit_warned("the trial has only 14 rows", data[46:], slopes="common")


@pytest.mark.filterwarnings("ignore::ecborrow.BorrowingWarning")
def test_a_term_that_repeats_the_arm_is_refused(data):
    with pytest.raises(ecb.EcborrowError, match="determine a patient's arm"):
        fit(data.assign(dose=10 * data.treat), "x + dose")


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("Surv(time, event) ~ 1", {"measure": "hazard", "horizon": 2}),
        ("Surv(time, event) ~ 1", {"horizon": 2}),
        ("count ~ offset(log(followed))", {"family": "poisson"}),
    ],
)
def test_with_no_terms_there_are_no_slopes_to_share(outcome, options):
    rng = np.random.default_rng(3)
    row = np.arange(500)
    death, followed = rng.exponential(size=500), rng.uniform(0.5, 4, 500)
    data = {
        "R": row < 300,
        "arm": np.where(row < 300, row % 3, 0),
        "time": np.minimum(death, followed),
        "event": death < followed,
        "followed": followed,
        "count": rng.poisson(followed),
    }
    design = {"treatment": "arm", "control": 0, "concept_shift": "R ~ 1"}
    separate, common = (
        ecb.Model(outcome, data, slopes=slopes, **design, **options).fit(
            max_inflation=2, interval="score"
        )
        for slopes in ("separate", "common")
    )
    pd.testing.assert_frame_equal(common.estimates, separate.estimates, rtol=1e-7)
