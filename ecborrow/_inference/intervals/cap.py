"""The bound whose one-sided error is a with no drift, and at most K a with any.

With L̃(q) and Lˢ(q) the bounds of the baseline and the shrinkage estimate at a critical
value q, δ the guard and q(p) the normal's upper-p point,

    lower = min(Lˢ(q(a) − c δ),  L̃(q(K a))).

The second term is the guarantee. It alone would make the bound conservative, and the
credit c gives that back. At an interim look, each q is that look's boundary b.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from ecborrow._core.arrays import Floats, dot
from ecborrow._core.quadrature import REACH, normal_nodes
from ecborrow._core.sequential.boundary import Boundary, inflated
from ecborrow._core.shrinkage.guard import Borrowing, Guard

_NODES = 651
_AT_ONCE = 50  # gains, so that their nodes stay in the processor's cache
_MOST_STEPS = 100
_SHORT_STEP = 3e-5
_MOST_GAIN = 0.999  # nearer to 1, the integrand is too steep for the nodes
_TABULATED = np.linspace(0.005, 0.995, 199)  # values of r
# The credit is held fixed past these critical values, where chances underflow.
_CRITICAL_RANGE = (-6.0, 20.0)


@dataclass(frozen=True)
class Cap:
    """`inflation` is K. At 1 the baseline alone decides.

    The credit counts only a `credit_share` of r². Several sources have a share of 0, as
    one source's credit would raise their error.
    """

    inflation: float
    guard: Guard
    credit_share: Any = 1.0

    def floor(self, critical: float) -> float:
        return inflated(critical, self.inflation)

    def credit(self, steps: Borrowing, critical: Any, floor: Any = None) -> Floats:
        """The c that makes the error a when there is no drift, for each of `steps`.

        a = ∫ φ(z) Φ(−(Q(z) + r z) / √(1 − r²)) dz, where
        Q(z) = max((q(a) − c δ(z)) s(z) − r δ(z) z, q(K a)).

        At a look, `critical` and `floor` are its two boundaries, for each of `steps`.
        """
        gain = np.multiply(steps.best_gain, self.credit_share, dtype=float)
        credit = np.zeros(gain.shape)
        if not (borrows := gain > 0).any():
            return credit
        held = np.clip(critical, *_CRITICAL_RANGE)
        floor = self.floor(held) if floor is None else floor + (held - critical)

        def each(values: Any) -> Any:
            """One number for all is much quicker, so it stays one."""
            if np.ndim(values):
                return np.broadcast_to(values, gain.shape)[borrows, None]
            return values

        others = [each(part) for part in (held, floor, self.guard.n_trial)]
        fields = (
            np.broadcast_to(field, gain.shape)
            for field in steps._replace(best_gain=gain)
        )
        steps = Borrowing._make(field[borrows, None] for field in fields)
        start = np.zeros(np.count_nonzero(borrows))
        if gain.ndim > 1 and not np.ndim(held):  # a batch repays a table of guesses
            table = _credits(int(np.ravel(others[2])[0]), float(held), float(floor))
            start = np.interp(np.sqrt(gain[borrows]), _TABULATED, table)
        solved = []
        for part in (slice(at, at + _AT_ONCE) for at in range(0, len(start), _AT_ONCE)):
            level, least, n_trial = (x[part] if np.ndim(x) else x for x in others)
            guard = replace(self.guard, n_trial=n_trial)
            solved.append(self._solve(steps.at(part), guard, start[part], level, least))
        credit[borrows] = np.concatenate(solved)
        return credit

    @staticmethod
    def _solve(
        steps: Borrowing, guard: Guard, c: Floats, critical: Any, floor: Any
    ) -> Floats:
        """Newton's method on the probit of the error, kept within a bracket."""
        # Rare errors come from z near −r q, so the nodes reach further that way.
        target = critical[:, 0] if np.ndim(critical) else critical
        z, mass = normal_nodes(REACH, -REACH - np.maximum(target, 0), _NODES)
        delta, g = guard(z, steps)
        gain = np.minimum(steps.best_gain, _MOST_GAIN)
        odds = gain / (1 - gain)
        r, s = np.sqrt(odds), np.sqrt(1 + odds * (1 - g) ** 2)  # over √(1 − r²)
        plain, relief = critical * s + r * ((1 - delta) * z), delta * s
        least = floor / np.sqrt(1 - gain) + r * z

        credits, left = c.copy(), np.arange(len(c))
        low, high = c - np.inf, c + np.inf
        hurdle = plain - c[:, None] * relief
        for _ in range(_MOST_STEPS):
            binds = hurdle > least
            probit = ndtri(dot(ndtr(-np.maximum(hurdle, least)), mass)[:, 0])
            settled = np.abs(excess := probit + target) < 1e-9
            low, high = np.where(excess < 0, c, low), np.where(excess < 0, high, c)
            with np.errstate(all="ignore"):
                density = np.exp((probit[:, None] ** 2 - hurdle**2) / 2)
                slope = dot(np.where(binds, density * relief, 0), mass)[:, 0]
                longest = 1 + np.abs(c)
                moved = c - np.clip(excess / slope, -longest, longest)
                inside = (low < moved) & (moved < high)
                moved = np.where(inside, moved, (low + high) / 2)
            moved = np.where(settled | ~np.isfinite(moved), c, moved)
            credits[left], hurdle = moved, plain - moved[:, None] * relief
            # Between the kinks, a step this short leaves an error near its square.
            short = inside & (np.abs(moved - c) < _SHORT_STEP)
            settled |= short & ((hurdle > least) == binds).all(axis=-1)
            if settled.all():
                break
            left, c, low, high, hurdle, plain, relief, least = (
                part[~settled]
                for part in (left, moved, low, high, hurdle, plain, relief, least)
            )
            if np.ndim(target):
                target, mass = target[~settled], mass[~settled]
        return credits

    def least_pvalue(
        self, z_baseline: float, boundary: Boundary | None = None
    ) -> float:
        alone = boundary.pvalue(z_baseline) if boundary else float(ndtr(-z_baseline))
        return alone / self.inflation

    def pvalue(
        self,
        z: float,
        z_baseline: float,
        step: Borrowing,
        planned: float,
        boundary: Boundary | None = None,
    ) -> float:
        """The least a at which the lower bound clears a null that gives these z.

        Where r² is very high, the bound does not always rise with a. So the search
        keeps to the side of the `planned` critical value that the interval is on.
        """

        def shortfall(critical: Any) -> float:
            floor = None
            if boundary:
                critical, floor = boundary(critical), boundary(self.floor(critical))
            return critical - step.guard * self.credit(step, critical, floor) - z

        least = self.least_pvalue(z_baseline, boundary)
        high, end, stride = min(-ndtri(least), 40.0), -np.inf, 0.25
        if high > planned and shortfall(planned) < 0:
            end = planned
        elif high > planned:
            high = planned
        if shortfall(high) < 0:
            return least
        while shortfall(low := max(high - stride, end)) >= 0:
            if boundary and low < _CRITICAL_RANGE[0]:  # it falls no further
                return 1.0
            high, stride = low, 1.5 * stride
        return float(ndtr(-brentq(shortfall, low, high, xtol=1e-10)))


@lru_cache(maxsize=64)
def _credits(n_trial: int, critical: float, floor: float) -> Floats:
    steps = Borrowing(best_gain=_TABULATED**2)
    return Cap(np.nan, Guard(n_trial)).credit(steps, critical, floor)
