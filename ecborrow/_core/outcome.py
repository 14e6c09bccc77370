"""The outcome model μ(x) of one group of rows."""

from dataclasses import dataclass

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.glm import GLMFit, fit_glm
from ecborrow._core.nuisance import Nuisance
from ecborrow._core.sample import Design, Sample
from ecborrow.errors import FitError


@dataclass(frozen=True)
class OutcomeModel:
    """`fit` is None where the outcome is constant on `rows`.

    `abandoned` says that the covariates gave no usable limit, so that the fit has
    only an intercept.
    """

    rows: Ints
    mean: Nuisance
    leverage: Floats
    fit: GLMFit | None
    abandoned: bool = False


def fit_outcome(
    sample: Sample, group: Mask, design: Design | None = None
) -> OutcomeModel:
    """Fit on the rows in `group`, and predict for every primary row."""
    rows = np.flatnonzero(group)
    y, n_primary = sample.y[rows], len(sample.y)
    if not len(rows):
        raise FitError("An arm has no rows, so its mean cannot be estimated.")
    if y.min() == y.max():
        constant = Nuisance.fixed(np.full(n_primary, y[0]))
        return OutcomeModel(rows, constant, np.full(len(rows), 1 / len(rows)), None)

    def attempt(design: Design) -> tuple[GLMFit, Nuisance]:
        trial = [np.flatnonzero(sample.trial | group)]
        fit = fit_glm(
            design, rows, y, sample.family, population=trial, with_leverage=True
        )
        return fit, Nuisance.predicted(fit, sample.family, n_primary)

    fit, mean = attempt(design or sample.outcome)
    abandoned = fit.fully_separated or not np.isfinite(mean.values).all()
    if abandoned:
        fit, mean = attempt(Design.intercept_only(n_primary))
    return OutcomeModel(rows, mean, fit.leverage, fit, abandoned)
