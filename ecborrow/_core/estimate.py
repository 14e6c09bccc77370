"""Labelled values with their influence: what every step takes and returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecborrow._core.arrays import Floats

_LEVERAGE_CAP = 0.75

Solution = tuple[float, Floats]
"""One value and its influence."""


@dataclass(frozen=True)
class Estimate:
    """Values whose errors are, to first order, the sums of their influence.

    `influence` has a line for each label and an entry for each primary row, then
    each validation row. `leverage` has the same entries; it matters only when a
    variance is reported, so that no value depends on `cov_type`.
    """

    labels: tuple[str, ...]
    values: Floats
    influence: Floats
    leverage: Floats

    @classmethod
    def of(
        cls, labels: Sequence[str], solutions: Sequence[Solution], leverage: Floats
    ) -> "Estimate":
        values, influence = zip(*solutions, strict=True)
        return cls(tuple(labels), np.array(values), np.array(influence), leverage)

    def __getitem__(self, label: str) -> Solution:
        at = self.labels.index(label)
        return float(self.values[at]), self.influence[at]

    def select(self, labels: Sequence[str]) -> "Estimate":
        return Estimate.of(labels, [self[label] for label in labels], self.leverage)

    def inflated(self, cov_type: str) -> Floats:
        """The influence times 1 (HC0), (1 − h)^(−1/2) (HC2) or 1 / (1 − h) (HC3)."""
        if cov_type == "HC0":
            return self.influence
        kept = 1 - np.minimum(self.leverage, _LEVERAGE_CAP)
        return self.influence / (np.sqrt(kept) if cov_type == "HC2" else kept)

    def covariance(self, cov_type: str) -> Floats:
        influence = self.inflated(cov_type)
        return influence @ influence.T

    def std_err(self, cov_type: str) -> Floats:
        return np.sqrt(self.covariance(cov_type).diagonal())
