"""Published control arms, pooled into a forecast E of this trial's control mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ecborrow._core import arm_means
from ecborrow._core.arrays import Floats, Mask, at_peak, count, dot, times, transposed
from ecborrow._core.contrasts import with_effects
from ecborrow._core.estimands import CONTROL_MEAN
from ecborrow._core.estimate import Estimate
from ecborrow._core.sample import Sample
from ecborrow._core.shrinkage.one_source import Discrepancy
from ecborrow._core.sources.base import Outcomes, Source, Trial
from ecborrow._core.strata import stratified
from ecborrow._core.summaries import Summaries

ASSUMED = (
    "the studies measured the same outcome in the same way, and this trial's true "
    "control mean differs from theirs no more than theirs differ from each other"
)
# Covariates with less of the trial's variance than this are constant in its controls.
_COLLINEAR = 1e-10
# A regression that fits perfectly would leave every study an infinite weight.
_LEAST_UNEXPLAINED = 1e-12
_MOST_STEPS = 50


class Regression(NamedTuple):
    """Least squares of the analysed value on the covariates, in the control arm.

    `projection` turns values into slopes, and `unexplained` is the residual mean square
    over the values' variance, or 1 if that is less.
    """

    slopes: Floats
    projection: Floats
    residuals: Floats
    unexplained: Floats
    exists: Mask

    @classmethod
    def of(cls, y: Floats, z: Floats, controls: Mask) -> "Regression":
        """`z` has a line for each covariate, centred on the trial's mean."""
        size, inside, width = count(controls), 1.0 * controls, z.shape[-2]
        y = y - at_peak(y, controls)
        y = inside * (y - dot(inside, y) / size)
        scale = np.sqrt(dot(z, z))
        scale = np.where(scale > 0, scale, 1)
        z = (z - times(z, inside / size)[..., None]) / scale * inside[..., None, :]
        gram, freedom = z @ transposed(z), size - 1 - width
        least = np.linalg.eigvalsh(gram).min(axis=-1, initial=1)
        exists = (least > _COLLINEAR) & (freedom[..., 0] > 0)
        gram = np.where(exists[..., None, None], gram, np.eye(width))
        projection = np.linalg.solve(gram, z) * exists[..., None, None]
        slopes = times(projection, y)
        residuals = y - times(transposed(z), slopes)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = dot(residuals, residuals) / freedom / (dot(y, y) / (size - 1))
        ratio = np.where(exists[..., None], np.fmin(1, ratio), 1)
        return cls(
            slopes / scale[..., 0],
            projection / scale,
            residuals,
            np.maximum(ratio, _LEAST_UNEXPLAINED),
            exists | (width == 0),
        )


def paule_mandel(means: Floats, variances: Floats) -> Floats:
    """The τ² at which Cochran's Q equals its degrees of freedom, or 0 if Q is below.

    1 / Q is concave in τ², so Newton's steps on it rise from 0 straight to the root.
    """
    between, freedom = np.zeros((*means.shape[:-1], 1)), means.shape[-1] - 1
    for _ in range(_MOST_STEPS):
        weights = 1 / (variances + between)
        shares = weights / weights.sum(axis=-1, keepdims=True)
        terms = weights * np.square(means - dot(shares, means))
        q = terms.sum(axis=-1, keepdims=True)
        if not (is_above := q > freedom * (1 + 1e-13)).any():
            break
        slope = np.where(is_above, dot(weights, terms), 1)
        between = between + is_above * (q / freedom - 1) * q / slope
    return between


def pool(
    means: Floats, variances: Floats, heterogeneity: float | None
) -> tuple[Floats, Floats, Floats]:
    """The weights, τ, and the standard deviation of a new study's true mean about E."""
    if heterogeneity is None:
        between = paule_mandel(means, variances)
    else:
        between = np.full((*means.shape[:-1], 1), heterogeneity**2)
    precision = 1 / (variances + between)
    total = precision.sum(axis=-1, keepdims=True)
    spread = np.sqrt(between + 1 / total)
    return precision / total, np.sqrt(between[..., 0]), spread[..., 0]


@dataclass(frozen=True)
class PublishedStudies(Source):
    """`means` and `variances` are the studies' at the trial's covariate means.

    `forecast` is E, less any supposed drift. Its error is the studies' own, of standard
    deviation `spread`, plus the trial rows' `influence`. The weights are held fixed.
    """

    own_rows = 1

    summaries: Summaries
    regression: Regression
    means: Floats
    variances: Floats
    weights: Floats
    heterogeneity: Floats
    forecast: Floats
    spread: Floats
    influence: Floats

    @classmethod
    def fit(
        cls, sample: Sample, outcomes: Outcomes, earlier: Sequence[Any]
    ) -> Sequence["PublishedStudies"]:
        return [cls.of(sample)]

    @classmethod
    def of(cls, sample: Sample) -> "PublishedStudies":
        given, y = sample.published, sample.value
        assert given is not None
        z = transposed(given.covariates.matrix)[..., 1:, :]
        centre = z.mean(axis=-1)
        z = z - centre[..., None]
        regression = Regression.of(y.values, z, sample.arm_rows[CONTROL_MEAN])
        gaps = centre[..., None, :] - given.covariate_means
        means = given.means + times(gaps, regression.slopes)
        variances = given.variances * regression.unexplained
        weights, heterogeneity, spread = pool(means, variances, given.heterogeneity)

        # E's derivative in each control's value, through the slopes.
        gap = times(transposed(gaps), weights)
        gradient = times(transposed(regression.projection), gap)
        influence = gradient * regression.residuals
        influence += times(transposed(z), regression.slopes) / len(sample.places)
        y.add_influence(gradient, influence)
        return cls(
            summaries=given,
            regression=regression,
            means=means,
            variances=variances,
            weights=weights,
            heterogeneity=heterogeneity,
            forecast=dot(weights, means)[..., 0] + given.error * spread - sample.drift,
            spread=spread,
            influence=influence,
        )

    @property
    def std_err(self) -> Floats:
        """Of the forecast, from the studies and the trial together."""
        return np.sqrt(self.spread**2 + np.square(self.influence).sum(axis=-1))

    @property
    def is_in_range(self) -> Mask:
        low, high = self.summaries.low, self.summaries.high
        return (self.forecast > low) & (self.forecast < high)

    @property
    def irregular(self) -> Mask:
        return ~(self.regression.exists & self.is_in_range) | self.summaries.is_constant

    @property
    def is_usable(self) -> bool:
        return not self.irregular.all()

    def size(self, sample: Sample) -> float:
        total = self.summaries.sizes.sum()
        return total if np.isnan(total) else int(total)

    def assumptions(self) -> dict[str, list[str]]:
        return {"Studies": [f"Assumes that {ASSUMED}."]}

    def discrepancy(self, trial: Trial) -> Discrepancy:
        """`trial_only` with E for its control mean, less the baseline."""
        alone = arm_means.trial_only(trial.sample, trial.outcomes)
        solutions = {mean: alone[mean] for mean in alone.estimands}
        solutions[CONTROL_MEAN] = self.forecast, self.influence
        moved = stratified(Estimate.of(solutions, alone.leverage), trial.sample)
        moved = moved.widened(len(trial.sample.places) + self.own_rows)
        moved.influence[-1, ..., -1] = self.spread
        offered = Discrepancy.between(
            trial.baseline, with_effects(moved, trial.contrast)
        )
        return offered._replace(augmented=None)
