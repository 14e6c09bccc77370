"""The arm means: unadjusted, trial-only and augmented."""

from collections.abc import Iterable

import numpy as np

from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.estimate import Estimate, Solution
from ecborrow._core.nuisance import Nuisance, Share
from ecborrow._core.outcome import OutcomeModel
from ecborrow._core.sample import CONTROL, Sample
from ecborrow.errors import FitError


def unadjusted(sample: Sample) -> Estimate:
    """Each arm's sample mean."""
    groups = [sample.arm == code for code in sample.arm_codes.values()]
    return group_means(sample, groups)


def group_means(sample: Sample, groups: list[Mask]) -> Estimate:
    """The sample mean of one group of rows for each arm."""
    y = Nuisance.fixed(sample.y)
    means = [weighted_mean(sample, y, Nuisance.fixed(group)) for group in groups]
    return Estimate.of([*sample.arm_codes], means, group_leverage(sample, groups))


def trial_only(sample: Sample, outcomes: dict[str, OutcomeModel]) -> Estimate:
    """Σ [A e / π + R μ] / n: the augmented mean, were k the source and ρ the arm."""
    source = Nuisance.fixed(sample.trial)
    return augmented(sample, outcomes, source, Nuisance.fixed(sample.arm == CONTROL))


def augmented(
    sample: Sample, outcomes: dict[str, OutcomeModel], k: Nuisance, rho: Nuisance
) -> Estimate:
    """Σ [w e / π + k μ] / Σ k, where w is ρ for the control and A for other arms."""
    means = []
    leverage = np.zeros(len(sample.all_arms))
    for label, code in sample.arm_codes.items():
        model, in_arm = outcomes[label], sample.arm == code
        w = rho if code == CONTROL else Nuisance.fixed(in_arm)
        means.append(_arm_mean(sample, model, Share.of(in_arm, sample.trial), k, w))
        leverage[model.rows] = model.leverage
    return Estimate.of([*sample.arm_codes], means, leverage)


def _arm_mean(
    sample: Sample, model: OutcomeModel, pi: Share, k: Nuisance, w: Nuisance
) -> Solution:
    """Solve Σ [w (y − μ) / π + k (μ − τ)] = 0 for τ."""
    mu, total = model.mean.values, _total(k)
    residual = (sample.y - mu) / pi.value
    correction = w.values * residual
    anchor = mu[model.rows[0]]  # keeps a constant outcome's mean exact
    tau = anchor + (correction.sum() + k.values @ (mu - anchor)) / total
    deviation = mu - tau

    influence = np.zeros(len(sample.all_arms))
    influence[: len(mu)] = correction + k.values * deviation
    pi.add_influence(correction / -pi.value, influence)
    model.mean.add_influence(k.values - w.values / pi.value, influence)
    k.add_influence(deviation, influence)
    w.add_influence(residual, influence)
    return tau, influence / total


def weighted_mean(sample: Sample, v: Nuisance, w: Nuisance) -> Solution:
    """Solve Σ w (v − τ) = 0 for τ."""
    total = _total(w)
    anchor = v.values[w.values.argmax()]  # keeps a constant's mean exact
    tau = anchor + w.values @ (v.values - anchor) / total

    influence = np.zeros(len(sample.all_arms))
    influence[: len(sample.y)] = w.values * (v.values - tau)
    v.add_influence(w.values, influence)
    w.add_influence(v.values - tau, influence)
    return tau, influence / total


def group_leverage(sample: Sample, groups: Iterable[Mask]) -> Floats:
    """1 / (the size of the row's group): the leverage of a sample mean."""
    leverage = np.zeros(len(sample.all_arms))
    for group in groups:
        leverage[: len(group)] += group / np.count_nonzero(group)
    return leverage


def _total(weights: Nuisance) -> float:
    total = float(weights.values.sum())
    if not total > 0:
        raise FitError(
            "The covariate shift gives every row a weight of 0. Check that the "
            "validation sample comes from the same two sources as the data."
        )
    return total
