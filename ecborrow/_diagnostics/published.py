"""What published studies amount to beside the trial, and what looks wrong in them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats, Mask, count, dot
from ecborrow._core.endpoints.base import Variance
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.sample import Sample
from ecborrow._core.sources.published import PublishedStudies
from ecborrow._data.options.published import study_names
from ecborrow._data.study import Study
from ecborrow._inference.borrowed import patients_worth
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import listing

# Two trials' standard deviations seldom differ by more than this factor.
_FAR = 3
# A rate's precision grows with the time at risk, which may differ by this factor.
_LONGER = 10
# No published arm is smaller than this.
_FEWEST_PATIENTS = 4


class Pooling(NamedTuple):
    """`studies` has a row for each. `adjusted` is at the trial's covariate means.

    `std_err` is the forecast's, and it is as precise as `patients_worth` controls.
    """

    studies: pd.DataFrame
    slopes: dict[str, float]
    heterogeneity: float
    is_heterogeneity_given: bool
    forecast: float
    std_err: float
    patients_worth: float
    is_usable: bool
    mean_range: tuple[float, float]

    @classmethod
    def of(cls, study: Study, fit: PublishedStudies) -> "Pooling":
        assert study.spec.published is not None
        given, index = fit.summaries, study_names(study.spec.published)
        columns = {"n": given.sizes, "mean": given.means}
        columns |= {"adjusted": fit.means, "std_err": np.sqrt(fit.variances)}
        slopes = fit.regression.slopes.tolist()
        return cls(
            studies=pd.DataFrame(
                columns | {"weight": fit.weights}, pd.Index(index, name="study")
            ),
            slopes=dict(zip(given.covariates.names[1:], slopes, strict=True)),
            heterogeneity=float(fit.heterogeneity),
            is_heterogeneity_given=given.heterogeneity is not None,
            forecast=float(fit.forecast),
            std_err=float(fit.std_err),
            patients_worth=patients_worth(study.sample, fit) if fit.is_usable else 0.0,
            is_usable=fit.is_usable,
            mean_range=(given.low, given.high),
        )

    def intervals(self, alpha: float) -> Floats:
        """Each study's mean and normal limits, within range; then the forecast's."""
        means = np.r_[self.studies["adjusted"], self.forecast]
        std_errs = np.r_[self.studies["std_err"], self.std_err]
        reach = Hypothesis(alpha).critical_value * std_errs
        return np.c_[means, np.c_[means - reach, means + reach].clip(*self.mean_range)]


class Doubts(NamedTuple):
    """Each has an entry for each study; `outside` has one for each covariate too."""

    too_wide: Mask
    too_narrow: Mask
    outside: Mask


def doubts(sample: Sample) -> Doubts:
    """A study's spread is set against the trial's, and its covariates likewise."""
    given = sample.published
    assert given is not None
    if sample.endpoint.variance is Variance.CHANCE:  # a small trial may have no events
        variance = np.array([given.means.mean() * (1 - given.means.mean())])
    else:
        y, squares = sample.value.values, np.zeros(1)
        for rows in sample.arm_rows.values():
            residuals = rows * (y - dot(1.0 * rows, y) / count(rows))
            squares = squares + dot(residuals, residuals)
        variance = squares / (len(sample.places) - len(sample.arm_rows))
    with np.errstate(divide="ignore", invalid="ignore"):
        implied_size = np.where(variance > 0, variance / given.variances, np.nan)
    # An SD in the place of a standard error implies one patient, however few there are.
    fewest = np.fmin(_FEWEST_PATIENTS, given.sizes / _FEWEST_PATIENTS)
    # Only a study that gives an sd can have put its standard error there.
    factor = _FAR**2 * np.where(
        sample.endpoint.has_exposure & ~given.gives_sd, _LONGER, 1
    )
    is_too_small = implied_size < np.fmax(fewest, given.sizes / factor)
    z = given.covariates.matrix[..., 1:]
    outside = (given.covariate_means < z.min(axis=-2, keepdims=True)) | (
        given.covariate_means > z.max(axis=-2, keepdims=True)
    )
    return Doubts(is_too_small, implied_size > given.sizes * factor, outside)


def published_cautions(study: Study, analysis: Analysis) -> Iterator[Caution]:
    if (fit := analysis.models.published) is None or study.spec.published is None:
        return
    names, doubtful = np.array(study_names(study.spec.published)), doubts(study.sample)
    if doubtful.too_wide.any():
        text = (
            f"The published mean of {listing(names[doubtful.too_wide])} is far less "
            "precise than the trial's spread suggests. Check the units, and that no "
            "standard deviation is given as std_err: an SD goes in sd, with n."
        )
        yield Caution("study_too_wide", text)
    if doubtful.too_narrow.any():
        text = (
            f"The published mean of {listing(names[doubtful.too_narrow])} is far more "
            "precise than the trial's spread suggests, and may get too much weight. "
            "Check the units, and that no standard error is given as sd."
            + " Longer follow-up may explain it."
            * study.sample.endpoint.has_exposure
        )
        yield Caution("study_too_narrow", text)
    covariates = fit.summaries.covariates.names[1:]
    for covariate, outside in zip(covariates, doubtful.outside.T, strict=True):
        if outside.any():
            text = (
                f"The mean '{covariate}' of {listing(names[outside])} is outside the "
                "trial's whole range, so adjusting for it is an extrapolation. Check "
                "that the units are the same."
            )
            yield Caution("study_extrapolated", text, covariate)
    if why := _why_unused(fit, analysis):
        yield Caution("studies_unused", why)


def _why_unused(fit: PublishedStudies, analysis: Analysis) -> str:
    given, result = fit.summaries, "so nothing is borrowed from them"
    if given.is_constant:
        which = "only events" if given.means.any() else "no events"
        return f"The published studies have {which} and so no variance, {result}."
    if not fit.regression.exists:
        return (
            f"The trial's control arm cannot estimate the slopes on "
            f"{listing(given.covariates.names[1:])}: it is too small, or they are "
            f"constant or collinear there. The studies cannot be adjusted, {result}. "
            "Remove some of those columns from them."
        )
    forecast = f"The published studies forecast a control mean of {fit.forecast:.4g}"
    if not fit.is_in_range:
        return f"{forecast}, which is outside this outcome's range, {result}."
    if np.isnan(analysis.contrast.within(fit.forecast)):
        return (
            f"{forecast}, which has no {analysis.contrast.title}, so nothing is "
            "borrowed for the effect."
        )
    return ""
