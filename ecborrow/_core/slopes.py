"""Common slopes: one model for the trial's arms, with an intercept for each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecborrow._core.arrays import Floats, Mask, times
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.fit import GLMFit
from ecborrow._core.nuisance import Nuisance

SEPARATE, COMMON = SLOPES = ("separate", "common")


def with_intercepts(design: Design, names: Sequence[str], arms: Mask) -> Design:
    """After the intercept, a column for each line of `arms`."""
    *batch, n_rows, width = design.matrix.shape
    after = 1 + len(names)
    matrix = np.moveaxis(np.empty((width + len(names), *batch, n_rows)), 0, -1)
    matrix[..., 0], matrix[..., 1:after] = 1, arms.T
    matrix[..., after:] = design.matrix[..., 1:]
    centre = np.insert(design.centre, [1] * len(names), 0, axis=-1)
    first, *terms = design.names
    return Design(matrix, centre, (first, *names, *terms), design.offset)


def in_every_arm(design: Design, names: Sequence[str]) -> Design:
    """A copy of all rows for each of these arms. The last is the reference level.

    Fitted on each patient's copy in their own arm, one GLM then predicts for every arm,
    under separation too, and a shuffle changes only which rows it is fitted on.
    """
    n_rows = design.matrix.shape[-2]
    arm, row = np.divmod(np.arange(len(names) * n_rows), n_rows)
    indicators = arm == np.arange(len(names) - 1)[:, None]
    return with_intercepts(design.take(row), names[:-1], indicators)


@dataclass(frozen=True)
class InOneArm:
    """The linear predictor of copy `at`, from a `fit` to `in_every_arm`.

    `fitted` marks the copies that it was fitted on, and `response` has their values.
    """

    fit: GLMFit
    at: int
    fitted: Mask
    response: Nuisance

    def add_influence(self, gradient: Floats, influence: Floats) -> None:
        n_rows = gradient.shape[-1]
        copy = slice(self.at * n_rows, (self.at + 1) * n_rows)
        in_response = times(self.fit.design.matrix, self.fit.direction(gradient, copy))

        def by_patient(of_copies: Floats) -> Floats:
            return of_copies.reshape(*of_copies.shape[:-1], -1, n_rows).sum(axis=-2)

        influence[..., :n_rows] += by_patient(in_response * self.fit.residual)
        if self.response.parents:
            in_values = by_patient(in_response * self.fitted)
            self.response.add_influence(in_values, influence)
