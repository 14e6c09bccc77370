"""A design matrix."""

from dataclasses import dataclass, replace

import numpy as np

from ecborrow._core.arrays import Floats, Ints, gather, take_rows, times


@dataclass(frozen=True)
class Design:
    """A column-major design matrix whose first column is the intercept.

    The other columns have had `centre` subtracted, so that a large mean costs
    no precision. A batch has a matrix for each replicate, on a leading axis.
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
        centre = matrix.sum(axis=-2) / matrix.shape[-2]
        centre[..., 0] = 0
        matrix -= centre[..., None, :]
        return cls(matrix, centre, names, offset)

    @classmethod
    def intercept_only(cls, n_rows: int) -> "Design":
        return cls(np.ones((n_rows, 1)), np.zeros(1), ("Intercept",))

    def take(self, rows: Ints) -> "Design":
        offset = None if self.offset is None else gather(self.offset, rows)
        return replace(self, matrix=take_rows(self.matrix, rows), offset=offset)

    def with_column(self, at: int, values: Floats) -> "Design":
        batch_shape, (n_rows, width) = values.shape[:-1], self.matrix.shape[-2:]
        matrix = np.moveaxis(np.empty((width, *batch_shape, n_rows)), 0, -1)
        centre = np.empty((*batch_shape, width))
        matrix[:], centre[:] = self.matrix, self.centre
        centre[..., at] = values.mean(axis=-1)
        matrix[..., at] = values - centre[..., at, None]
        return replace(self, matrix=matrix, centre=centre)

    def moved(self, at: int, change: Floats) -> "Design":
        """With `change` added to one column, which keeps its centre."""
        matrix = self.matrix.copy(order="K")
        matrix[:, at] += change
        return replace(self, matrix=matrix)

    def predictor(self, coefficients: Floats) -> Floats:
        eta = times(self.matrix, coefficients)
        return eta if self.offset is None else eta + self.offset

    def followed_by(self, name: str, values: Floats) -> "Design":
        centre = np.r_[self.centre, values.mean()]
        matrix = np.asfortranarray(np.c_[self.matrix, values - centre[-1]])
        return Design(matrix, centre, (*self.names, name), self.offset)

    def first(self, width: int) -> "Design":
        """Its first columns, in the same memory."""
        return replace(
            self,
            matrix=self.matrix[..., :width],
            centre=self.centre[..., :width],
            names=self.names[:width],
        )
