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

_MAX_STEPS = 200
# Fewer for a batch, in which one separated replicate would slow all the others.
_MAX_STEPS_TOGETHER = 12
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
) -> Optimum:
    """Solve Σ x (y − mean(xβ + offset)) = 0, from the linear predictor `start`."""
    transpose = transposed(columns)
    coefficients = times(transpose, start if offset is None else start - offset)
    eta = times(columns, coefficients)
    if offset is not None:
        eta += offset
    mean = family.mean(eta)
    residual = y - mean
    step: Floats = np.zeros(coefficients.shape)
    converged = np.zeros(step.shape[:-1], dtype=bool)[()]
    moving = ~converged

    for _ in range(_MAX_STEPS if step.ndim == 1 else _MAX_STEPS_TOGETHER):
        weight = family.variance(mean)
        information = _information(columns, weight)
        current = Optimum(
            coefficients=coefficients,
            step=step,
            residual=residual,
            weight=weight,
            information=information,
            unit=unit,
            converged=converged,
        )
        if every(~moving):
            break
        score = times(transpose, residual)
        step = solve(information, score)
        change = times(columns, step)
        largest_change = np.maximum.reduce(np.abs(change), axis=-1)
        if not every(moving := moving & (largest_change < np.inf)):
            step[~moving] = change[~moving] = 0
        if family is GAUSSIAN:  # one step is exact, and leaves the weights alone
            return current._replace(
                coefficients=coefficients + step,
                step=step,
                residual=y - (eta + change),
                converged=moving,
            )
        last = moving & _is_last(change, largest_change, score, step, current)
        converged, moving = converged | last, moving & ~last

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
        coefficients, eta = coefficients + step, moved
    return current


def _information(columns: Floats, weight: Floats) -> Floats:
    total, width = cross_products(columns, weight), columns.shape[-1]
    diagonal = total.reshape(*total.shape[:-2], -1)[..., :: width + 1]
    diagonal += dot(diagonal, _ridge(width))
    return total


@cache
def _ridge(width: int) -> Floats:
    return np.full(width, _RIDGE / width)


def _is_last(
    change: Floats,
    largest_change: Floats,
    score: Floats,
    step: Floats,
    current: Optimum,
) -> Mask:
    """Whether the only rows that still move are at their limit."""
    still = largest_change <= _TOLERANCE
    if every(still) or every(current.weight >= _AT_LIMIT * current.unit):
        return still
    moving = (np.abs(change) > _TOLERANCE) & ~current.fitted_within(_AT_LIMIT)
    near = (dot(score, step) <= 1e-2 * current.unit)[..., 0]
    return near & ~moving.any(axis=-1)


def _improves(
    family: Family, y: Floats, eta: Floats, change: Floats, new_residual: Floats
) -> Mask:
    if every(uphill := dot(change, new_residual)[..., 0] >= 0):
        return uphill
    gain = y * change - (family.cumulant(eta + change) - family.cumulant(eta))
    return uphill | (gain.sum(axis=-1) >= 0)
