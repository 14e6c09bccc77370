"""The arm means: unadjusted, trial-only and augmented."""

from collections.abc import Iterable, Mapping
from functools import reduce

import numpy as np

from ecborrow._core.arrays import Floats, Mask, at_peak, count, dot, every
from ecborrow._core.estimands import CONTROL_MEAN, Estimand
from ecborrow._core.estimate import Estimate, Solution
from ecborrow._core.nuisance import Nuisance, Share
from ecborrow._core.outcome import OutcomeModel
from ecborrow._core.sample import Sample
from ecborrow.errors import FitError


def group_means(sample: Sample, groups: Mapping[Estimand, Mask]) -> Estimate:
    """The sample mean of one group of rows for each arm."""
    means = {
        mean: weighted_mean(sample, sample.value, Nuisance.fixed(group))
        for mean, group in groups.items()
    }
    return Estimate.of(means, group_leverage(sample, groups.values()))


def trial_only(sample: Sample, outcomes: Mapping[Estimand, OutcomeModel]) -> Estimate:
    """Σ [A e / π + R μ] / n: the augmented mean, were k the source and ρ the arm."""
    k, rho = map(Nuisance.fixed, (sample.places.trial, sample.arm_rows[CONTROL_MEAN]))
    return augmented(sample, outcomes, k, rho)


def augmented(
    sample: Sample,
    outcomes: Mapping[Estimand, OutcomeModel],
    k: Nuisance,
    rho: Nuisance,
) -> Estimate:
    """Σ [w e / π + k μ] / Σ k, where w is ρ for the control and A for other arms."""
    means = {}
    for mean, in_arm in sample.arm_rows.items():
        w = rho if mean == CONTROL_MEAN else Nuisance.fixed(in_arm)
        means[mean] = _arm_mean(sample, outcomes[mean].mean, in_arm, k, w)
    leverage = reduce(np.add, (model.leverage for model in outcomes.values()))
    return Estimate.of(means, _reported(sample, leverage))


def _arm_mean(
    sample: Sample, mu: Nuisance, in_arm: Mask, k: Nuisance, w: Nuisance
) -> Solution:
    """Solve Σ [w (y − μ) / π + k (μ − τ)] = 0 for τ."""
    y, pi, total = sample.value, Share.of(in_arm, sample.places.trial), _total(k)
    residual = (y.values - mu.values) / pi.value
    anchor = at_peak(mu.values, in_arm)
    correction = dot(w.values, residual)
    tau = anchor + (correction + dot(k.values, mu.values - anchor)) / total
    deviation = mu.values - tau

    influence = sample.padded(w.values * residual + k.values * deviation)
    pi.add_influence(correction / -pi.value, influence)
    if y.parents:
        y.add_influence(w.values / pi.value, influence)
    mu.add_influence(k.values - w.values / pi.value, influence)
    k.add_influence(deviation, influence)
    w.add_influence(residual, influence)
    influence /= total
    return tau[..., 0], influence


def weighted_mean(sample: Sample, v: Nuisance, w: Nuisance) -> Solution:
    """Solve Σ w (v − τ) = 0 for τ."""
    total, anchor = _total(w), at_peak(v.values, w.values)
    tau = anchor + dot(w.values, v.values - anchor) / total

    influence = sample.padded(w.values * (deviation := v.values - tau))
    v.add_influence(w.values, influence)
    w.add_influence(deviation, influence)
    influence /= total
    return tau[..., 0], influence


def group_leverage(sample: Sample, groups: Iterable[Mask]) -> Floats:
    """1 / (the size of the row's group): the leverage of a sample mean."""
    shares = (group / count(group) for group in groups)
    return _reported(sample, reduce(np.add, shares))


def _reported(sample: Sample, leverage: Floats) -> Floats:
    return sample.padded(sample.value.leverage(leverage))


def _total(weights: Nuisance) -> Floats:
    total = weights.values.sum(axis=-1, keepdims=True)
    if not every(total > 0):
        raise FitError(
            "The covariate shift gives every row a weight of 0. Check that the "
            "validation sample comes from the same two sources as the data."
        )
    return total
