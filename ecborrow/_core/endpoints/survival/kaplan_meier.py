"""The Kaplan–Meier curve of one group, and its pseudo-values."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask

Summand = Callable[[Floats], Floats]
"""φ, whose mean at the event time is the estimand. No event at all is a time of ∞."""


class Curve(NamedTuple):
    """At each distinct event time. `passed` counts those up to each row's own time.

    At a tie events come first, so a row censored at an event time is at risk there.
    """

    times: Floats
    at_risk: Floats
    events: Floats
    survival: Floats
    passed: Ints

    @classmethod
    def of(cls, time: Floats, event: Mask) -> Self:
        times, place = np.unique(time, return_inverse=True)
        at_risk = np.bincount(place)[::-1].cumsum(dtype=float)[::-1]
        events = np.bincount(place[event], minlength=len(times)).astype(float)
        kept = events > 0
        at_risk, events = at_risk[kept], events[kept]
        survival = np.cumprod(1 - events / at_risk)
        return cls(times[kept], at_risk, events, survival, kept.cumsum()[place])

    def just_before(self, times: Floats) -> Floats:
        return np.append(1.0, self.survival)[np.searchsorted(self.times, times)]

    def pseudo_values(self, event: Mask, summand: Summand) -> Floats:
        """The curve's mean of φ, plus n times its derivative in the row's weight.

        With Y_j at risk, d_j events and the curve at S_j at the j-th event time t_j,

            B_j = Σ_{k ≥ j} (φ(t_{k+1}) − φ(t_k)) S_k
            value_i = φ(t_1) + B_1 − n Σ_j B_j (dN_ij − Y_ij d_j / Y_j) / (Y_j − d_j)

        After the last event the curve is flat, so no horizon is out of reach.
        """
        phi = summand(np.append(self.times, np.inf))
        if not len(self.times):
            return np.full(len(event), phi[0])
        ahead = (np.diff(phi) * self.survival)[::-1].cumsum()[::-1]
        # Where everyone at risk has the event, B_j is 0 and so is the term.
        step = ahead / np.maximum(self.at_risk - self.events, 1)
        expected = np.append(0.0, np.cumsum(step * self.events / self.at_risk))
        observed = event * np.append(0.0, step)[self.passed]
        return phi[0] + ahead[0] - len(event) * (observed - expected[self.passed])


def follow_up_ends(time: Floats, event: Mask) -> float:
    """The last time at which the curve is known: ∞ once it has reached 0."""
    last = time.max()
    return np.inf if event[time == last].all() else float(last)


def median_follow_up(time: Floats, event: Mask) -> float:
    """The median of the censoring times' own curve."""
    curve = Curve.of(time, ~event)
    return time_at_half(curve.times, curve.survival)


def time_at_half(times: Floats, survival: Floats) -> float:
    """When a step curve first falls to a half; NaN if it stays above.

    Where the curve rests at a half, it is the middle of that stretch, as in R.
    """
    reached = times[survival <= 0.5 + 1e-12]
    if not len(reached):
        return np.nan
    below = times[survival < 0.5 - 1e-12]
    return float(reached[0] + (below[0] if len(below) else reached[0])) / 2
