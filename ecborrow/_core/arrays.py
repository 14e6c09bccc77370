"""Array types, and row access that stays cheap on tall matrices.

Rows run along a vector's last axis. The equations leave any axes before it alone, so
that replicates can pass through them side by side.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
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


def dot(left: Floats, right: Floats) -> Floats:
    """Σ left · right over the rows, which leaves a last axis of length 1."""
    return (left[..., None, :] @ right[..., None])[..., 0]


def times(matrix: Floats, vector: Floats) -> Floats:
    return (matrix @ vector[..., None])[..., 0]


def at_peak(values: Floats, weights: Floats | Mask) -> Floats:
    """The value of the heaviest row. Measured from it, a constant's mean is exact."""
    if values.ndim == weights.ndim == 1:
        return values[weights.argmax(), None]
    values, weights = np.broadcast_arrays(values, weights)
    return np.take_along_axis(values, weights.argmax(-1)[..., None], -1)


def count(rows: Mask) -> Floats:
    """How many rows, with a last axis of length 1."""
    if rows.ndim == 1:  # several times quicker than a sum
        return np.array([np.count_nonzero(rows)], dtype=float)
    return rows.sum(axis=-1, keepdims=True, dtype=float)
