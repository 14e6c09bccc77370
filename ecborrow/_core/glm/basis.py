"""Scale and rank: an orthonormal basis of a design over the rows of one fit."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ecborrow._core.arrays import (
    BLOCK_ROWS,
    Floats,
    Ints,
    Mask,
    blocks,
    dot,
    every,
    take_rows,
    transposed,
)
from ecborrow._core.glm.cholesky import inverse_root
from ecborrow._core.glm.design import Design

# A column is redundant when what it adds is this small beside its own spread ...
_COLLINEAR = 1e-7
# ... or is within the rounding error of its values.
_ROUNDING = 1e-13
_WIDE = 32
# Within this condition number, cross products give a basis orthonormal to 1e-10.
_WELL_CONDITIONED = 1e3


class Basis(NamedTuple):
    """`columns` is orthonormal, and equals the design's rows times `transform`."""

    columns: Floats
    transform: Floats
    redundant: tuple[int, ...]


def quick_basis(design: Design, rows: Ints) -> tuple[Basis, Mask]:
    """From the cross products, and whether the columns are far from collinear.

    Where they are not the basis is 0, and only `orthonormal_basis` can tell the rank.
    """
    columns = take_rows(design.matrix, rows)
    with np.errstate(all="ignore"):
        products = cross_products(columns)
        transform = inverse_root(products)
        # Rounding and underflow limit a column's precision, so count them too.
        rounding = np.square(design.centre * (_ROUNDING / _COLLINEAR)) + 1e-200
        squares = products.diagonal(0, -2, -1) + rows.shape[-1] * rounding
        condition = dot(squares, np.add.reduce(np.square(transform), axis=-1))
    if not every(well_conditioned := condition[..., 0] < _WELL_CONDITIONED**2):
        transform[~well_conditioned] = 0
    return Basis(_transformed(columns, transform), transform, ()), well_conditioned


def cross_products(columns: Floats, weight: Floats | None = None) -> Floats:
    """Σ weight x x', over the rows."""
    transpose = transposed(columns)
    if columns.shape[-2] <= BLOCK_ROWS and columns.shape[-1] >= _WIDE:
        # A matrix times its own transpose takes half the work of any other product.
        transpose = (
            transpose if weight is None else transpose * np.sqrt(weight)[..., None, :]
        )
        return transpose @ transposed(transpose)
    if columns.shape[-2] <= BLOCK_ROWS:
        # Without the copy, numpy picks a routine that is slower on so few columns.
        return (
            transpose.copy("K") if weight is None else transpose * weight[..., None, :]
        ) @ columns
    return reduce(
        np.add,
        (
            cross_products(
                columns[..., b, :], None if weight is None else weight[..., b]
            )
            for b in blocks(columns.shape[-2])
        ),
    )


def _transformed(columns: Floats, transform: Floats) -> Floats:
    """Tall columns are overwritten, a block at a time."""
    if columns.shape[-2] <= BLOCK_ROWS:
        return transposed(transposed(transform) @ transposed(columns))
    rank = transform.shape[-1]
    for block in blocks(columns.shape[-2]):
        columns[..., block, :rank] = _transformed(columns[..., block, :], transform)
    return columns[..., :rank]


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

    redundant = tuple(sorted(set(range(width)).difference(kept)))
    return Basis(_transformed(columns, transform), transform, redundant)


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
    orthonormal = np.zeros_like(factor)
    for at, column in enumerate(factor.T):
        span = orthonormal[: len(kept)]
        for _ in range(2):  # a second projection removes the first one's rounding
            column = column - (span @ column) @ span
        length = np.linalg.norm(column)
        if length > negligible[at]:
            orthonormal[len(kept)] = column / length
            kept.append(at)
    return kept


def least_varying(
    basis: Basis, design: Design, rows: Ints, wider: Sequence[Ints]
) -> Basis:
    """Choose the coefficients that `rows` do not identify.

    Of those that fit `rows` equally well, take the ones whose linear predictor
    varies least over each of the nested sets in `wider`, in turn. Unlike dropping
    a column, this does not depend on how the design is coded.
    """
    transform, rank = basis.transform, basis.transform.shape[1]
    for outer_rows in wider:
        outer = orthonormal_basis(design, outer_rows).transform
        if outer.shape[1] > rank:
            factor = triangular_factor(take_rows(design.matrix, rows) @ outer)
            null_space = outer @ np.linalg.svd(factor)[2][rank:].T
            matrix = take_rows(design.matrix, outer_rows)
            changes = matrix @ null_space
            changes -= changes.mean(axis=0)
            overlap = np.linalg.solve(
                changes.T @ changes, changes.T @ matrix @ transform
            )
            transform = transform - null_space @ overlap
        rows, rank = outer_rows, outer.shape[1]
    return basis._replace(transform=transform)
