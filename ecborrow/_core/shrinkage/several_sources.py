"""Several external sources, each with its own weight.

Source j moves the baseline by d_j, with influence f_j. With V the matrix of the f_j's
inner products, c_j = −Σ f_j f̃, and b_j = d_j² / (√V_jj log n) a bias that the data make
plausible, the weights minimise w′Vw − 2 w′c + (w′b)² over w ≥ 0.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimate import Estimate, Solution
from ecborrow._core.shrinkage.guard import Borrowing, Guard

# Sources that move the estimate alike make V singular; this shares their weight.
_RIDGE = 1e-8


class SourceWeights(NamedTuple):
    """For one estimand, an entry for each source; `influence` is each one's f_j.

    A source with nothing to borrow has weights of 0, and no influence.
    """

    difference: Floats
    drift_z: Floats
    influence: Floats
    optimal: Floats
    weight: Floats
    slope: Floats

    def moved(self, baseline: Solution, by: Floats, slope: Floats) -> Solution:
        if not (used := by > 0).any():
            return baseline
        value = baseline[0] + by[used] @ self.difference[used]
        return value, baseline[1] + slope @ self.influence

    def overall(self, baseline: Solution) -> Borrowing:
        """As if the augmented estimate were one source. Its weights are totals."""
        if not self.optimal.any():
            return Borrowing()
        value, f_d = self.moved(
            (np.zeros(()), 0 * baseline[1]), self.optimal, self.optimal
        )
        drift_se, optimal = np.sqrt(f_d @ f_d), self.optimal.sum()
        return Borrowing(
            difference=value,
            drift_se=drift_se,
            drift_z=value / drift_se,
            optimal_weight=optimal,
            best_gain=min(1.0, (f_d @ f_d) / (baseline[1] @ baseline[1])),
            guard=self.weight.sum() / optimal,
            guard_slope=self.slope.sum() / optimal,
            weight=self.weight.sum(),
        )


def combined(
    baseline: Estimate, weights: Mapping[Estimand, SourceWeights], leverage: Floats
) -> tuple[Estimate, Estimate]:
    """τ̃ + w′d with influence f̃ + Σ g_j f_j: augmented (b = 0, g = w), then shrunk."""
    full = {e: w.moved(baseline[e], w.optimal, w.optimal) for e, w in weights.items()}
    shrunk = {e: w.moved(baseline[e], w.weight, w.slope) for e, w in weights.items()}
    return Estimate.of(full, leverage), Estimate.of(shrunk, leverage)


def weigh_sources(
    steps: Sequence[Borrowing], influence: Floats, baseline: Floats, guard: Guard
) -> SourceWeights:
    """`steps` has what each source would do alone, and `baseline` is f̃.

    The result takes ownership of `influence`.
    """
    alone = Borrowing.stacked(steps)
    used = alone.possible
    influence[~used] = 0
    optimal, weight, slope = np.zeros((3, len(steps)))
    if used.any():
        # In units of each d_j's standard error, so that no source's scale matters.
        scale, z = alone.drift_se[used], alone.drift_z[used]
        v = (influence @ influence.T)[np.ix_(used, used)] / np.outer(scale, scale)
        c = -(influence @ baseline)[used] / scale
        b, b_slope = guard.plausible_bias(z)
        w = nonnegative_minimum(v + np.outer(b, b), c)
        optimal[used], weight[used] = nonnegative_minimum(v, c) / scale, w / scale
        slope[used] = _slope(v, b, b_slope, z, w) / scale
    return SourceWeights(
        alone.difference, alone.drift_z, influence, optimal, weight, slope
    )


def _slope(v: Floats, b: Floats, b_slope: Floats, z: Floats, w: Floats) -> Floats:
    """g_j = w_j − (2 b_j / d_j)(u_j w′b + w_j u′b), clipped to [0, w_j].

    It is the estimate's derivative in d_j. Here u = (V + bb′)⁻¹ d where w > 0.
    """
    u, on = np.zeros(len(w)), w > 0
    u[on] = np.linalg.solve(_ridged(v + np.outer(b, b))[np.ix_(on, on)], z[on])
    return np.clip(w - b_slope * (u * (w @ b) + w * (u @ b)), 0, w)


def nonnegative_minimum(matrix: Floats, c: Floats) -> Floats:
    """The w ≥ 0 that minimises w′Mw − 2 w′c."""
    if not (size := c.max()) > 0:
        return np.zeros(len(c))
    root = np.linalg.cholesky(_ridged(matrix))
    return size * nnls(root.T, np.linalg.solve(root, c / size))[0]


def _ridged(matrix: Floats) -> Floats:
    return matrix + _RIDGE * np.diag(matrix.diagonal())
