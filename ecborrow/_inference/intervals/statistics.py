"""What every test statistic provides, and Wald's."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ecborrow._core.arrays import Floats


class Statistic(Protocol):
    """Each array has a line for each estimand, and perhaps an entry a replicate."""

    @property
    def estimate(self) -> Floats: ...

    @property
    def std_err(self) -> Floats: ...

    def z(self, null: Floats) -> Floats:
        """Standard normal if `null` is the truth; NaN where there is no test."""

    def bound(self, q: ArrayLike) -> Floats:
        """The null at which z is q: a lower bound if q > 0, and an upper if q < 0."""


@dataclass(frozen=True)
class Wald:
    """z = (estimate − null) / its standard error."""

    estimate: Floats
    std_err: Floats

    def z(self, null: Floats) -> Floats:
        return (self.estimate - null) / np.where(self.std_err, self.std_err, np.nan)

    def bound(self, q: ArrayLike) -> Floats:
        return self.estimate - np.where(self.std_err, q, 0) * self.std_err


def normal_pvalue(z: ArrayLike, alternative: str = "two-sided") -> Floats:
    if alternative == "two-sided":
        return 2 * ndtr(-np.abs(z))
    return ndtr(np.negative(z) if alternative == "larger" else z)
