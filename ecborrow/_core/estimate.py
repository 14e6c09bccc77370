"""Labelled values with their influence: what every step takes and returns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ecborrow._core.arrays import Floats, dot
from ecborrow._core.estimands import Estimand

LEVERAGE_CAP = 0.75

Solution = tuple[Floats, Floats]
"""One value and its influence."""


@dataclass(frozen=True)
class Estimate:
    """Values whose errors are, to first order, the sums of their influence.

    `influence` has a line for each estimand and an entry for each primary row, then
    each validation row, then any that a source has of its own. `leverage` has the same
    entries; it matters only when a variance is reported, so that no value depends on
    `cov_type`.
    """

    estimands: tuple[Estimand, ...]
    values: Floats
    influence: Floats
    leverage: Floats

    @classmethod
    def of(cls, solutions: Mapping[Estimand, Solution], leverage: Floats) -> "Estimate":
        values, influence = zip(*solutions.values(), strict=True)
        return cls(tuple(solutions), np.array(values), np.array(influence), leverage)

    def __getitem__(self, estimand: Estimand) -> Solution:
        at = self.estimands.index(estimand)
        return self.values[at], self.influence[at]

    def select(self, estimands: Iterable[Estimand]) -> "Estimate":
        return Estimate.of({one: self[one] for one in estimands}, self.leverage)

    def widened(self, width: int) -> "Estimate":
        """With further entries up to `width`, which have no influence or leverage."""

        def padded(lines: Floats) -> Floats:
            zeros = np.zeros((*lines.shape[:-1], width - lines.shape[-1]))
            return np.concatenate([lines, zeros], axis=-1)

        return replace(
            self, influence=padded(self.influence), leverage=padded(self.leverage)
        )

    def inflated(self, cov_type: str) -> Floats:
        """The influence times 1 (HC0), (1 − h)^(−1/2) (HC2) or 1 / (1 − h) (HC3)."""
        return self.influence / self._deflation(cov_type)

    def _deflation(self, cov_type: str) -> Floats | float:
        if cov_type == "HC0":
            return 1.0
        kept = 1 - np.minimum(self.leverage, LEVERAGE_CAP)
        return np.sqrt(kept) if cov_type == "HC2" else kept

    def covariance(self, cov_type: str) -> Floats:
        influence = self.inflated(cov_type)
        return influence @ influence.T

    def std_err(self, cov_type: str) -> Floats:
        deflation = self._deflation(cov_type)
        lines = (line / deflation for line in self.influence)  # one at a time
        return np.sqrt([dot(line, line)[..., 0] for line in lines])
