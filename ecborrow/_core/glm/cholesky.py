"""Small positive definite systems, one or a stack. A failure is NaN, not an error."""

import numpy as np
from scipy.linalg import lapack

from ecborrow._core.arrays import Floats


def inverse_root(matrix: Floats) -> Floats:
    """The upper triangular T that makes T' matrix T the identity."""
    if matrix.ndim > 2:
        return np.array(list(map(inverse_root, matrix)))
    factor, failed = lapack.dpotrf(matrix)
    if failed:
        return np.full_like(matrix, np.nan)
    return np.ascontiguousarray(lapack.dtrtri(factor)[0])  # as in a stack


def solve(matrix: Floats, vector: Floats) -> Floats:
    if matrix.ndim > 2:
        return np.array(list(map(solve, matrix, vector)))
    _, solution, failed = lapack.dposv(matrix, vector)
    return np.full_like(vector, np.nan) if failed else solution
