"""The bound whose one-sided error is a with no drift, and at most K a with any.

With τ̃, σ̃ the baseline, τˢ, σˢ the shrinkage estimate, δ the guard and q(p) the
normal's upper-p point,

    lower = min(τˢ − (q(a) − c δ) σˢ,  τ̃ − q(K a) σ̃).

The second term is the guarantee. It alone would make the bound conservative, and the
credit c gives that back.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from ecborrow._core.arrays import Floats
from ecborrow._core.shrinkage import Borrowing, guard

_NODES = np.linspace(0, 1, 651)
_REACH = 6.5  # of the standard normal, beyond which its mass is under 1e-10
_MOST_STEPS = 100
_MOST_GAIN = 0.999  # nearer to 1, the integrand is too steep for the nodes
# The credit is held fixed past these critical values, where chances underflow.
_CRITICAL_RANGE = (-6.0, 20.0)


@dataclass(frozen=True)
class Cap:
    """`inflation` is K, and is above 1."""

    inflation: float
    n_trial: int

    def floor(self, critical: ArrayLike) -> Floats:
        """q(K a), given q(a). It is −∞ where K a ≥ 1."""
        return -ndtri(np.minimum(self.inflation * ndtr(np.negative(critical)), 1))

    def credit(self, gain: ArrayLike, critical: float) -> Floats:
        """The c that makes the error a when there is no drift, for each r².

        a = ∫ φ(z) Φ(−(Q(z) + r z) / √(1 − r²)) dz, where
        Q(z) = max((q(a) − c δ(z)) s(z) − r δ(z) z, q(K a)).
        """
        gain = np.asarray(gain, dtype=float)
        credit = np.zeros(gain.shape)
        if (borrows := gain > 0).any():
            critical = float(np.clip(critical, *_CRITICAL_RANGE))
            credit[borrows] = self._solve(
                np.minimum(gain[borrows, None], _MOST_GAIN), critical
            )
        return credit

    def _solve(self, gain: Floats, critical: float) -> Floats:
        """Newton's method on the probit of the error, kept within a bracket."""
        # Rare errors come from z near −r q, so the nodes reach further that way.
        z = _REACH - _NODES * (2 * _REACH + max(critical, 0))
        mass = np.exp(-(z**2) / 2)
        mass /= mass.sum()
        delta, g = guard("standardized", z, 1.0, self.n_trial)
        r, spread = np.sqrt(gain), np.sqrt(1 - gain)
        s = np.sqrt(spread**2 + gain * (1 - g) ** 2)
        plain = (critical * s + r * (1 - delta) * z) / spread
        least, relief = (self.floor(critical) + r * z) / spread, delta * s / spread

        c = np.zeros(len(gain))
        low, high = c - np.inf, c + np.inf
        for _ in range(_MOST_STEPS):
            hurdle = plain - c[:, None] * relief
            probit = ndtri(ndtr(-np.maximum(hurdle, least)) @ mass)
            if (settled := np.abs(excess := probit + critical) < 1e-9).all():
                break
            low, high = np.where(excess < 0, c, low), np.where(excess < 0, high, c)
            with np.errstate(all="ignore"):
                density = np.exp((probit[:, None] ** 2 - hurdle**2) / 2)
                slope = ((hurdle > least) * density * relief) @ mass
                longest = 1 + np.abs(c)
                moved = c - np.clip(excess / slope, -longest, longest)
                moved = np.where(
                    (low < moved) & (moved < high), moved, (low + high) / 2
                )
            c = np.where(settled | ~np.isfinite(moved), c, moved)
        return c

    def pvalue(
        self, z: float, z_baseline: float, step: Borrowing, planned: float
    ) -> float:
        """The least a at which the lower bound clears a null that gives these z.

        Where r² is very high, the bound does not always rise with a. So the search
        keeps to the side of the `planned` critical value that the interval is on.
        """

        def shortfall(critical: float) -> float:
            return critical - step.guard * self.credit(step.best_gain, critical) - z

        least = float(ndtr(-z_baseline)) / self.inflation
        high, end, stride = min(-ndtri(least), 40.0), -np.inf, 0.25
        if high > planned and shortfall(planned) < 0:
            end = planned
        elif high > planned:
            high = planned
        if shortfall(high) < 0:
            return least
        while shortfall(low := max(high - stride, end)) >= 0:
            high, stride = low, 1.5 * stride
        return float(ndtr(-brentq(shortfall, low, high, xtol=1e-10)))
