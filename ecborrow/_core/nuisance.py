"""Estimated quantities that an estimator leans on, and their part in its variance.

An estimator hands each nuisance its derivative in that nuisance's values. The
nuisance follows the chain rule back to the rows that it was estimated from, and
adds what it finds to the influence. The result is the full sandwich of the stacked
equations, with no stacked parameter vector.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ecborrow._core.arrays import Floats, Mask


class Estimated(Protocol):
    def add_influence(self, gradient: Floats, influence: Floats) -> None: ...


@dataclass(frozen=True)
class Share:
    """The share of rows in `part` among those in `whole`, which contains it."""

    value: float
    influence: Floats

    @classmethod
    def of(cls, part: Mask, whole: Mask) -> "Share":
        count = np.count_nonzero(whole)
        value = np.count_nonzero(part) / count
        return cls(value, (part - value * whole) / count)

    def add_influence(self, gradient: Floats, influence: Floats) -> None:
        influence[: len(self.influence)] += gradient.sum() * self.influence


@dataclass(frozen=True)
class Nuisance:
    """A value for each primary row, with its derivative in each thing it rests on."""

    values: Floats
    parents: tuple[tuple[Estimated, Floats | float], ...] = ()

    @classmethod
    def fixed(cls, values: Floats | Mask) -> "Nuisance":
        return cls(np.asarray(values, dtype=float))

    def add_influence(self, gradient: Floats, influence: Floats) -> None:
        for parent, derivative in self.parents:
            parent.add_influence(gradient * derivative, influence)
