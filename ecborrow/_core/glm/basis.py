"""Scale and rank: an orthonormal basis of a design over the rows of one fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ecborrow._core.arrays import Floats, Ints, blocks, take_rows
from ecborrow._core.glm.design import Design

# A column is redundant when what it adds is this small beside its own spread ...
_COLLINEAR = 1e-7
# ... or is within the rounding error of its values.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Basis:
    """`columns` is orthonormal, and equals the design's rows times `transform`."""

    columns: Floats
    transform: Floats
    redundant: tuple[int, ...]


def orthonormal_basis(design: Design, rows: Ints) -> Basis:
    """Of collinear columns, the later ones are called redundant."""
    columns = take_rows(design.matrix, rows)
    width = columns.shape[1]
    factor = triangular_factor(columns)
    spread = np.sqrt(np.square(factor[1:]).sum(axis=0))
    size = np.abs(factor[0]) + np.abs(design.centre) * np.sqrt(len(rows))
    negligible = _COLLINEAR * spread + _ROUNDING * size

    if (np.abs(factor.diagonal()) > negligible).all():
        kept = list(range(width))
    else:
        kept = _independent_columns(factor, negligible)
        factor = triangular_factor(factor[:, kept])
    transform = np.zeros((width, len(kept)))
    transform[kept] = lapack.dtrtri(factor)[0]

    for block in blocks(len(rows)):
        columns[block, : len(kept)] = (transform.T @ columns[block].T).T
    redundant = tuple(sorted(set(range(width)).difference(kept)))
    return Basis(columns[:, : len(kept)], transform, redundant)


def triangular_factor(matrix: Floats) -> Floats:
    """The square R of a QR decomposition, built a block of rows at a time."""
    width = matrix.shape[1]
    factor = np.zeros((width, width))
    for block in blocks(len(matrix)):
        stacked = np.concatenate([factor.T, matrix[block].T], axis=1).T
        # Below the diagonal the reflectors are zero, as `factor` is triangular.
        factor = lapack.dgeqrf(stacked, overwrite_a=True)[0][:width]
    return factor


def _independent_columns(factor: Floats, negligible: Floats) -> list[int]:
    kept: list[int] = []
    found = np.zeros_like(factor)
    for at, column in enumerate(factor.T):
        span = found[: len(kept)]
        for _ in range(2):  # a second projection removes the first one's rounding
            column = column - (span @ column) @ span
        length = np.linalg.norm(column)
        if length > negligible[at]:
            found[len(kept)] = column / length
            kept.append(at)
    return kept


def least_varying(
    basis: Basis, design: Design, rows: Ints, wider: Sequence[Ints]
) -> Basis:
    """Settle the coefficients that `rows` leave open.

    Of those that fit `rows` equally well, take the ones whose linear predictor
    varies least over each of the nested sets in `wider`, in turn. Unlike dropping
    a column, this does not depend on how the design is coded.
    """
    transform, rank = basis.transform, basis.transform.shape[1]
    for outer_rows in wider:
        outer = orthonormal_basis(design, outer_rows).transform
        if outer.shape[1] > rank:
            seen = triangular_factor(take_rows(design.matrix, rows) @ outer)
            free = outer @ np.linalg.svd(seen)[2][rank:].T
            matrix = take_rows(design.matrix, outer_rows)
            moves = matrix @ free
            moves -= moves.mean(axis=0)
            overlap = np.linalg.solve(moves.T @ moves, moves.T @ matrix @ transform)
            transform = transform - free @ overlap
        rows, rank = outer_rows, outer.shape[1]
    return replace(basis, transform=transform)
