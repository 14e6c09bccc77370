"""A complete outcome: one number a patient, which is the analysed value itself."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.endpoints.base import Endpoint
from ecborrow._core.endpoints.observed import Observed, Part, Request
from ecborrow._core.endpoints.values import Fits, GroupValues, Values
from ecborrow._core.glm.families import BINOMIAL, FAMILIES, POISSON, Family
from ecborrow._core.places import Place, Places
from ecborrow._shared.labels import label
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError


@dataclass(frozen=True)
class Complete(Endpoint):
    is_observed = True
    count_is_information = True

    y: Floats

    @classmethod
    def claims(cls, request: Request) -> bool:
        return True

    @classmethod
    def read(cls, observed: Observed) -> Self:
        (part,), family = observed.parts, FAMILIES[observed.options["family"]]
        check_outcome(part, family)
        return cls(part.name, family, without_noise(part.numbers, observed.places))

    def predict(self, group: Place, fits: Fits) -> GroupValues:
        return GroupValues(self.y[fits.rows[group]])

    # No group is needed, which makes these three much quicker.

    def values(self, places: Places) -> Values:
        return Values(self.y)

    def resampled_values(self, rows: Ints, places: Places) -> Floats:
        return self.y[rows]

    def shuffled_values(self, arms: Ints, places: Places) -> Floats:
        return self.y

    def support(self, rows: Mask) -> dict[str, float]:
        return event_support(self.y[rows], self.family)

    def counts(self, rows: Mask) -> dict[str, float]:
        if self.family is not BINOMIAL:
            return {}
        return {"patients": int(rows.sum()), "events": int(self.y[rows].sum())}


def event_support(y: Floats, family: Family) -> dict[str, float]:
    if family is BINOMIAL:
        return {"event": y.sum(), "non-event": len(y) - y.sum()}
    if family is POISSON:
        return {"event": max(y.sum(), int((y > 0).sum()))}  # y may be a rate
    return {}


def check_outcome(part: Part, family: Family) -> None:
    name, y = part.name, part.numbers
    if part.levels:
        raise DataError(
            f"The outcome '{name}' holds labels ({listing(part.levels)}), not numbers. "
            "For a binary outcome, say which of them is the event: write "
            f'I({name} == "...") with its label.'
        )
    if family is BINOMIAL and not ((y == 0) | (y == 1)).all():
        levels = [label(value) for value in np.unique(y)]
        test = "== ..." if len(levels) <= 2 else "> 0"
        raise DataError(
            f"A binomial outcome must be 0/1 or boolean, but '{name}' has "
            f"{listing(levels, quote=False)}. Name the event on the left side, as in "
            f'I({name} {test}), or I({name} == "yes") for labels.'
        )
    if family is POISSON and (negative := np.count_nonzero(y < 0)):
        raise DataError(
            f"A poisson outcome is a count, but '{name}' is negative in "
            f"{counted(negative, 'row')}. Correct those values, or use "
            "family='gaussian'."
        )
    if not 1e-140 < (size := np.abs(y).max() or 1) < 1e140:
        raise DataError(
            f"The outcome '{name}' is of size {size:.0e}, so its variance cannot be "
            "computed. Rescale it."
        )


def without_noise(y: Floats, places: Places) -> Floats:
    """Make exactly constant an arm that is so but for rounding, as `a - b` may be."""
    for rows in map(places.in_arm, range(places.arm.max() + 1)):
        arm = y[rows]
        if len(arm) and 0 < arm.max() - arm.min() <= 1e-13 * abs(arm[0]):
            y = np.where(rows, np.median(arm), y)
    return y
