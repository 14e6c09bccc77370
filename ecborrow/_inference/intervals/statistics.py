"""What every test statistic provides, and Wald's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ecborrow._core.arrays import Floats, Mask


class Statistic(Protocol):
    """Each array has a line for each estimand, and perhaps an entry a replicate."""

    @property
    def estimate(self) -> Floats: ...

    @property
    def std_err(self) -> Floats: ...

    @property
    def has_test(self) -> Mask: ...

    def z(self, null: Floats) -> Floats:
        """Standard normal if `null` is the truth; NaN where there is no test."""

    def bound(self, q: ArrayLike) -> Floats:
        """The null at which z is q: a lower bound if q > 0, and an upper if q < 0.

        `q` may have axes before the estimands', for several bounds at once.
        """


@dataclass(frozen=True)
class Wald:
    """z = (estimate − null) / its standard error."""

    estimate: Floats
    std_err: Floats

    @property
    def has_test(self) -> Mask:
        return self.std_err > 0

    def z(self, null: Floats) -> Floats:
        return (self.estimate - null) / np.where(self.std_err, self.std_err, np.nan)

    def bound(self, q: ArrayLike) -> Floats:
        return self.estimate - np.where(self.std_err, q, 0) * self.std_err


class Joined:
    """Statistics of successive estimands, as one."""

    def __init__(self, parts: Sequence[Statistic]) -> None:
        self._parts = parts
        self.estimate = np.concatenate([part.estimate for part in parts])
        self.std_err = np.concatenate([part.std_err for part in parts])
        self.has_test = np.concatenate([part.has_test for part in parts])

    def z(self, null: Floats) -> Floats:
        return np.concatenate([part.z(at) for part, at in self._split(null)])

    def bound(self, q: ArrayLike) -> Floats:
        bounds = [part.bound(at) for part, at in self._split(q)]
        return np.concatenate(bounds, axis=-self.estimate.ndim)

    def _split(self, values: ArrayLike) -> Iterator[tuple[Statistic, Floats]]:
        whole = np.broadcast_arrays(values, self.estimate)[0]
        ends = np.cumsum([len(part.estimate) for part in self._parts])[:-1]
        return zip(self._parts, np.split(whole, ends, -self.estimate.ndim), strict=True)


def normal_pvalue(z: ArrayLike, alternative: str = "two-sided") -> Floats:
    if alternative == "two-sided":
        return 2 * ndtr(-np.abs(z))
    return ndtr(np.negative(z) if alternative == "larger" else z)
