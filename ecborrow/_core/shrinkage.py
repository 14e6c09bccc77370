"""Shrinking the augmented estimate towards a trial-only baseline."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ecborrow._core.arrays import Floats, dot
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimate import Estimate
from ecborrow._core.sample import Sample

# Below this share of the baseline's variance, the two estimates differ by rounding.
_IDENTICAL = 1e-12
# Shifts fitted freely on the primary data leave them nearly equal, and λ* fits noise.
_NEARLY_IDENTICAL = 0.01


class Borrowing(NamedTuple):
    """How the augmented estimate compares with its baseline, in numbers or arrays.

    With influences f̃ (baseline) and f_d (difference d), `drift_se` is √V = √Σf_d²,
    `optimal_weight` is λ* = −Σ f_d f̃ / V, and `best_gain` is r² = λ*² V / Σf̃², the
    share of the baseline's variance that λ* removes. `weight` is δ λ*. The defaults
    describe an estimand with nothing to borrow.
    """

    difference: Any = 0.0
    drift_se: Any = 0.0
    drift_z: Any = np.nan
    optimal_weight: Any = 0.0
    best_gain: Any = 0.0
    guard: Any = np.nan
    guard_slope: Any = 0.0
    weight: Any = 0.0

    @property
    def possible(self) -> Any:
        return self.drift_se > 0

    def by_estimand(self, estimands: Sequence[Estimand]) -> dict[Estimand, "Borrowing"]:
        return dict(zip(estimands, map(Borrowing, *self), strict=True))


def guard(
    rule: str, z: ArrayLike, drift_se: Floats | float, n_trial: int
) -> tuple[Floats, Floats]:
    """The guard δ, and the factor g that stands for it in the influence.

    The standardized rule has δ = 1 / (1 + (z² / log n)²); its g is the derivative of
    δ·d in d, floored at 0. The paper's rule has δ = g = V / (V + d⁴).
    """
    if rule == "paper":
        delta = 1 / (1 + np.square(drift_se * np.square(z)))
        return delta, delta
    delta = 1 / (1 + np.square(np.square(z) / np.log(n_trial)))
    return delta, np.maximum(0, delta * (4 * delta - 3))


def assess(
    baseline: Estimate, augmented: Estimate, rule: str, sample: Sample
) -> Borrowing:
    f, d = baseline.influence, augmented.values - baseline.values
    f_d = augmented.influence - f
    variance, base_variance = dot(f_d, f_d)[..., 0], dot(f, f)[..., 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        drift_se = np.sqrt(variance)
        optimal = 0.0 - dot(f_d, f)[..., 0] / variance
        gain = np.where(base_variance, optimal**2 * variance / base_variance, 0)
        delta, g = guard(rule, z := d / drift_se, drift_se, sample.n_trial)
    found = (d, drift_se, z, optimal, np.minimum(gain, 1), delta, g, delta * optimal)
    near = rule == "standardized" and sample.shifts_are_its_own
    # Also false of NaN, where the augmented estimate has no such contrast.
    possible = variance > (_NEARLY_IDENTICAL if near else _IDENTICAL) * base_variance
    nothing = Borrowing(np.where(variance <= _IDENTICAL * base_variance, 0, d))
    return Borrowing(*map(partial(np.where, possible), found, nothing))


def shrink(baseline: Estimate, augmented: Estimate, step: Borrowing) -> Estimate:
    """The value τ̃ + δ λ* d, with influence f̃ + g λ* f_d."""
    moved = np.where(step.possible, step.weight * step.difference, 0)
    influence = augmented.influence - baseline.influence
    influence *= (step.guard_slope * step.optimal_weight)[..., None]
    influence[~step.possible] = 0
    influence += baseline.influence
    return replace(augmented, values=baseline.values + moved, influence=influence)
