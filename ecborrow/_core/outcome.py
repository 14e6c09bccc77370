"""The outcome model μ(x) of one group of rows."""

from dataclasses import dataclass, replace

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.fit import GLMFit, fit_glm
from ecborrow._core.nuisance import Nuisance
from ecborrow._core.sample import Sample
from ecborrow.errors import FitError

# Beyond any outcome that the data layer admits, yet its square is still finite.
_UNBOUNDED = 1e145


@dataclass(frozen=True)
class OutcomeModel:
    """`fit` is None where the outcome is constant on `rows`. `leverage` is 0 off them.

    `abandoned` says that the covariates gave no usable limit, so that the fit has
    only an intercept. `unbounded` says that a poisson mean overflows on some external
    row; `mean` is 0 there, and cannot serve the augmented estimator.
    """

    rows: Ints
    mean: Nuisance
    leverage: Floats
    fit: GLMFit | None
    abandoned: bool = False
    unbounded: bool = False


def fit_outcome(
    sample: Sample, group: Mask, design: Design | None = None
) -> OutcomeModel:
    """Fit on the rows in `group`, and predict for every primary row."""
    rows = np.flatnonzero(group)
    value, family, n_primary = sample.value, sample.endpoint.family, len(group)
    y = value.values[rows]
    if not len(rows):
        raise FitError("An arm has no rows, so its mean cannot be estimated.")
    if y.min() == y.max():
        constant = Nuisance.fixed(np.full(n_primary, y[0]))
        return OutcomeModel(rows, constant, group / len(rows), None)

    needed = sample.places.trial | group

    def attempt(design: Design) -> tuple[GLMFit, Floats]:
        population = [np.flatnonzero(needed)]
        fit = fit_glm(
            design, rows, y, family, population=population, with_leverage=True
        )
        return fit, family.mean(fit.eta)

    try:
        fit, mean = attempt(design or sample.outcome)
        abandoned = fit.fully_separated or (mean[needed] > _UNBOUNDED).any()
    except FitError:  # separation that runs too slowly to reach its limit
        abandoned = True
    if abandoned:
        fit, mean = attempt(Design.intercept_only(n_primary))
    # An external row's prediction must not spoil what uses the trial alone.
    unbounded = mean > _UNBOUNDED
    mean = np.where(unbounded, 0, mean)
    if value.parents:
        fit = replace(fit, response=Nuisance(value.values, ((value, 1.0 * group),)))
    leverage = np.zeros(n_primary)
    leverage[rows] = fit.leverage
    nuisance = Nuisance(mean, ((fit, family.variance(mean)),))
    return OutcomeModel(
        rows, nuisance, leverage, fit, bool(abandoned), bool(unbounded.any())
    )
