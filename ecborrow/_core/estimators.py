"""The familiar ways to use external controls, as arm means on the same core."""

import numpy as np
from scipy.special import stdtr

from ecborrow._core import arm_means as estimators
from ecborrow._core.analysis import Analysis, as_reported
from ecborrow._core.arm_means import group_leverage, weighted_mean
from ecborrow._core.arrays import Floats
from ecborrow._core.estimate import Estimate, Solution
from ecborrow._core.glm.design import Design
from ecborrow._core.nuisance import Nuisance
from ecborrow._core.outcome import fit_outcome
from ecborrow._core.sample import CONTROL, EXTERNAL, Sample
from ecborrow._core.shifts import external_odds

COMPARATORS = ("pooled", "test_then_pool", "prognostic", "ec_ipw", "ec_aipw")
_POOL_ABOVE = 0.10


def comparators(analysis: Analysis, weight: float | None) -> dict[str, Estimate]:
    """Each comparator that exists; the last two need external rows that overlap."""
    sample, k = analysis.sample, analysis.models.k
    external = sample.arm == EXTERNAL
    alone = estimators.unadjusted(sample)
    means = {"pooled": _pooled(sample), "test_then_pool": alone}
    if k is None:
        means |= dict.fromkeys(("prognostic", "ec_ipw"), alone)
        means["ec_aipw"] = _ec_aipw(sample, None, 0.0)
    else:
        trial_controls = sample.y[sample.arm == CONTROL]
        if _welch_pvalue(trial_controls, sample.y[external]) > _POOL_ABOVE:
            means["test_then_pool"] = means["pooled"]
        means["prognostic"] = _prognostic(sample)
        if (odds := external_odds(sample, k)) is not None:
            if weight is None:
                size = kish_size(odds.values)
                weight = size / (size + len(trial_controls))
            means["ec_ipw"] = _ec_means(sample, Nuisance.fixed(sample.y), odds, weight)
            means["ec_aipw"] = _ec_aipw(sample, odds, weight)
    contrast = analysis.options.contrast
    return {name: as_reported(arms, sample, contrast) for name, arms in means.items()}


def kish_size(weights: Floats) -> float:
    """(Σw)² / Σw²: as many equally weighted rows would be as precise."""
    squares = weights @ weights
    return float(weights.sum() ** 2 / squares) if squares else 0.0


def _pooled(sample: Sample) -> Estimate:
    """External rows count as trial controls."""
    arm = np.maximum(sample.arm, CONTROL)
    groups = [arm == code for code in sample.arm_codes.values()]
    return estimators.group_means(sample, groups)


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


def _prognostic(sample: Sample) -> Estimate:
    """`trial_only`, its one covariate the external rows' prediction, held fixed."""
    score = fit_outcome(sample, sample.arm == EXTERNAL).mean.values
    matrix = np.array([np.ones_like(score), score]).T
    design = Design.centred(matrix, ("Intercept", "score"))
    outcomes = {
        label: fit_outcome(sample, sample.arm == code, design)
        for label, code in sample.arm_codes.items()
    }
    return estimators.trial_only(sample, outcomes)


def _ec_means(
    sample: Sample, v: Nuisance, odds: Nuisance | None, weight: float
) -> Estimate:
    """Arm means of v; the control's is (1 − w) m₀ + w m_E, with w held fixed."""
    groups = [sample.arm == code for code in sample.arm_codes.values()]
    means = [weighted_mean(sample, v, Nuisance.fixed(group)) for group in groups]
    if odds is not None:
        external = weighted_mean(sample, v, odds)
        means[-1] = _combine(1 - weight, means[-1], weight, external)
        groups.append(sample.arm == EXTERNAL)
    return Estimate.of([*sample.arm_codes], means, group_leverage(sample, groups))


def _ec_aipw(sample: Sample, odds: Nuisance | None, weight: float) -> Estimate:
    """The same on y − μ, with μ fitted on all controls; then add μ's trial mean."""
    mu = fit_outcome(sample, sample.arm <= CONTROL).mean
    residual = Nuisance(sample.y - mu.values, ((mu, -1.0),))
    arms = _ec_means(sample, residual, odds, weight)
    predicted = weighted_mean(sample, mu, Nuisance.fixed(sample.trial))
    means = [_combine(1, arms[label], 1, predicted) for label in arms.labels]
    return Estimate.of(arms.labels, means, arms.leverage)


def _combine(a: float, first: Solution, b: float, second: Solution) -> Solution:
    return a * first[0] + b * second[0], a * first[1] + b * second[1]
