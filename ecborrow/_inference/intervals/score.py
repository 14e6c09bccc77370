"""The score statistic, corrected for skewness, and its bounds.

It takes the variance at the value under test, where Wald's takes it at the estimate.
With a score S, its variance V and A = (its third cumulant) / (6 V^1.5),

    T = S / √V + A        z = 2 T / (1 + √max(0, 1 + 4 A T)).

For two proportions this is the interval of Gart and Nam (1988, Biometrics 44, 323-338;
1990, Biometrics 46, 637-643).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln, ndtri_exp, stdtr

from ecborrow._core.arrays import Floats, Mask, every

_MOST_STEPS = 200
_SETTLED = 1e-10  # in z, or relative to the distance from the estimate
# A ratio e^25 times the estimate is as good as infinite, and still computes well.
FARTHEST_LOG_RATIO = 25.0


@dataclass(frozen=True)
class Score:
    """`parts` gives S, V and the third cumulant at a null, which lies within `ends`.

    A search starts at a distance of `scale`, and gives up `farthest` from the estimate.
    With `degrees` of freedom, z is referred to Student's t. Where it has no test, the
    bounds are the estimate.
    """

    estimate: Floats
    std_err: Floats
    has_test: Mask
    parts: Callable[[Floats], tuple[Floats, Floats, Floats]]
    scale: Floats
    ends: tuple[float, float] = (-np.inf, np.inf)
    farthest: float = np.inf
    degrees: Floats | None = None

    def z(self, null: Floats) -> Floats:
        """Near the estimate z need not be monotone, so there it is a straight line."""
        centre, (low, high) = self._centre, self.ends
        side = np.where(null < centre, 1.0, -1.0)
        distance = np.abs(null - centre)
        to_one = np.abs(self.bound(side) - centre)
        with np.errstate(all="ignore"):
            near = np.where(distance > 0, distance / to_one, 0)
            far = side * self._z(centre - side * np.minimum(distance, self.farthest))
        z = side * np.where(distance > to_one, far, near)
        z = np.where((null < low) | (null > high), side * np.inf, z)
        return np.where(self.has_test, z, np.nan)

    def bound(self, q: ArrayLike) -> Floats:
        """The first null, going out from the estimate, at which z is q."""
        centre, side, size = self._centre, np.where(np.less(q, 0), -1.0, 1.0), np.abs(q)
        end = np.where(side > 0, *self.ends)
        with np.errstate(all="ignore"):
            distance = _first_crossing(
                lambda distance: side * self._z(centre - side * distance),
                np.maximum(size, 1),
                self.scale,
                np.where(
                    self.has_test, np.minimum(np.abs(end - centre), self.farthest), 0
                ),
            )
            bound = np.where(np.isinf(distance), end, centre - side * distance)
            bound = np.where(
                size < 1, centre + np.where(size, size * (bound - centre), 0), bound
            )
        return np.where(self.has_test, bound, self.estimate)

    @cached_property
    def _centre(self) -> Floats:
        """An adjusted chance can fall just outside its range."""
        return np.clip(self.estimate, *self.ends)

    def _z(self, null: Floats) -> Floats:
        score, variance, third = self.parts(null)
        spread = np.sqrt(variance)
        a = third / (6 * variance * spread)
        t = score / spread + a
        z = 2 * t / (1 + np.sqrt(np.maximum(1 + 4 * a * t, 0)))
        return z if self.degrees is None else _as_normal(z, self.degrees)


def _as_normal(t: Floats, degrees: Floats) -> Floats:
    """The normal deviate with the same tail as Student's t."""
    log_tail = np.log(stdtr(degrees, -np.abs(t)))
    if not every(representable := ~(log_tail < -700)):
        # There, the tail is the density times (ν + t²) / (ν t), to about 1 / t².
        far = (1 - degrees) / 2 * np.log1p(t * t / degrees) - np.log(np.abs(t))
        far -= np.log(degrees) / 2 + betaln(degrees / 2, 0.5)
        log_tail = np.where(representable, log_tail, far)
    return np.copysign(ndtri_exp(log_tail), t)


def _first_crossing(
    z: Callable[[Floats], Floats], q: Floats, scale: Floats, limit: Floats
) -> Floats:
    """The least distance at which z, which starts near 0, reaches q; or ∞ if none does.

    All entries step together, by secants. A step out at most doubles the distance, and
    once the crossing is bracketed, a step that would leave the bracket halves it.
    """
    x = np.minimum(q * scale, limit)
    before = low = np.zeros_like(x)
    gap_before, high = low - q, low + np.inf
    searching = (x > 0) & np.isfinite(q)
    x = np.where(searching, x, np.inf)
    for step in range(_MOST_STEPS):
        if every(~searching):
            break
        gap = z(x) - q
        short = ~(gap >= 0)
        low, high = np.where(short, x, low), np.where(short, high, x)
        secant = x - gap * (x - before) / (gap - gap_before)
        is_open = np.isinf(high)
        most = np.where(is_open, np.minimum(2 * x, limit), high)
        # Secants can crawl, so late in the search every other step is the safe one.
        usable = (low < secant) & (secant < most) & (step < 12 or step % 2 == 0)
        moved = np.where(usable, secant, np.where(is_open, most, (low + high) / 2))
        never = short & (x >= limit)
        settled = (np.abs(gap) < _SETTLED) | (high - low < _SETTLED * x)
        before, gap_before = x, gap
        x = np.where(searching & ~settled, np.where(never, np.inf, moved), x)
        searching &= ~(settled | never)
    return np.where(searching, np.inf, x)
