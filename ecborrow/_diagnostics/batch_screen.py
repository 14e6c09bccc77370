"""Which regular replicates of a batch `fit_cautions` might have something to say of.

The screen is wider than the cautions. A replicate that it catches is fitted alone.
"""

import numpy as np

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats, Mask, count, times, transposed
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import POISSON
from ecborrow._core.places import CONTROL
from ecborrow._data.checks.sizes import ROWS_PER_COEFFICIENT
from ecborrow._diagnostics.fit_cautions import ABSURD, largest_prediction, ruled_out
from ecborrow._diagnostics.published import doubts
from ecborrow._diagnostics.spread import WIDEST_RATIO

_MARGIN = 0.999


def may_earn_cautions(analysis: Analysis) -> Mask:
    doubtful = np.zeros(analysis.shrunk.values.shape[1:], dtype=bool)
    for screen in (_small_source, _absurd_prediction, _unequal_spread, _doubtful_study):
        doubtful |= screen(analysis)
    for rows in ruled_out(analysis.sample).values():
        doubtful |= rows.any(axis=-1)
    return doubtful


def _doubtful_study(analysis: Analysis) -> Mask | bool:
    if (studies := analysis.models.published) is None:
        return False
    too_wide, too_narrow, outside = doubts(analysis.sample)
    has_no_contrast = np.isnan(analysis.contrast.within(studies.forecast))
    return (too_wide | too_narrow | outside.any(axis=-1)).any(axis=-1) | has_no_contrast


def _small_source(analysis: Analysis) -> Mask:
    sample, small = analysis.sample, np.zeros((), dtype=bool)
    places = sample.validation.places if sample.validation else sample.places
    for source in analysis.models.weighted_sources:
        for shift, trial in (
            (source.k, places.trial),
            (source.rho, places.in_arm(CONTROL)),
        ):
            if shift is not None and shift.fit is not None:
                fewer = np.minimum(count(trial), count(places.external))[..., 0]
                small = small | (fewer < ROWS_PER_COEFFICIENT * shift.fit.rank)
    return small


def _absurd_prediction(analysis: Analysis) -> Mask | bool:
    if analysis.sample.family is not POISSON:
        return False
    models = analysis.models.outcomes.values()
    largest = np.max([largest_prediction(analysis, model) for model in models], axis=0)
    return largest > _MARGIN * ABSURD * analysis.sample.value.values.max(axis=-1)


def _unequal_spread(analysis: Analysis) -> Mask | bool:
    sample, pooled = analysis.sample, analysis.models.pooled
    if sample.family.is_linear or analysis.augments_control_only or pooled is None:
        return False
    trial, k = sample.places.trial, pooled.k.probability.values
    odds = np.where(trial, 0, k / (1 - k))
    unequal: Mask | bool = False
    for design in (sample.outcome, sample.covariate_shift):
        if isinstance(design, Design):
            x = transposed(design.matrix[..., : len(sample.places), 1:])
            ratio = _variances(x, odds) / _variances(x, 1.0 * trial)
            within = np.abs(np.log(ratio)) < _MARGIN * np.log(WIDEST_RATIO)
            unequal = unequal | ~within.all(axis=-1)
    return unequal


def _variances(x: Floats, weights: Floats) -> Floats:
    weights = weights / weights.sum(axis=-1, keepdims=True)
    squares = np.square(x - times(x, weights)[..., None])
    return times(squares, weights) / (1 - np.square(weights).sum(-1, keepdims=True))
