"""What formulas compute on: columns that are 64-bit floats or factors."""

from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from ecborrow._core.arrays import Floats, Ints

Column: TypeAlias = Floats | pd.Categorical


@dataclass(frozen=True)
class Columns:
    """Typed copies of the columns in use."""

    columns: dict[str, Column]
    n_rows: int

    def take(self, rows: Ints) -> "Columns":
        return Columns({name: c[rows] for name, c in self.columns.items()}, len(rows))
