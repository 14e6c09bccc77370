"""Where each test stopped, and what the trial had used by then."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.sequential.schedule import Schedule
from ecborrow._inference.looks import EFFICACY, FUTILITY, NOT_SIGNIFICANT

# In the place of a decision. A look that was not taken has an empty one.
FAILED = "failed"
USED = ("patients", "events", "duration")
REASONS = {
    "efficacy": EFFICACY,
    "futility": FUTILITY,
    "not_significant": NOT_SIGNIFICANT,
}


def looks_notes(schedule: Schedule | None) -> list[str]:
    if schedule is None:
        return []
    text = (
        "Each estimator stops by its own test, and its estimate and interval are those "
        "of the look at which it stopped."
    )
    if schedule.futility:
        text += (
            " The rule for futility is not binding, so a type I error ignores it. All "
            "other figures obey it."
        )
    return [text]


def have_stopped(decisions: Any, ignores_futility: bool = False) -> Any:
    ends = (decisions == EFFICACY) | (decisions == NOT_SIGNIFICANT)
    return ends | (decisions == FAILED) | ((decisions == FUTILITY) > ignores_futility)


@dataclass(frozen=True)
class Stops:
    """`decisions` is by look, test and replicate.

    `used` has each of `USED` by look and replicate, or only the first if the outcome
    is no survival time. The rule for futility is not binding, so a type I error
    `ignores_futility`; all else here obeys it.
    """

    tests: Sequence[str]
    decisions: Any
    used: Floats
    ignores_futility: bool

    @cached_property
    def look(self) -> Ints:
        """By test and replicate, counting from 0."""
        return have_stopped(self.decisions).argmax(axis=0)

    def _decided(self, look: Ints) -> Any:
        return np.take_along_axis(self.decisions, look[None], axis=0)[0]

    @cached_property
    def rejects(self) -> Floats:
        ends = have_stopped(self.decisions, self.ignores_futility)
        return 1.0 * (self._decided(ends.argmax(axis=0)) == EFFICACY)

    def at_stop(self, test: str, by_look: Floats) -> Floats:
        """The first two axes of `by_look` are the looks and the replicates."""
        look = self.look[self.tests.index(test)]
        return by_look[look, np.arange(len(look))]

    def expected(self, test: str) -> dict[str, float]:
        """Over the replicates that could be fitted."""
        used = self.at_stop(test, self.used.transpose(1, 2, 0)).T
        return {f"mean_{name}": mean for name, mean in _means(used).items()}

    def table(self, tests: Sequence[str]) -> pd.DataFrame:
        """The chance of each kind of stop, and the means of those who take the look."""
        decided, rows = self._decided(self.look), {}
        for test in tests:
            at = self.tests.index(test)
            for look in range(len(self.decisions)):
                here = decided[at][self.look[at] == look]
                row = {
                    name: np.count_nonzero(here == reason) / len(decided[at])
                    for name, reason in REASONS.items()
                }
                used = self.used[:, look, self.look[at] >= look]
                rows[test, look + 1] = row | _means(used)
        table = pd.DataFrame.from_dict(rows, orient="index")
        return table.rename_axis(["estimator", "look"])


def _means(used: Floats) -> dict[str, float]:
    """Of each of `USED`, over the replicates that have it."""
    with np.errstate(invalid="ignore"):
        means = np.nansum(used, axis=1) / np.count_nonzero(~np.isnan(used), axis=1)
    return dict(zip(USED, means, strict=False))
