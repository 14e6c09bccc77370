"""Restore the decimals of short numbers, so that 6.7 passes `x >= 6.7`."""

import numpy as np

from ecborrow._core.arrays import Floats

# What the zero of a SAS transport file turns into in some programs, pandas among them.
XPT_ZERO = 16.0**-65


def from_rounded(values: np.ndarray, most_digits: int | None = None) -> Floats:
    """A float of 2 or 4 bytes is the decimal that it prints as, in a CSV file too.

    If any value needs more than `most_digits`, all are left as they are.
    """
    distinct, places = np.unique(values, return_inverse=True)
    decimals = []
    for value in distinct:
        decimals.append(decimal := float(str(value)))
        if most_digits and abs(float(f"{decimal:.{most_digits}g}") - decimal) > 0:
            return values.astype(float)
    return np.array(decimals)[places]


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
