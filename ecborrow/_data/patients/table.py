"""The table with a row for each patient, which every kind of input becomes."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints, Mask
from ecborrow._core.places import Places
from ecborrow._data.patients.column_rules import ColumnRule
from ecborrow._data.subsets.selection import Selection
from ecborrow._formula.values import Columns


class Identities(NamedTuple):
    """By key, each patient's label in the frame's index, ID and source.

    `sources` are kept only where there are several external ones.
    """

    labels: pd.Index
    ids: pd.api.extensions.ExtensionArray | None
    sources: pd.api.extensions.ExtensionArray | None


@dataclass(frozen=True)
class PatientTable:
    """It shares no memory with the user's frame.

    `keys` number the patients that `selection` kept, in order of appearance, and
    `places` has their sources and arms. `rules` say what each column's blanks mean.

    `blanks` marks, by key, the blank cells of each column that is not all finite
    numbers, and `filled` counts the trial's that were filled in. `excluded` has the
    places of the patients who were left out, by reason. For long data, `visit_rows`
    has the place of each row. `onsets` has each intercurrent event's first visit.
    """

    keys: Ints
    places: Places
    strata: Ints | None
    columns: Columns
    rules: dict[str, ColumnRule]
    blanks: dict[str, Mask]
    filled: dict[str, int]
    selection: Selection
    identities: Identities
    excluded: dict[str, Places] = field(default_factory=dict)
    visit_rows: Places | None = None
    onsets: Ints | None = None

    def __len__(self) -> int:
        return len(self.keys)

    def was_blank(self, name: str) -> Mask:
        """Whether or not it has been filled in since."""
        if name not in self.blanks:
            return np.zeros(len(self), dtype=bool)
        return self.blanks[name][self.keys]

    def without(self, unwanted: Mask, reason: str) -> "PatientTable":
        if not unwanted.any():
            return self
        kept = np.flatnonzero(~unwanted)
        return replace(
            self,
            keys=self.keys[kept],
            places=self.places[kept],
            strata=None if self.strata is None else self.strata[kept],
            columns=self.columns.take(kept),
            onsets=None if self.onsets is None else self.onsets[kept],
            excluded=self.excluded | {reason: self.places[unwanted]},
        )
