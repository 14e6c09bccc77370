"""Newton's method for a canonical GLM on orthonormal columns."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import lapack

from ecborrow._core.arrays import Floats, Mask, blocks
from ecborrow._core.glm.families import GAUSSIAN, POISSON, Family
from ecborrow.errors import FitError

_MAX_STEPS = 200
_MAX_HALVINGS = 60
# Convergence is quadratic, so a step this short leaves an error near 1e-12.
_SETTLED = 1e-6
# A row fitted this closely has reached its limit, however far it still moves.
_AT_LIMIT = 1e-9
# Keeps the information invertible while separated rows lose their weight.
_RIDGE = 1e-14


@dataclass(frozen=True)
class Optimum:
    """Where the iterations ended; under separation, `step` points to the limit."""

    coefficients: Floats
    step: Floats
    residual: Floats
    weight: Floats
    information: Floats
    unit: float

    def fitted_within(self, tolerance: float) -> Mask:
        """The rows whose fitted mean has run to the edge of its range."""
        return np.abs(self.residual) + self.weight < tolerance * self.unit


def maximise(
    columns: Floats, y: Floats, family: Family, offset: Floats | float, start: Floats
) -> Optimum:
    """Solve Σ x (y − mean(xβ + offset)) = 0, from the linear predictor `start`."""
    coefficients = (start - offset) @ columns
    eta = columns @ coefficients + offset
    mean = family.mean(eta)
    residual = y - mean
    step = np.zeros_like(coefficients)
    unit = float(y.mean()) if family is POISSON else 1.0
    settled = False

    for _ in range(_MAX_STEPS):
        weight = family.variance(mean)
        information = _information(columns, weight)
        here = Optimum(coefficients, step, residual, weight, information, unit)
        if settled:
            return here
        score = residual @ columns
        _, step, failed = lapack.dposv(information, score)
        if failed or not np.isfinite(step).all():
            break
        change = columns @ step
        settled = family is GAUSSIAN or _is_last(change, score @ step, here)

        for _ in range(_MAX_HALVINGS):
            moved = eta + change
            mean = family.mean(moved)
            residual = y - mean
            if settled or _improves(family, y, eta, change, residual):
                break
            step, change = step / 2, change / 2
        coefficients, eta = coefficients + step, moved

    raise FitError(
        "The model did not converge. Look for extreme values in its terms or "
        "offset, or give it fewer terms."
    )


def _information(columns: Floats, weight: Floats) -> Floats:
    width = columns.shape[1]
    parts = ((columns[b].T * weight[b]) @ columns[b] for b in blocks(len(weight)))
    total = reduce(np.add, parts)
    total.flat[:: width + 1] += _RIDGE * total.trace() / width
    return total


def _is_last(change: Floats, decrement: float, here: Optimum) -> bool:
    if decrement > 1e-2 * here.unit:
        return False
    moving = np.abs(change) > _SETTLED
    return not (moving & ~here.fitted_within(_AT_LIMIT)).any()


def _improves(
    family: Family, y: Floats, eta: Floats, change: Floats, new_residual: Floats
) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        # A step that still points uphill, or moves no row by 1, cannot have lost.
        if change @ new_residual >= 0 or np.abs(change).max() < 1:
            return True
        gain = y * change - (family.cumulant(eta + change) - family.cumulant(eta))
        return bool(gain.sum() >= 0)
