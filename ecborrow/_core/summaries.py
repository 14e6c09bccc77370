"""Published control arms as arrays, beside the trial's values of their covariates."""

from dataclasses import dataclass, replace

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.glm.design import Design


@dataclass(frozen=True)
class Summaries:
    """The first five have an entry for each study. A size that is not given is NaN.

    `covariates` are not centred, and `covariate_means` has a column for each but the
    intercept. A mean must lie between `low` and `high`. `is_constant` says that no
    patient had the event, or that all did. `error` is a resample's, in standard
    deviations of the forecast.
    """

    sizes: Floats
    means: Floats
    variances: Floats
    gives_sd: Mask
    covariate_means: Floats
    covariates: Design
    heterogeneity: float | None
    low: float
    high: float
    is_constant: bool
    error: Floats | float = 0.0

    def take(self, rows: Ints) -> "Summaries":
        return replace(self, covariates=self.covariates.take(rows))
