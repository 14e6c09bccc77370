"""The one rule that turns an estimate into an interval and a p-value."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimate import Estimate
from ecborrow._core.estimators import SHRINKAGE
from ecborrow._core.hypothesis import Hypothesis


@dataclass(frozen=True)
class Wald:
    """Against the normal: an effect is tested against the null, a mean against 0."""

    estimands: tuple[Estimand, ...]
    estimate: Floats
    std_err: Floats
    hypothesis: Hypothesis

    @classmethod
    def of(cls, found: Estimate, cov_type: str, hypothesis: Hypothesis) -> Self:
        return cls(found.estimands, found.values, found.std_err(cov_type), hypothesis)

    @property
    def z(self) -> Floats:
        """NaN where the standard error is 0, as there is then no test."""
        null = [self.hypothesis.null * one.is_effect for one in self.estimands]
        return (self.estimate.T - null).T / np.where(self.std_err, self.std_err, np.nan)

    def limits(self) -> dict[str, Floats]:
        reach = self.hypothesis.critical_value * self.std_err
        return self.hypothesis.interval(self.estimate - reach, self.estimate + reach)

    def pvalue(self) -> Floats:
        return normal_pvalue(self.z, self.hypothesis.alternative)

    def rejects(self) -> Mask:
        return self.pvalue() < self.hypothesis.alpha

    def columns(self) -> dict[str, Floats]:
        numbers = {"estimate": self.estimate, "std_err": self.std_err}
        return numbers | self.limits() | {"z": self.z, "pvalue": self.pvalue()}


def infer(
    analysis: Analysis,
    hypothesis: Hypothesis,
    estimator: str = SHRINKAGE,
    only: Estimand | None = None,
) -> Wald:
    """Results, tables, sensitivity analyses and simulations all ask here."""
    found = analysis.estimates[estimator]
    found = found if only is None else found.select([only])
    return Wald.of(found, analysis.options.cov_type, hypothesis)


def normal_pvalue(z: ArrayLike, alternative: str = "two-sided") -> Floats:
    if alternative == "two-sided":
        return 2 * ndtr(-np.abs(z))
    return ndtr(np.negative(z) if alternative == "larger" else z)
