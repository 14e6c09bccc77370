"""The analysed values, joined from those of each group."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ecborrow._core.arrays import Floats
from ecborrow._core.nuisance import Estimated, Nuisance
from ecborrow._core.places import Place, Places
from ecborrow._shared.caution import Caution


class Fits(dict[Place, Any]):
    """Each group's model, of whatever type its endpoint fits."""

    def __init__(self, places: Places) -> None:
        self.places, self.rows = places, places.groups

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.places,), None, None, iter(self.items())


class GroupValues(NamedTuple):
    """`values` has one for each of the group's rows.

    `parents` are what they were estimated from, each with the values' derivative in it
    over all rows; with none, they count as data. `leverage` takes every row's leverage
    in an estimator's own model, and raises that of this group's rows in place.
    """

    values: Floats
    parents: tuple[tuple[Estimated, Floats | float], ...] = ()
    leverage: Callable[[Floats], None] | None = None
    cautions: tuple[Caution, ...] = ()


@dataclass(frozen=True)
class Values(Nuisance):
    leverages: tuple[Callable[[Floats], None], ...] = ()
    cautions: tuple[Caution, ...] = ()

    @classmethod
    def of(cls, groups: Mapping[Place, GroupValues], places: Places) -> Self:
        values = np.zeros(len(places))
        for group, predicted in groups.items():
            values[places.groups[group]] = predicted.values
        # Arms that share a model repeat its cautions.
        cautions = dict.fromkeys(c for one in groups.values() for c in one.cautions)
        return cls(
            values,
            tuple(parent for one in groups.values() for parent in one.parents),
            tuple(one.leverage for one in groups.values() if one.leverage),
            tuple(cautions),
        )

    @property
    def are_data(self) -> bool:
        """If so, a batch of replicates needs nothing but their numbers."""
        return not (self.parents or self.leverages or self.cautions)

    def leverage(self, fitted: Floats) -> Floats:
        """The rows' leverage, from that in an estimator's own model of the values."""
        raised = fitted.copy() if self.leverages else fitted
        for raise_group in self.leverages:
            raise_group(raised)
        return raised
