"""The outcome model μ(x) of one group of rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ecborrow._core.arrays import (
    ABSENT,
    Floats,
    Ints,
    Mask,
    every,
    gather,
    positions,
    scatter,
    shared,
)
from ecborrow._core.estimands import Estimand
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import GAUSSIAN
from ecborrow._core.glm.fit import UNBOUNDED, GLMFit, usable_fit
from ecborrow._core.nuisance import Nuisance
from ecborrow._core.sample import Sample
from ecborrow.errors import FitError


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


def fit_outcomes(
    sample: Sample, earlier: Mapping[Estimand, OutcomeModel] = {}
) -> dict[Estimand, OutcomeModel]:
    """Each arm's. A model of `earlier` is kept if its rows are the same."""
    return {
        mean: earlier[mean]
        if mean in earlier and np.array_equal(earlier[mean].rows, positions(rows))
        else fit_outcome(sample, rows)
        for mean, rows in sample.arm_rows.items()
    }


def fit_outcome(
    sample: Sample, group: Mask, design: Design | None = None
) -> OutcomeModel:
    """Fit on the rows in `group`, and predict for every primary row."""
    group = shared(group)
    rows, family = positions(group), sample.family
    value, n_primary = sample.value, group.shape[-1]
    y = gather(value.values, rows)
    if not rows.size:
        raise FitError("An arm has no rows, so its mean cannot be estimated.")
    constant = ((y == y[..., :1]) | (rows == ABSENT)).all(axis=-1)
    if y.ndim == 1 and constant:
        fixed = Nuisance.fixed(np.full(n_primary, y[0]))
        return OutcomeModel(rows, fixed, group / len(rows), None)

    needed = sample.places.trial | group
    design = design or sample.outcome
    fit, mean, abandoned = usable_fit(design, rows, y, family, needed)
    # An external row's prediction must not spoil what uses the trial alone.
    if not every(bounded := ~(mean > UNBOUNDED).any(axis=-1)):
        mean = np.where(mean > UNBOUNDED, 0, mean)
    if value.parents:
        fit = replace(fit, response=Nuisance(value.values, ((value, 1.0 * group),)))
    leverage = scatter(fit.leverage, rows, n_primary)
    slope = 1.0 if family is GAUSSIAN else family.variance(mean)
    if y.ndim > 1:
        fit = replace(fit, irregular=fit.irregular | constant | ~bounded)
        return OutcomeModel(rows, Nuisance(mean, ((fit, slope),)), leverage, fit)
    nuisance = Nuisance(mean, ((fit, slope),))
    return OutcomeModel(rows, nuisance, leverage, fit, abandoned, not bounded)
