"""Where a simulated power curve reaches the power wanted."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

# Wide enough that the rise in power between two sizes stands out from the noise.
_STEP = math.sqrt(2)


class Crossing(NamedTuple):
    size: int
    mcse: float


def ladder(smallest: int, largest: int) -> list[int]:
    """Sizes in a constant ratio, from one end to the other."""
    steps = math.ceil(math.log(largest / smallest, _STEP) - 1e-9)
    return sorted({round(size) for size in np.geomspace(smallest, largest, steps + 1)})


def crossing(
    sizes: ArrayLike, powers: ArrayLike, wanted: float, reps: int
) -> Crossing | None:
    """The last rise through `wanted`, or None if the curve ends below it.

    A z test's Φ⁻¹(power) is linear in √n, so interpolate on those scales. The Monte
    Carlo error is the delta method's, from two independent runs; it is NaN where
    even the smallest size has the power.
    """
    sizes, powers = np.asarray(sizes), np.asarray(powers, dtype=float)
    if powers[-1] < wanted:
        return None
    if not (underpowered := np.flatnonzero(powers < wanted)).size:
        return Crossing(int(sizes[0]), math.nan)
    pair = slice(underpowered[-1], underpowered[-1] + 2)
    # A power of 0 or 1 has no probit; move it half a replicate inwards.
    edge = min(0.5 / reps, wanted / 2, (1 - wanted) / 2)
    p = np.clip(powers[pair], edge, 1 - edge)
    z, (low, high) = ndtri(p), np.sqrt(sizes[pair])
    fraction = (ndtri(wanted) - z[0]) / (z[1] - z[0])
    root = low + fraction * (high - low)

    z_errors = np.sqrt(p * (1 - p) / reps * 2 * np.pi) * np.exp(z**2 / 2)
    error = (
        math.hypot(*(z_errors * (1 - fraction, fraction)))
        * (high - low)
        / (z[1] - z[0])
    )
    return Crossing(math.ceil(root**2 - 1e-9), float(2 * root * error))
