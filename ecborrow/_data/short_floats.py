"""Restore the decimals of short numbers, so that 6.7 passes `x >= 6.7`."""

import numpy as np

from ecborrow._core.arrays import Floats


def from_rounded(values: np.ndarray) -> Floats:
    """A float of 2 or 4 bytes is the decimal that it prints as, in a CSV file too."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.array([float(str(value)) for value in distinct])[places]


def from_truncated(values: Floats, n_bytes: int, *, is_ibm: bool) -> Floats:
    """SAS keeps a double's first bytes: IBM's kind in xpt, and IEEE's in sas7bdat."""
    sizes = np.abs(values)
    exponent = np.frexp(sizes)[1]
    if is_ibm:  # a byte for the sign and a power of 16
        step = 2.0 ** (4 * np.ceil(exponent / 4) - 8 * (n_bytes - 1))
    else:
        step = 2.0 ** (exponent - (8 * n_bytes - 11))
    with np.errstate(all="ignore"):
        # With this many places, at most one decimal is cut down to each value.
        scale = 10 ** np.floor(-np.log10(step))
        decimals = np.rint((sizes + step / 2) * scale) / scale
        fits = (step < 1) & (sizes <= decimals) & (decimals < sizes + step)
    return np.where(fits, np.copysign(decimals, values), values)
