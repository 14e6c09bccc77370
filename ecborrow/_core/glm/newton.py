"""Newton's method for a canonical GLM on orthonormal columns.

Replicates on a leading axis step together, and each stops where it would alone. A row
of zeros in the columns takes no part.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ecborrow._core.arrays import Floats, Mask, dot, every, times, transposed
from ecborrow._core.glm.basis import cross_products
from ecborrow._core.glm.cholesky import solve
from ecborrow._core.glm.families import GAUSSIAN, Family

_MAX_HALVINGS = 60
# Convergence is quadratic, so a step this short leaves an error near 1e-12.
_TOLERANCE = 1e-6
# A row fitted this closely has reached its limit, however far it still moves.
_AT_LIMIT = 1e-9
# Keeps the information invertible while separated rows lose their weight.
_RIDGE = 1e-14


class Optimum(NamedTuple):
    """Where the iterations ended; under separation, `step` points to the limit.

    `unit` is the size of a typical response, with a last axis of length 1.
    """

    coefficients: Floats
    step: Floats
    residual: Floats
    weight: Floats
    information: Floats
    unit: Floats
    converged: Mask

    def fitted_within(self, tolerance: float) -> Mask:
        """The rows whose fitted mean has run to the edge of its range."""
        return np.abs(self.residual) + self.weight < tolerance * self.unit


def maximise(
    columns: Floats,
    y: Floats,
    family: Family,
    offset: Floats | None,
    start: Floats,
    unit: Floats,
    most_steps: int,
) -> Optimum:
    """Solve Σ x (y − mean(xβ + offset)) = 0, from the coefficients `start`."""
    transpose, coefficients = transposed(columns), start
    eta = times(columns, coefficients)
    if offset is not None:
        eta += offset
    mean = family.mean(eta)
    residual, weight = y - mean, family.variance(mean)
    information = _information(columns, weight)
    step: Floats = np.zeros(coefficients.shape)
    converged = np.zeros(step.shape[:-1], dtype=bool)[()]
    moving = ~converged

    for _ in range(most_steps):
        score = times(transpose, residual)
        step = solve(information, score)
        change = times(columns, step)
        largest_change = np.maximum.reduce(np.abs(change), axis=-1)
        if not every(moving := moving & (largest_change < np.inf)):
            step[~moving] = change[~moving] = 0
        if family is GAUSSIAN:  # one step is exact, and leaves the weights alone
            coefficients, residual = coefficients + step, y - (eta + change)
            converged = moving
            break
        last = largest_change <= _TOLERANCE
        if not every(last) and np.count_nonzero(weight < _AT_LIMIT * unit):
            # It is enough that the only rows that still move are at their limit.
            at_limit = np.abs(residual) + weight < _AT_LIMIT * unit
            near = (dot(score, step) <= 1e-2 * unit)[..., 0]
            last = near & ((np.abs(change) <= _TOLERANCE) | at_limit).all(axis=-1)
        converged, moving = converged | (moving & last), moving & ~last

        # A step that changes every η by less than 1 cannot lower the likelihood.
        accepted = ~moving | (largest_change < 1)
        for _ in range(_MAX_HALVINGS):
            moved = eta + change
            mean = family.mean(moved)
            residual = y - mean
            if every(accepted):
                break
            if every(
                accepted := accepted | _improves(family, y, eta, change, residual)
            ):
                break
            share = np.where(accepted, 1, 0.5)
            step, change = step * share[..., None], change * share[..., None]
            largest_change = largest_change * share
            accepted = accepted | (largest_change < 1)
        coefficients, eta, weight = coefficients + step, moved, family.variance(mean)
        information = _information(columns, weight)
        if every(~moving):
            break
    return Optimum(coefficients, step, residual, weight, information, unit, converged)


def _information(columns: Floats, weight: Floats) -> Floats:
    total, width = cross_products(columns, weight), columns.shape[-1]
    diagonal = total.reshape(*total.shape[:-2], -1)[..., :: width + 1]
    diagonal += dot(diagonal, _ridge(width))
    return total


@cache
def _ridge(width: int) -> Floats:
    return np.full(width, _RIDGE / width)


def _improves(
    family: Family, y: Floats, eta: Floats, change: Floats, new_residual: Floats
) -> Mask:
    if every(uphill := dot(change, new_residual)[..., 0] >= 0):
        return uphill
    gain = y * change - (family.cumulant(eta + change) - family.cumulant(eta))
    return uphill | (gain.sum(axis=-1) >= 0)
