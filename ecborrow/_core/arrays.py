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

ABSENT = -1
# Small enough that a block of a design matrix stays in the processor's cache.
BLOCK_ROWS = 4096


def blocks(n_rows: int) -> Iterator[slice]:
    """Cut the rows into blocks, so that no temporary is as large as the matrix."""
    return (slice(at, at + BLOCK_ROWS) for at in range(0, n_rows, BLOCK_ROWS))


def positions(group: Mask) -> Ints:
    """The rows of a group: one line for all replicates, or else a line for each.

    A line with fewer rows than the longest ends in `ABSENT`.
    """
    if (group := shared(group)).ndim == 1:
        return group.nonzero()[0]
    sizes = group.sum(axis=-1, keepdims=True)
    rows = np.full((len(group), sizes.max()), ABSENT)
    rows[np.arange(rows.shape[-1]) < sizes] = np.flatnonzero(group) % group.shape[-1]
    return rows


def shared(values: NDArray[Any]) -> NDArray[Any]:
    """One line, if every replicate has the same."""
    return values[0] if values.ndim > 1 and (values == values[0]).all() else values


def gather(values: Floats, rows: Ints) -> Floats:
    """The values at these `positions`, and 0 where they are absent."""
    if rows.ndim == 1:
        return values.take(rows, axis=-1)
    return _gather_lines(values[None], rows)[0]


def scatter(values: Floats, rows: Ints, n_rows: int) -> Floats:
    """Undo `gather`, with 0 in all other rows."""
    if rows.ndim == 1:
        whole = np.zeros((*values.shape[:-1], n_rows))
        whole.T[rows] = values.T
        return whole
    whole = np.zeros((len(rows), n_rows + 1))  # the last takes what is absent
    whole[np.arange(len(rows))[:, None], rows] = values
    return whole[:, :-1]


def take_rows(matrix: Floats, rows: Ints) -> Floats:
    """`gather` for a matrix. Both are column-major, with replicates in a column."""
    if matrix.ndim == 2 and rows.ndim == 1:
        return matrix.T.take(rows, axis=1).T
    columns = matrix.T if matrix.ndim == 2 else matrix.transpose(2, 0, 1)
    taken = columns.take(rows, -1) if rows.ndim == 1 else _gather_lines(columns, rows)
    return taken.transpose(1, 2, 0)


def _gather_lines(columns: Floats, rows: Ints) -> Floats:
    starts = columns.shape[-1] * np.arange(len(rows))[:, None] * (columns.ndim > 2)
    taken = columns.reshape(len(columns), -1).take(rows + starts, axis=1)
    if (absent := rows == ABSENT).any():
        taken[:, absent] = 0
    return taken


def every(flags: Any) -> bool:
    """`flags.all()`, without the overhead that a small study would feel."""
    return np.count_nonzero(flags) == flags.size if flags.ndim else bool(flags)


def dot(left: Floats, right: Floats) -> Floats:
    """Σ left · right over the rows, which leaves a last axis of length 1."""
    if left.ndim == right.ndim == 1:  # the same sum, with less overhead
        return left.dot(right)[None]
    return (left[..., None, :] @ right[..., None])[..., 0]


def times(matrix: Floats, vector: Floats) -> Floats:
    if vector.ndim == 1:
        return matrix @ vector
    if matrix.ndim == 2:
        return vector @ matrix.T
    return (matrix @ vector[..., None])[..., 0]


def at_peak(values: Floats, weights: Floats | Mask) -> Floats:
    """The value of the heaviest row. Measured from it, a constant's mean is exact."""
    if weights.ndim == 1:
        return values[..., weights.argmax(), None]
    values, weights = np.broadcast_arrays(values, weights)
    return np.take_along_axis(values, weights.argmax(-1)[..., None], -1)


def count(rows: Mask) -> Floats:
    """How many rows, with a last axis of length 1."""
    if rows.ndim == 1:  # several times quicker than a sum
        return np.array([np.count_nonzero(rows)], dtype=float)
    return rows.sum(axis=-1, keepdims=True, dtype=float)


def transposed(matrix: Floats) -> Floats:
    return matrix.swapaxes(-1, -2)
