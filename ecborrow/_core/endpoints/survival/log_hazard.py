"""The marginal log hazard ratio of two arms, as a difference of two means."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.endpoints.survival.kaplan_meier import Curve, Summand
from ecborrow.errors import FitError

_MAX_STEPS = 200


class Arm(NamedTuple):
    time: Floats
    event: Mask


class HazardValues(NamedTuple):
    """The treated rows' mean is Cox's estimate, and the control rows' is 0.

    `summand` is what an external patient's event time is worth on the same scale.
    """

    treated: Floats
    control: Floats
    summand: Summand


def has_estimate(treated: Arm, control: Arm) -> bool:
    """Each arm must have an event while some of the other are still at risk."""
    return all(
        (one.time[one.event] <= other.time.max(initial=-np.inf)).any()
        for one, other in ((treated, control), (control, treated))
    )


def hazard_values(treated: Arm, control: Arm) -> HazardValues:
    """Cox's score residuals, scaled by the information I = Σ p (1 − p) dN.

    With p = e^θ Y₁ / (e^θ Y₁ + Y₀) and dΛ = dN / (e^θ Y₁ + Y₀) at the event times,

        treated   (n₁ / I) [event · (1 − p(T)) − Σ_{t ≤ T} (1 − p) e^θ dΛ]
        control   (n₀ / I) [event · p(T) − Σ_{t ≤ T} p dΛ]
        φ(T)      (n₀ / I) [G(T) p(T) − Σ_{t ≤ T} G p dΛ]

    G(t) = Y₀(t) / (n₀ S₀(t−)) is a trial control's chance of being followed to t.
    """
    if not has_estimate(treated, control):
        raise FitError(
            "The hazard ratio is 0 or infinite: one arm has no event while the other "
            "is still followed. Use measure='rmst'."
        )
    both = Curve.of(
        np.append(treated.time, control.time), np.append(treated.event, control.event)
    )
    n1, n0, times = len(treated.time), len(control.time), both.times
    passed1, passed0 = both.passed[:n1], both.passed[n1:]
    y1 = np.bincount(passed1, minlength=len(times) + 1)[:0:-1].cumsum()[::-1]
    y0 = both.at_risk - y1
    theta = _solve(y1, y0, both.events, int(treated.event.sum()))
    ratio = np.exp(theta)
    p, hazard = ratio * y1 / (ratio * y1 + y0), both.events / (ratio * y1 + y0)
    information = p * (1 - p) @ both.events

    def residuals(arm: Arm, at: np.ndarray, score: Floats, rate: Floats) -> Floats:
        expected = np.append(0.0, np.cumsum(score * rate))[at]
        return len(at) / information * (arm.event * np.append(0, score)[at] - expected)

    first = residuals(treated, passed1, 1 - p, ratio * hazard)
    second = residuals(control, passed0, p, hazard)
    centre = second.mean()
    summand = _ExternalSummand(
        treated, control, ratio, times, hazard, n0 / information, centre
    )
    return HazardValues(first - first.mean() + theta, second - centre, summand)


@dataclass(frozen=True, eq=False)
class _ExternalSummand:
    """φ of `hazard_values`, centred. It is no closure, so that a result pickles."""

    treated: Arm
    control: Arm
    ratio: float
    times: Floats
    hazard: Floats
    scale: float
    centre: float

    def __call__(self, at: Floats) -> Floats:
        expected = self._accrued[np.searchsorted(self.times, at, side="right")]
        return self.scale * (self._followed_share(at) - expected) - self.centre

    @cached_property
    def _accrued(self) -> Floats:
        return np.append(0.0, np.cumsum(self._followed_share(self.times) * self.hazard))

    @cached_property
    def _followed(self) -> tuple[Curve, list[Floats]]:
        ends = [np.sort(self.treated.time), np.sort(self.control.time)]
        return Curve.of(*self.control), ends

    def _followed_share(self, t: Floats) -> Floats:
        """G(t) p(t), which is 0 once no trial control is at risk."""
        curve, ends = self._followed
        risk1, risk0 = (len(end) - np.searchsorted(end, t) for end in ends)
        whole = len(ends[1]) * curve.just_before(t) * (self.ratio * risk1 + risk0)
        return risk0 * self.ratio * risk1 / np.where(risk0, whole, 1)


def _solve(y1: Floats, y0: Floats, events: Floats, treated_events: int) -> float:
    """The θ at which Σ p dN is the treated arm's number of events."""
    with np.errstate(divide="ignore"):
        log_odds = np.log(y1) - np.log(y0)
    theta = 0.0
    for _ in range(_MAX_STEPS):
        p = expit(theta + log_odds)
        step = (treated_events - p @ events) / (p * (1 - p) @ events)
        theta += max(-1, min(1, step))  # a longer step could overshoot
        if abs(step) < 1e-9:
            return theta
    raise FitError("Cox's model of the two arms did not converge. Use measure='rmst'.")
