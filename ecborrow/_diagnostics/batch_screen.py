"""Which regular replicates of a batch `fit_cautions` might have something to say of.

The screen is wider than the cautions. A replicate that it catches is fitted alone.
"""

import numpy as np

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats, Mask, count, times, transposed
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import GAUSSIAN, POISSON
from ecborrow._core.places import CONTROL
from ecborrow._data.checks.sizes import ROWS_PER_COEFFICIENT
from ecborrow._diagnostics.fit_cautions import ABSURD
from ecborrow._diagnostics.spread import WIDEST_RATIO

_MARGIN = 0.999


def may_earn_cautions(analysis: Analysis) -> Mask:
    found = np.zeros(analysis.shrunk.values.shape[1:], dtype=bool)
    for screen in (_small_source, _absurd_prediction, _unequal_spread):
        found |= screen(analysis)
    return found


def _small_source(analysis: Analysis) -> Mask:
    sample, models, found = analysis.sample, analysis.models, np.zeros((), dtype=bool)
    places = sample.validation.places if sample.validation else sample.places
    for shift, own in ((models.k, places.trial), (models.rho, places.in_arm(CONTROL))):
        if shift is not None and shift.fit is not None:
            fewer = np.minimum(count(own), count(places.external))[..., 0]
            found = found | (fewer < ROWS_PER_COEFFICIENT * shift.fit.rank)
    return found


def _absurd_prediction(analysis: Analysis) -> Mask | bool:
    sample, models = analysis.sample, analysis.models
    if sample.endpoint.family is not POISSON:
        return False
    weight = (
        1
        if models.k is None
        else np.maximum(sample.places.trial, models.k.probability.values)
    )
    means = np.array([model.mean.values for model in models.outcomes.values()])
    largest = (weight * means).max(axis=(0, -1))
    return largest > _MARGIN * ABSURD * sample.value.values.max(axis=-1)


def _unequal_spread(analysis: Analysis) -> Mask | bool:
    sample, k = analysis.sample, analysis.models.k
    if sample.endpoint.family is GAUSSIAN or analysis.augments_control_only:
        return False
    if k is None:
        return False
    trial, p = sample.places.trial, k.probability.values
    odds = np.where(trial, 0, p / (1 - p))
    found: Mask | bool = False
    for design in (sample.outcome, sample.covariate_shift):
        if isinstance(design, Design):
            x = transposed(design.matrix[..., : len(sample.places), 1:])
            ratio = _variances(x, odds) / _variances(x, 1.0 * trial)
            within = np.abs(np.log(ratio)) < _MARGIN * np.log(WIDEST_RATIO)
            found = found | ~within.all(axis=-1)
    return found


def _variances(x: Floats, weights: Floats) -> Floats:
    weights = weights / weights.sum(axis=-1, keepdims=True)
    squares = np.square(x - times(x, weights)[..., None])
    return times(squares, weights) / (1 - np.square(weights).sum(-1, keepdims=True))
