"""Small positive definite systems, one or a stack. A failure is NaN, not an error."""

import numpy as np
from scipy.linalg import lapack

from ecborrow._core.arrays import Floats, transposed


def inverse_root(matrix: Floats) -> Floats:
    """The upper triangular T that makes T' matrix T the identity."""
    if matrix.ndim == 2:
        factor, failed = lapack.dpotrf(matrix)
        return np.full_like(matrix, np.nan) if failed else lapack.dtrtri(factor)[0]
    try:
        return transposed(np.linalg.inv(np.linalg.cholesky(matrix)))
    except np.linalg.LinAlgError:  # which does not say where
        return np.array(list(map(inverse_root, matrix)))


def solve(matrix: Floats, vector: Floats) -> Floats:
    if matrix.ndim == 2:
        _, solution, failed = lapack.dposv(matrix, vector.T)
        return np.full_like(vector, np.nan) if failed else solution.T
    try:
        return np.linalg.solve(matrix, vector[..., None])[..., 0]
    except np.linalg.LinAlgError:
        return np.array(list(map(solve, matrix, vector)))
