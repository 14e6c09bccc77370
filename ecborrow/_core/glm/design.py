"""A design matrix."""

from dataclasses import dataclass, replace

import numpy as np

from ecborrow._core.arrays import Floats, Ints, take_rows


@dataclass(frozen=True)
class Design:
    """A column-major design matrix whose first column is the intercept.

    The other columns have had `centre` subtracted, so that a distant origin costs
    no precision.
    """

    matrix: Floats
    centre: Floats
    names: tuple[str, ...]
    offset: Floats | None = None

    @classmethod
    def centred(
        cls, matrix: Floats, names: tuple[str, ...], offset: Floats | None = None
    ) -> "Design":
        """Take ownership of `matrix`, and centre it in place."""
        centre = matrix.mean(axis=0)
        centre[0] = 0
        matrix -= centre
        return cls(matrix, centre, names, offset)

    @classmethod
    def intercept_only(cls, n_rows: int) -> "Design":
        return cls(np.ones((n_rows, 1)), np.zeros(1), ("Intercept",))

    def take(self, rows: Ints) -> "Design":
        offset = None if self.offset is None else self.offset[rows]
        return replace(self, matrix=take_rows(self.matrix, rows), offset=offset)

    def with_column(self, at: int, values: Floats) -> "Design":
        matrix, centre = self.matrix.copy(order="K"), self.centre.copy()
        centre[at] = values.mean()
        matrix[:, at] = values - centre[at]
        return replace(self, matrix=matrix, centre=centre)
