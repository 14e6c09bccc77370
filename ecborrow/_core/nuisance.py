"""Estimated quantities that an estimator leans on, and their part in its variance.

An estimator hands each nuisance its derivative in that nuisance's values. The
nuisance follows the chain rule back to the rows that it was estimated from, and
adds what it finds to the influence. The result is the full sandwich of the stacked
equations, with no stacked parameter vector.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask, count


class Estimated(Protocol):
    def add_influence(self, gradient: Floats, influence: Floats) -> None: ...


@dataclass(frozen=True)
class Share:
    """The share of rows in `part` among those in `whole`, which contains it."""

    value: Floats
    influence: Floats

    @classmethod
    def of(cls, part: Mask, whole: Mask) -> "Share":
        size = count(whole)
        value = count(part) / size
        return cls(value, (part - value * whole) / size)

    def add_influence(self, gradient: Floats, influence: Floats) -> None:
        added = gradient.sum(axis=-1, keepdims=True) * self.influence
        influence[..., : added.shape[-1]] += added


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
            is_same = isinstance(derivative, float) and derivative == 1
            parent.add_influence(
                gradient if is_same else gradient * derivative, influence
            )


class Stacked(NamedTuple):
    """One nuisance for the primary rows, and another for some later `rows`."""

    primary: Nuisance
    later: Nuisance
    rows: Ints

    def add_influence(self, gradient: Floats, influence: Floats) -> None:
        n_primary, of_later = len(self.primary.values), np.zeros(len(self.rows))
        self.primary.add_influence(gradient[:n_primary], influence)
        self.later.add_influence(gradient[self.rows], of_later)
        influence[self.rows] += of_later
