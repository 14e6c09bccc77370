"""Shrinking the augmented estimate towards a trial-only baseline."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ecborrow._core.arrays import Floats
from ecborrow._core.estimate import Estimate, Solution

# Below this share of the baseline's variance, the two estimates differ by rounding.
_IDENTICAL = 1e-12


@dataclass(frozen=True)
class Borrowing:
    """How one estimand's augmented estimate compares with its baseline.

    With influences f̃ (baseline) and f_d (difference d), `drift_se` is √V = √Σf_d²,
    `optimal_weight` is λ* = −Σ f_d f̃ / V, and `best_gain` is r² = λ*² V / Σf̃², the
    share of the baseline's variance that λ* removes. The defaults describe an
    estimand with nothing to borrow.
    """

    difference: float = 0.0
    drift_se: float = 0.0
    drift_z: float = np.nan
    optimal_weight: float = 0.0
    best_gain: float = 0.0
    guard: float = np.nan
    guard_slope: float = 0.0

    @property
    def possible(self) -> bool:
        return self.drift_se > 0

    @property
    def weight(self) -> float:
        return self.guard * self.optimal_weight if self.possible else 0.0


def guard(
    rule: str, z: ArrayLike, drift_se: float, n_trial: int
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
    baseline: Solution, augmented: Solution, rule: str, n_trial: int
) -> Borrowing:
    (base, f_base), (value, f) = baseline, augmented
    f_d = f - f_base
    variance, base_variance = float(f_d @ f_d), float(f_base @ f_base)
    # Also true of NaN, where the augmented estimate has no such contrast.
    if not variance > _IDENTICAL * base_variance:
        return Borrowing(difference=np.nan if np.isnan(value) else 0.0)
    drift_se = np.sqrt(variance)
    z = (value - base) / drift_se
    optimal = 0.0 - float(f_d @ f_base) / variance
    gain = min(1.0, optimal**2 * variance / base_variance) if base_variance else 0.0
    delta, slope = guard(rule, z, drift_se, n_trial)
    return Borrowing(
        value - base, drift_se, z, optimal, gain, float(delta), float(slope)
    )


def shrink(
    baseline: Estimate, augmented: Estimate, borrowing: dict[str, Borrowing]
) -> Estimate:
    """The value τ̃ + δ λ* d, with influence f̃ + g λ* f_d, for each estimand given."""
    solutions = []
    for label, step in borrowing.items():
        value, influence = baseline[label]
        if step.possible:
            f_d = augmented[label][1] - influence
            value += step.weight * step.difference
            influence = influence + step.guard_slope * step.optimal_weight * f_d
        solutions.append((value, influence))
    return Estimate.of([*borrowing], solutions, augmented.leverage)
