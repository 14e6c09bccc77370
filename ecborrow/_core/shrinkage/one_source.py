"""Shrinking one source's discrepancy: the paper's estimator."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ecborrow._core.arrays import Floats, dot, every
from ecborrow._core.estimate import Estimate, Solution
from ecborrow._core.shrinkage.guard import IDENTICAL, Borrowing, Guard


class Discrepancy(NamedTuple):
    """For each estimand, a number d whose mean is 0 with no drift, and its influence.

    There is nothing to borrow unless its variance is above `least_variance` times the
    baseline's. A source that has an `augmented` estimate gives it; any other gets one
    from `with_augmented`, and may have a `least_variance` for each estimand.
    """

    difference: Floats
    influence: Floats
    least_variance: Any = IDENTICAL
    augmented: Estimate | None = None

    @classmethod
    def between(
        cls, baseline: Estimate, augmented: Estimate, least_variance: float = IDENTICAL
    ) -> Self:
        return cls(
            augmented.values - baseline.values,
            augmented.influence - baseline.influence,
            least_variance,
            augmented,
        )


def assess(baseline: Estimate, offered: Discrepancy, guard: Guard) -> Borrowing:
    f, d, f_d = baseline.influence, offered.difference, offered.influence
    variance, base_variance = dot(f_d, f_d)[..., 0], dot(f, f)[..., 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        drift_se = np.sqrt(variance)
        optimal = 0.0 - dot(f_d, f)[..., 0] / variance
        gain = np.where(base_variance, optimal**2 * variance / base_variance, 0)
        step = Borrowing(
            difference=d,
            drift_se=drift_se,
            drift_z=d / drift_se,
            optimal_weight=optimal,
            best_gain=np.minimum(gain, 1),
        )
        delta, g = guard(step.drift_z, step)
        step = step._replace(guard=delta, guard_slope=g, weight=delta * optimal)
        # Also false of NaN, where the augmented estimate has no such contrast.
        least = guard.least_variance(offered.least_variance)
        possible = variance > least * base_variance
    if every(possible):
        return step
    nothing = Borrowing(np.where(variance <= IDENTICAL * base_variance, 0, d))
    return Borrowing._make(map(partial(np.where, possible), step, nothing))


def with_augmented(
    baseline: Estimate, offered: Discrepancy, guard: Guard, leverage: Floats
) -> Discrepancy:
    """A bare discrepancy gives τ̃ + λ* d, and is restated as that less the baseline.

    The shrinkage estimate stays the same, and every difference and bias is then the
    augmented estimate's, on the estimand's scale, whatever the scale of d.
    """
    if offered.augmented:
        return offered
    step = assess(baseline, offered, guard)
    difference, influence = _share(offered, step, *[step.optimal_weight] * 2)
    augmented = _moved(baseline, difference, influence.copy(), leverage)
    return Discrepancy(difference, influence, IDENTICAL, augmented)


def shrink(
    baseline: Estimate, offered: Discrepancy, step: Borrowing, leverage: Floats
) -> Estimate:
    """τ̃ + δ λ* d, with influence f̃ + g λ* f_d."""
    slope = step.guard_slope * step.optimal_weight
    return _moved(baseline, *_share(offered, step, step.weight, slope), leverage)


def _share(
    offered: Discrepancy, step: Borrowing, weight: Floats, slope: Floats
) -> Solution:
    influence = offered.influence * slope[..., None]
    influence[~step.possible] = 0
    return np.where(step.possible, weight * step.difference, 0), influence


def _moved(
    baseline: Estimate, difference: Floats, influence: Floats, leverage: Floats
) -> Estimate:
    """It takes ownership of `influence`, which is as large as the study."""
    influence += baseline.influence
    values = baseline.values + difference
    return replace(baseline, values=values, influence=influence, leverage=leverage)
