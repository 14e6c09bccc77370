"""Spline bases that span what R's `bs` and `ns` do, without an intercept."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from ecborrow._core.arrays import Floats


def b_spline(
    x: Floats,
    df: int | None,
    knots: Sequence[float] | None,
    degree: int,
    boundary: Sequence[float] | None,
) -> Floats:
    """Beyond the boundary, the end polynomials carry on."""
    from scipy.interpolate import BSpline  # slow to import, and seldom needed

    sequence = _knot_sequence(x, df, degree, knots, degree, boundary)
    return BSpline(sequence, np.eye(len(sequence) - degree - 1)[:, 1:], degree)(x)


def natural_spline(
    x: Floats,
    df: int | None,
    knots: Sequence[float] | None,
    boundary: Sequence[float] | None,
) -> Floats:
    """Cubic splines with no curvature at the boundary, and straight beyond it."""
    from scipy.interpolate import BSpline

    sequence = _knot_sequence(x, df, 1, knots, 3, boundary)
    cubic = BSpline(sequence, np.eye(len(sequence) - 4)[:, 1:], 3)
    ends = sequence[[0, -1]]
    curvature = cubic(ends, nu=2)
    straight_ends = null_space(curvature / np.abs(curvature).max(axis=1)[:, None])
    inside = np.clip(x, *ends)
    values = cubic(inside) + (x - inside)[:, None] * cubic(inside, nu=1)
    return values @ straight_ends


def _knot_sequence(
    x: Floats,
    df: int | None,
    least_df: int,
    knots: Sequence[float] | None,
    degree: int,
    boundary: Sequence[float] | None,
) -> Floats:
    low, high = (x.min(), x.max()) if boundary is None else sorted(boundary)
    if knots is not None:
        interior = np.sort(np.atleast_1d(np.asarray(knots, dtype=float)))
        if df not in (None, least_df + len(interior)):
            raise ValueError("df and knots disagree; give only one of them")
    elif df is not None and df < least_df:
        raise ValueError(f"df must be at least {least_df}")
    else:
        shares = np.linspace(0, 1, (df or least_df) - least_df + 2)[1:-1]
        interior = np.quantile(x[(low <= x) & (x <= high)], shares)
    if low == high or not ((low < interior) & (interior < high)).all():
        raise ValueError(
            f"its knots must lie strictly between {low:g} and {high:g}; lower df, "
            "or give other knots"
        )
    return np.r_[[low] * (degree + 1), interior, [high] * (degree + 1)]
