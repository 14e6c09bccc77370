"""Each patient's outcome at one visit: as observed, or as their group predicts it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecborrow._core.arrays import Floats
from ecborrow._core.glm.families import GAUSSIAN, Family
from ecborrow._core.imputation.group import Incomplete, Prediction
from ecborrow._core.imputation.normal import conditional_means
from ecborrow._core.imputation.regression import predictions
from ecborrow._core.nuisance import Nuisance
from ecborrow._core.places import Places


@dataclass(frozen=True, kw_only=True)
class Completed(Nuisance):
    """`groups` are those that lack some outcome, each with what it predicts."""

    places: Places
    groups: tuple[tuple[Incomplete, Prediction], ...]

    def leverage(self, fitted: Floats) -> Floats:
        """h + min(1, 2m) · max(0, h′ − h), for an observed trial row.

        h′ is its leverage in the imputation model, and m its arm's missing share.
        """
        raised = fitted.copy()
        for group, own in self._in_trial:
            rows, share = group.observed, len(group.missing) / len(group.rows)
            raised[rows] += min(1, 2 * share) * np.maximum(0, own - fitted[rows])
        return raised

    @cached_property
    def _in_trial(self) -> list[tuple[Incomplete, Floats]]:
        trial = self.places.trial
        return [(g, found.leverage()) for g, found in self.groups if trial[g.rows[0]]]


def completed(
    y: Floats,
    groups: Iterable[Incomplete],
    places: Places,
    family: Family,
    shift: Floats | None,
) -> Completed:
    """`shift` is added to the imputed values, on the link scale."""
    values, fitted = y.copy(), []
    for group in groups:
        if not len(missing := group.missing):
            continue
        if family is GAUSSIAN:
            found = conditional_means(group)
        else:
            found = predictions(group, family)
        eta = found.eta if shift is None else found.eta + shift[missing]
        values[missing] = family.mean(eta)
        fitted.append((group, found))
    slope = 1.0 if family is GAUSSIAN else family.variance(values)
    # An exact fit adds no influence, but its values are still not to be taken as data.
    parents = tuple((found.fit or Nuisance(values), slope) for _, found in fitted)
    return Completed(values, parents, places=places, groups=tuple(fitted))
