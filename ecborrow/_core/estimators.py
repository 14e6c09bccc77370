"""Every estimator, by name: one table, and the functions that only it needs."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from ecborrow._core import arm_means
from ecborrow._core.arm_means import group_leverage, weighted_mean
from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import CONTROL_MEAN, Estimand
from ecborrow._core.estimate import Estimate, Solution
from ecborrow._core.glm.design import Design
from ecborrow._core.nuisance import Nuisance
from ecborrow._core.outcome import OutcomeModel, fit_outcome, fit_outcomes
from ecborrow._core.places import CONTROL
from ecborrow._core.sample import Sample
from ecborrow._core.shifts import Shift, external_odds

UNADJUSTED, TRIAL_ONLY = "unadjusted", "trial_only"
AUGMENTED, SHRINKAGE = "augmented", "shrinkage"
_POOL_ABOVE = 0.10


class Ingredients(NamedTuple):
    """`k` covers all the external rows, and `weight` is `compare`'s."""

    sample: Sample
    outcomes: Mapping[Estimand, OutcomeModel]
    k: Shift | None = None
    weight: float | None = None


class Estimator(NamedTuple):
    """`means` gives the arm means, or None if these data have none.

    A `main` estimator is part of every fit and simulation, and the others are fitted
    for `compare` and the report. External rows can bias an `unguarded` one freely.
    The two that come from the sources' discrepancies have no `means`.
    """

    description: str
    means: Callable[[Ingredients], Estimate | None] | None
    main: bool = False
    unguarded: bool = False


def _unadjusted(fit: Ingredients) -> Estimate:
    return arm_means.group_means(fit.sample, fit.sample.arm_rows)


def _trial_only(fit: Ingredients) -> Estimate:
    return arm_means.trial_only(fit.sample, fit.outcomes)


def _pooled(fit: Ingredients) -> Estimate:
    groups = fit.sample.arm_rows | {CONTROL_MEAN: fit.sample.places.untreated}
    return arm_means.group_means(fit.sample, groups)


def _test_then_pool(fit: Ingredients) -> Estimate:
    y, places = fit.sample.value.values, fit.sample.places
    pvalue = _welch_pvalue(y[places.in_arm(CONTROL)], y[places.external])
    return _pooled(fit) if pvalue > _POOL_ABOVE else _unadjusted(fit)


def _prognostic(fit: Ingredients) -> Estimate:
    """`trial_only`, its one covariate the external rows' prediction, held fixed."""
    if (sample := fit.sample).places.trial.all():
        return _unadjusted(fit)
    score = fit_outcome(sample, sample.places.external).mean.values
    matrix = np.array([np.ones_like(score), score]).T
    design = Design.centred(matrix, ("Intercept", "score"))
    return arm_means.trial_only(sample, fit_outcomes(sample, design=design))


def _ec_ipw(fit: Ingredients, v: Nuisance | None = None) -> Estimate | None:
    """Arm means of v; the control's is (1 − w) m₀ + w m_E, with w held fixed."""
    sample, weight = fit.sample, fit.weight
    v, groups = v or sample.value, [*sample.arm_rows.values()]
    means = {
        mean: weighted_mean(sample, v, Nuisance.fixed(rows))
        for mean, rows in sample.arm_rows.items()
    }
    if fit.k is not None:
        if (odds := external_odds(sample, fit.k)) is None:
            return None
        if weight is None:
            size = kish_size(odds.values)
            weight = size / (size + groups[-1].sum())
        external = weighted_mean(sample, v, odds)
        means[CONTROL_MEAN] = _combine(
            1 - weight, means[CONTROL_MEAN], weight, external
        )
        groups.append(sample.places.external)
    return Estimate.of(means, group_leverage(sample, groups))


def _ec_aipw(fit: Ingredients) -> Estimate | None:
    """The same on y − μ, with μ fitted on all controls; then add μ's trial mean."""
    sample, y = fit.sample, fit.sample.value
    mu = fit_outcome(sample, sample.places.untreated).mean
    residual = Nuisance(y.values - mu.values, ((y, 1.0), (mu, -1.0)))
    if (arms := _ec_ipw(fit, residual)) is None:
        return None
    predicted = weighted_mean(sample, mu, Nuisance.fixed(sample.places.trial))
    means = {mean: _combine(1, arms[mean], 1, predicted) for mean in arms.estimands}
    return Estimate.of(means, arms.leverage)


def kish_size(weights: Floats) -> float:
    """(Σw)² / Σw²: as many equally weighted rows would be as precise."""
    squares = weights @ weights
    return float(weights.sum() ** 2 / squares) if squares else 0.0


def _welch_pvalue(first: Floats, second: Floats) -> float:
    if min(len(first), len(second)) < 2:
        return 0.0  # no test, so no pooling
    parts = np.array([group.var(ddof=1) / len(group) for group in (first, second)])
    gap = abs(first.mean() - second.mean())
    if not parts.any():
        return float(gap == 0)
    shares = parts / parts.sum()
    df = 1 / (shares[0] ** 2 / (len(first) - 1) + shares[1] ** 2 / (len(second) - 1))
    return float(2 * stdtr(df, -gap / np.sqrt(parts.sum())))


def _combine(a: float, first: Solution, b: float, second: Solution) -> Solution:
    return a * first[0] + b * second[0], a * first[1] + b * second[1]


ESTIMATORS = {
    UNADJUSTED: Estimator("The trial alone, with no covariates.", _unadjusted, True),
    TRIAL_ONLY: Estimator(
        "The trial alone, adjusted for the covariates.", _trial_only, True
    ),
    AUGMENTED: Estimator(
        "Borrows in full, trusting the shift models.", None, True, unguarded=True
    ),
    SHRINKAGE: Estimator("Borrows less as the sources disagree.", None, True),
    "pooled": Estimator(
        "Treats external rows as trial controls.", _pooled, unguarded=True
    ),
    "test_then_pool": Estimator(
        "Pools, unless control means differ (p ≤ 0.10).",
        _test_then_pool,
        unguarded=True,
    ),
    "prognostic": Estimator(
        "The trial, adjusted for an external risk score.", _prognostic
    ),
    "ec_ipw": Estimator(
        "Adds external rows, weighted to the trial.", _ec_ipw, unguarded=True
    ),
    "ec_aipw": Estimator(
        "As EC-IPW, also adjusted by an outcome model.", _ec_aipw, unguarded=True
    ),
}
MAIN_ESTIMATORS = [name for name, estimator in ESTIMATORS.items() if estimator.main]


# What subgroups and planning tables set side by side.
COMPARED = [TRIAL_ONLY, SHRINKAGE]
