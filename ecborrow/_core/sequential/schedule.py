"""The planned looks, and how much of the error has been spent by each."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ecborrow._core.arrays import Floats
from ecborrow._shared.checks import check_count, is_huge, is_number
from ecborrow.errors import EcborrowError

OBRIEN_FLEMING, POCOCK = "obrien_fleming", "pocock"
MOST_LOOKS = 20


@dataclass(frozen=True)
class Schedule:
    """`Looks` documents the fields."""

    fractions: tuple[float, ...]
    size: int
    spending: str | float = OBRIEN_FLEMING
    futility: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        fractions = _numbers("fractions", self.fractions)
        rising = all(a < b for a, b in pairwise((0, *fractions)))
        if not (rising and fractions and abs(fractions[-1] - 1) < 1e-9):
            raise EcborrowError(
                "fractions are the shares of the final count at each look, so they "
                f"must rise from above 0 to 1, as in [0.5, 1], not {self.fractions!r}."
            )
        if len(fractions) > MOST_LOOKS:
            raise EcborrowError(f"There can be at most {MOST_LOOKS} looks. Use fewer.")
        object.__setattr__(self, "fractions", (*fractions[:-1], 1.0))
        check_count("size", self.size, len(fractions))
        object.__setattr__(self, "size", int(self.size))
        is_power = is_number(self.spending) and 0 < self.spending < 100  # type: ignore[operator]
        if not is_power and not (
            isinstance(self.spending, str) and self.spending in (OBRIEN_FLEMING, POCOCK)
        ):
            raise EcborrowError(
                f"spending must be {OBRIEN_FLEMING!r}, {POCOCK!r} or a positive power "
                f"of the time, such as 2, not {self.spending!r}."
            )
        if self.futility is not None:
            futility = _numbers("futility", self.futility)
            if len(futility) != len(fractions) - 1 or np.inf in futility:
                raise EcborrowError(
                    f"futility needs a z for each look but the last, so "
                    f"{len(fractions) - 1} in all. Give -math.inf for a look that has "
                    "no such rule."
                )
            object.__setattr__(self, "futility", futility or None)

    def spent(self, level: float, times: Floats) -> Floats:
        """Of a one-sided `level`, by these times (Lan and DeMets 1983)."""
        if self.spending == OBRIEN_FLEMING:
            return 2 * ndtr(ndtri(level / 2) / np.sqrt(times))
        if self.spending == POCOCK:
            return level * np.log1p((np.e - 1) * times)
        return level * times ** float(self.spending)

    def times(self, counts: Floats) -> Floats:
        """Of the looks so far, a line each. The last planned one has a time of 1."""
        times = np.minimum(np.divide(counts, self.size), 1.0)
        times[len(self.fractions) - 1 :] = 1
        return times

    def futility_at(self, look: int) -> float:
        """The z below which stopping is advised, counting from 1; −∞ with no rule."""
        rules = self.futility or ()
        return rules[look - 1] if look <= len(rules) else -np.inf

    @property
    def counts(self) -> list[int]:
        """The planned count at each look."""
        return [int(np.ceil(share * self.size - 1e-9)) for share in self.fractions]


def _numbers(name: str, given: Any) -> tuple[float, ...]:
    values: list[Any] = (
        list(given) if isinstance(given, list | tuple | np.ndarray) else [None]
    )
    if not all(is_number(x) and not is_huge(x) and x == x for x in values):
        raise EcborrowError(f"{name} must be a list of numbers, not {given!r}.")
    return tuple(map(float, values))
