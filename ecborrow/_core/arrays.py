"""Array types, and row access that stays cheap on tall matrices."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]

# Small enough that a block of a design matrix stays in the processor's cache.
_BLOCK_ROWS = 4096


def blocks(n_rows: int) -> Iterator[slice]:
    """Cut the rows into blocks, so that no temporary is as large as the matrix."""
    return (slice(at, at + _BLOCK_ROWS) for at in range(0, n_rows, _BLOCK_ROWS))


def take_rows(matrix: Floats, rows: Ints) -> Floats:
    """Copy rows of a column-major matrix into a column-major matrix."""
    return matrix.T.take(rows, axis=1).T
