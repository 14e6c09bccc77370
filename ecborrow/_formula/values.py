"""What formulas compute on: columns that are 64-bit floats or factors."""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints, Mask

Column: TypeAlias = Floats | pd.Categorical


def is_missing(column: Column) -> Mask:
    return column.codes < 0 if isinstance(column, pd.Categorical) else np.isnan(column)


@dataclass(frozen=True)
class Columns:
    """Typed copies of the columns in use. Those named in `finite` need no check.

    `unfilled` has the columns whose blanks were filled in, as they were given.
    """

    by_name: dict[str, Column]
    n_rows: int
    finite: frozenset[str] = frozenset()
    unfilled: dict[str, Column] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Column:
        return self.by_name[name]

    def take(self, rows: Ints) -> "Columns":
        taken = {name: column[rows] for name, column in self.by_name.items()}
        unfilled = {name: column[rows] for name, column in self.unfilled.items()}
        return Columns(taken, len(rows), self.finite, unfilled)
