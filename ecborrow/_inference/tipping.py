"""The supposed amount, nearest 0, at which an interval's conclusion changes."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from ecborrow._core.arrays import Floats
from ecborrow._inference.intervals.rules import Intervals
from ecborrow.errors import FitError


def nearest_change(
    interval_at: Callable[[float], Intervals],
    sizes: Floats,
    tolerance: float,
    may_fail: Callable[[float], bool],
) -> tuple[float, bool]:
    """Search outwards through `sizes`, which start at 0, on both sides at once.

    The amount is infinite if there is none. A side ends where its refit fails, if it
    `may_fail` there; the flag says that one did.
    """
    start = interval_at(0.0)
    side = start.conclusions().item()

    def clearance(amount: float) -> float:
        """Of the end that excludes the null now, if one does."""
        lower, upper = interval_at(amount).limits().values()
        return start.hypothesis.clearance(lower.item(), upper.item(), side)

    signs, excludes = [1, -1], clearance(0.0) > 0
    for near, far in pairwise(sizes):
        roots = []
        for sign in [*signs]:
            try:
                if (clearance(sign * far) > 0) != excludes:
                    ends = sign * near, sign * far
                    roots.append(brentq(clearance, *ends, xtol=tolerance * far))
            except FitError:
                if not may_fail(sign * far):
                    raise
                signs.remove(sign)
        if roots:
            return float(min(roots, key=abs)), len(signs) < 2
    return np.inf, len(signs) < 2
