"""The outcome model μ(x) of each arm, or of any one group of rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ecborrow._core.arrays import (
    ABSENT,
    Floats,
    Ints,
    Mask,
    at_peak,
    every,
    gather,
    positions,
    scatter,
    shared,
)
from ecborrow._core.estimands import Estimand
from ecborrow._core.glm.basis import orthonormal_basis
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import GAUSSIAN
from ecborrow._core.glm.fit import UNBOUNDED, GLMFit, usable_fit
from ecborrow._core.nuisance import Nuisance
from ecborrow._core.sample import Sample
from ecborrow._core.slopes import COMMON, InOneArm, in_every_arm
from ecborrow.errors import FitError

_NO_ROWS = "An arm has no rows, so its mean cannot be estimated."


@dataclass(frozen=True)
class OutcomeModel:
    """`fit` is None where the outcome is constant on `rows`. `leverage` is 0 off them.

    `abandoned` says that the covariates gave no usable limit, so that the fit has
    only an intercept. `unbounded` says that a poisson mean overflows on some external
    row; `mean` is 0 there, and cannot serve the augmented estimator. Under common
    slopes the arms share one `fit`, whose design is that of `in_every_arm`.
    """

    rows: Ints
    mean: Nuisance
    leverage: Floats
    fit: GLMFit | None
    abandoned: bool = False
    unbounded: bool = False


def fit_outcomes(
    sample: Sample,
    earlier: Mapping[Estimand, OutcomeModel] = {},
    design: Design | None = None,
) -> dict[Estimand, OutcomeModel]:
    """Each arm's. A model of `earlier` is kept if it rests on the same rows."""
    kept = {
        mean: earlier[mean]
        for mean, rows in sample.arm_rows.items()
        if mean in earlier and np.array_equal(earlier[mean].rows, positions(rows))
    }
    if sample.slopes == COMMON and len(kept) < len(sample.arm_rows):
        kept = _fit_together(sample, design or sample.outcome)
    return {
        mean: kept.get(mean) or fit_outcome(sample, rows, design)
        for mean, rows in sample.arm_rows.items()
    }


def _fit_together(sample: Sample, design: Design) -> dict[Estimand, OutcomeModel]:
    """The models of the arms that have something to say about the common slopes."""
    value, family, n_rows = sample.value, sample.family, len(sample.places)
    if not (arms := _informative_arms(sample)):
        return {}
    copies = in_every_arm(design, [mean.label for mean in arms])
    fitted = shared(np.concatenate([*arms.values()], axis=-1))
    rows, needed = positions(fitted), np.tile(sample.places.trial, len(arms))
    y = gather(np.tile(value.values, len(arms)), rows)
    fit, means, abandoned = usable_fit(copies, rows, y, family, needed)
    if y.ndim > 1:
        constant = np.any([_is_constant(value.values, r) for r in arms.values()], 0)
        unbounded = (means > UNBOUNDED).any(axis=-1)
        fit = replace(fit, irregular=fit.irregular | constant | unbounded)
    elif abandoned:
        plain = Design.intercept_only(n_rows)
        return {
            mean: replace(fit_outcome(sample, in_arm, plain), abandoned=True)
            for mean, in_arm in arms.items()
        }
    elif fit.redundant:
        _require_arms_apart(fit, design, len(arms))

    leverage, models = scatter(fit.leverage, rows, fitted.shape[-1]), {}
    for at, (estimand, in_arm) in enumerate(arms.items()):
        copy = slice(at * n_rows, (at + 1) * n_rows)
        too_large = means[..., copy] > UNBOUNDED
        mean = np.where(too_large, 0, means[..., copy])
        slope = 1.0 if family is GAUSSIAN else family.variance(mean)
        models[estimand] = OutcomeModel(
            positions(in_arm),
            Nuisance(mean, ((InOneArm(fit, at, fitted, value), slope),)),
            leverage[..., copy],
            fit,
            unbounded=y.ndim == 1 and bool(too_large.any()),
        )
    return models


def _informative_arms(sample: Sample) -> dict[Estimand, Mask]:
    """An arm with no events, or only events, is fitted by its intercept's limit."""
    y, arms = sample.value.values, sample.arm_rows
    if not all(rows.any() for rows in arms.values()):
        raise FitError(_NO_ROWS)
    if y.ndim > 1 or sample.places.arm.ndim > 1:
        return arms
    constant = {mean: y[r][0] for mean, r in arms.items() if _is_constant(y, r)}
    if len(constant) == len(arms):
        return {}
    if sample.family is GAUSSIAN:
        return arms
    at_limit = [m for m, c in constant.items() if not sample.family.variance(c)]
    return {mean: rows for mean, rows in arms.items() if mean not in at_limit}


def _is_constant(y: Floats, rows: Mask) -> Mask:
    return ((y == at_peak(y, rows)) | ~rows).all(axis=-1)


def _require_arms_apart(fit: GLMFit, terms: Design, n_arms: int) -> None:
    patients = fit.rows % len(terms.matrix)
    if fit.rank < orthonormal_basis(terms, patients).columns.shape[1] + n_arms - 1:
        raise FitError(
            "The outcome model's terms determine a patient's arm, so with common "
            "slopes the effect cannot be told from theirs. Remove the term that "
            "repeats the arm."
        )


def fit_outcome(
    sample: Sample, group: Mask, design: Design | None = None
) -> OutcomeModel:
    """Fit on the rows in `group`, and predict for every primary row."""
    group = shared(group)
    rows, family = positions(group), sample.family
    value, n_primary = sample.value, group.shape[-1]
    y = gather(value.values, rows)
    if not rows.size:
        raise FitError(_NO_ROWS)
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
