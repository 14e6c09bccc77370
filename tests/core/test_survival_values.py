"""Each survival equation against R, statsmodels, or a slow and literal version."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.duration.hazard_regression import PHReg

import ecborrow as ecb
from ecborrow._core.endpoints.survival.censoring import (
    Censoring,
    NoModel,
    censored_values,
    fit_censoring,
)
from ecborrow._core.endpoints.survival.kaplan_meier import Curve
from ecborrow._core.endpoints.survival.log_hazard import Arm, hazard_values
from ecborrow._core.glm.design import Design

seeds = st.integers(0, 10_000)


def pseudo_values(time, event, summand):
    return Curve.of(time, event).pseudo_values(event, summand)


def restricted(horizon):
    return lambda time: np.minimum(time, horizon)


def design_of(*columns):
    matrix = np.asfortranarray(np.column_stack([np.ones(len(columns[0])), *columns]))
    return Design.centred(matrix, tuple(map(str, range(matrix.shape[1]))))


def cohort(seed, n=80, slope=1.0):
    """Whole times, so that events and losses tie, cut at a horizon of 12."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    death, loss = np.round(rng.exponential([np.full(n, 14), 10 * np.exp(-slope * x)]))
    time = np.minimum(np.minimum(death, loss), 12)
    return x, time, death == time


def weighted_curve_mean(time, event, weight, summand):
    alive, total = 1.0, 0.0
    for t in np.unique(time[event]):
        share = weight[event & (time == t)].sum() / weight[time >= t].sum()
        total, alive = total + alive * share * summand(t), alive * (1 - share)
    return total + alive * summand(np.inf)


def test_pseudo_values_are_those_of_r():
    """pseudo(survfit(Surv(time, event) ~ 1), 4, type = "rmst"), survival 3.5-3."""
    time = np.array([0.0, 1, 2, 2, 2, 3, 4, 4, 4, 4])
    event = np.array([1, 0, 1, 1, 0, 0, 1, 0, 0, 0]) == 1
    expected = [0, 3.5, 1.8125, 1.8125, *[4.0625] * 6]
    found = pseudo_values(time, event, restricted(4))
    np.testing.assert_allclose(found, expected, atol=1e-12)


@given(seeds, st.sampled_from([restricted(12), lambda t: 1.0 * (t > 12)]))
def test_a_pseudo_value_is_the_derivative_in_the_rows_weight(seed, summand):
    _, time, event = cohort(seed, n=15)

    def mean(change):
        return weighted_curve_mean(time, event, 1 + change, summand)

    slopes = np.array([(mean(h) - mean(-h)) / 2e-6 for h in 1e-6 * np.eye(15)])
    expected = mean(np.zeros(15)) + 15 * slopes
    np.testing.assert_allclose(pseudo_values(time, event, summand), expected, atol=1e-6)


def test_the_cox_model_of_censoring_is_that_of_r():
    """coxph(ties = "breslow") on pbc's external rows, each death half a day sooner."""
    data = ecb.datasets.load_pbc().query("R == 0")
    design = design_of(data.age, np.log(data.bili), data.albumin, data.edema)
    lost = ((data.death == 0) & (data.time < 3650)).to_numpy()
    model = fit_censoring(design, np.arange(106), data.time.to_numpy(float), lost)
    slopes = np.linalg.lstsq(design.matrix[model.rows], np.log(model.risk), None)[0]
    expected = [-0.0202852878428, -0.0924104523539, -0.8322136019296, -0.2492326029949]
    np.testing.assert_allclose(slopes[1:], expected, rtol=1e-7)


@given(seeds, st.sampled_from([0.0, 1.0, 2.5]))
def test_the_series_gives_what_the_matrix_of_rows_by_times_does(seed, slope):
    x, time, event = cohort(seed, slope=slope)
    lost = ~event & (time < 12)
    model = fit_censoring(design_of(x), np.arange(80), time, lost)
    found = censored_values(model, time, event, restricted(12))

    time, event, lost = (column[model.rows] for column in (time, event, lost))
    u = np.unique(time[lost])
    losing = lost[:, None] & (time[:, None] == u)
    at_risk = (time[:, None] > u) | losing
    baseline = np.cumsum(losing.sum(0) / (model.risk @ at_risk))
    hazard = np.outer(model.risk, np.append(0, baseline))
    path = np.minimum(20, np.exp(np.minimum(hazard, 99)))
    weight = path[np.arange(80), at_risk.sum(1)]
    phi, later = np.where(event, time, 12), at_risk & ~lost[:, None]
    q = [np.average(phi, weights=weight * on) if on.any() else 12 for on in later.T]
    expected = weight * np.where(lost, losing @ q, phi) - (np.diff(path) * at_risk) @ q
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_weighting_removes_the_bias_that_kaplan_meier_has():
    rng = np.random.default_rng(0)
    x = rng.choice([-1.0, 1.0], 60_000)
    death, loss = rng.exponential([np.exp(-0.7 * x), 2 * np.exp(-0.7 * x)])
    time = np.minimum(np.minimum(death, loss), 1.5)
    event = death == time
    model = fit_censoring(design_of(x), np.arange(len(x)), time, ~event & (time < 1.5))
    found = censored_values(model, time, event, restricted(1.5))
    rates = np.exp([-0.7, 0.7])
    truth, error = np.mean(-np.expm1(-1.5 * rates) / rates), found.std() / len(x) ** 0.5
    assert abs(found.mean() - truth) < 3 * error
    assert pseudo_values(time, event, restricted(1.5)).mean() - truth > 8 * error


def test_a_level_with_no_losses_has_a_limit_and_foretold_losses_have_none():
    x, time, event = cohort(1, n=200)
    lost, rows = ~event & (time < 12), np.arange(200)
    never = ~lost & (x > 0)
    model = fit_censoring(design_of(x, never), rows, time, lost)
    assert isinstance(model, Censoring)
    np.testing.assert_allclose(model.weights(model.passed)[never[model.rows]], 1)
    # The date of entry settles when a study's end censors a patient.
    end = np.linspace(1, 11, 200)
    assert fit_censoring(design_of(end), rows, end, lost) == NoModel(1, diverged=True)


@pytest.mark.parametrize("losses", [9, 10])
def test_a_cox_model_needs_five_losses_a_coefficient(losses):
    x, time, _ = cohort(2)
    design = design_of(x, x**2, 2 * x)  # the last adds nothing
    model = fit_censoring(design, np.arange(80), time, np.arange(80) < losses)
    assert isinstance(model, Censoring) == (losses == 10)


@pytest.mark.parametrize("seed", range(3))
def test_the_hazard_values_give_coxs_estimate(seed):
    _, time, event = cohort(seed)
    treated = np.arange(80) < 30
    time = np.where(treated, time, time // 2)
    arms = [Arm(time[rows], event[rows]) for rows in (treated, ~treated)]
    found = hazard_values(*arms)
    cox = PHReg(time, 1.0 * treated[:, None], event, ties="breslow").fit()
    assert found.treated.mean() == pytest.approx(cox.params[0], abs=1e-8)
    assert found.control.mean() == pytest.approx(0, abs=1e-12)
    # The controls' own curve must be worth, as an external one, what they are.
    again = pseudo_values(*arms[1], found.summand)
    assert again.mean() == pytest.approx(0, abs=1e-12)
