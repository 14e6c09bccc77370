"""Intervals that allow for a bounded bias, and the bound at which a finding tips.

The interval is the fixed-length one of Armstrong and Kolesár (2018, Econometrica 86,
655-683), among the estimates τ̃ + w d.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtr, ndtri

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import AUGMENTED
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.shrinkage.several_sources import nonnegative_minimum
from ecborrow._shared.checks import is_number
from ecborrow.errors import EcborrowError


class SourceBlend(NamedTuple):
    """The estimates τ̃ + w′d, with variance `variance` − 2 w′c + w′Vw."""

    baseline: float
    variance: float
    d: Floats
    c: Floats
    v: Floats

    @property
    def bias_unit(self) -> float:
        return np.sqrt(self.v.diagonal().max())


@dataclass(frozen=True)
class Blend:
    """The estimates τ̃ + w d, with variance `floor` + `curvature` (w − `best`)²."""

    baseline: float
    difference: float
    floor: float
    curvature: float = 0.0
    best: float = 0.0

    @classmethod
    def of(cls, analysis: Analysis, estimand: Estimand) -> "Blend | SourceBlend":
        # Each end keeps its own leverage, so w = 0 is exactly the baseline's interval.
        base, augmented = (
            analysis.estimates[name].select([estimand])
            for name in (analysis.baseline, AUGMENTED)
        )
        f = base.inflated(analysis.options.cov_type)[0]
        if not (step := analysis.borrowing[estimand]).possible:
            return cls(base.values[0], 0.0, f @ f)
        if (weights := analysis.source_weights.get(estimand)) is not None:
            used = weights.influence.any(axis=1)
            each = replace(
                augmented, influence=base.influence + weights.influence[used]
            )
            f_j = each.inflated(analysis.options.cov_type) - f
            d = weights.difference[used]
            return SourceBlend(base.values[0], f @ f, d, -f_j @ f, f_j @ f_j.T)
        f_d = augmented.inflated(analysis.options.cov_type)[0] - f
        best = -(f_d @ f) / (f_d @ f_d)
        floor = np.square(f + best * f_d).sum()
        return cls(base.values[0], step.difference, floor, f_d @ f_d, best)

    @property
    def variance(self) -> float:
        """The baseline's."""
        return self.floor + self.curvature * self.best**2

    @property
    def bias_unit(self) -> float:
        """The standard error of d; 0 where no weight would help."""
        return np.sqrt(self.curvature) if self.best else 0.0

    def std_err(self, weight: float) -> float:
        return np.sqrt(self.floor + self.curvature * (weight - self.best) ** 2)


def bias_aware(
    blend: Blend | SourceBlend,
    bound: float,
    alpha: float,
    alternative: str = "two-sided",
) -> tuple[float, float]:
    """The centre and half-length of the shortest interval for a bias up to `bound`.

    With s the standard error, the half-length is s c(|w| B / s), c(t) being the
    1 − α quantile of |N(t, 1)|; one-sided, it is |w| B + z s. Both are convex in w.
    """
    z = Hypothesis(alpha, alternative=alternative).critical_value
    # Past this bound the best weight is 0 to rounding.
    if not blend.bias_unit or bound > 1e12 * blend.bias_unit:
        return blend.baseline, z * np.sqrt(blend.variance)
    if isinstance(blend, SourceBlend):
        moved, reach = _among_sources(blend, bound, alpha, alternative)
        return blend.baseline + moved, reach

    def reach_and_slope(share: float) -> tuple[float, float]:
        """At w = share × best, with the derivative in `share`."""
        s = max(blend.std_err(share * blend.best), 1e-12 * blend.std_err(0))
        s_slope = blend.curvature * blend.best**2 * (share - 1) / s
        full_bias = abs(blend.best) * bound
        reach, by_s, by_bias = _reach(s, share * full_bias, alpha, alternative)
        return reach, s_slope * by_s + full_bias * by_bias

    share = 0.0
    if reach_and_slope(0)[1] < 0:
        share = brentq(lambda x: reach_and_slope(x)[1], 0, 1, xtol=1e-15, maxiter=500)
    centre = blend.baseline + share * blend.best * blend.difference
    return centre, reach_and_slope(share)[0]


def _among_sources(
    blend: SourceBlend, bound: float, alpha: float, alternative: str
) -> tuple[float, float]:
    """Each source's bias is within B, so the estimate's is within B Σw, for w ≥ 0.

    The best w minimises the variance plus some price of Σw, so that price is sought.
    """

    def at(price: float) -> tuple[float, float, float]:
        w = nonnegative_minimum(blend.v, blend.c - price)
        variance = blend.variance - 2 * w @ blend.c + w @ blend.v @ w
        s = float(np.sqrt(np.maximum(variance, 1e-24 * blend.variance)))
        reach, by_s, by_bias = _reach(s, bound * w.sum(), alpha, alternative)
        return float(w @ blend.d), reach, price * by_s - s * bound * by_bias

    price = max(blend.c.max(), 0)
    if at(price)[2] > 0:
        price *= brentq(lambda share: at(share * price)[2], 0, 1, xtol=1e-14)
    return at(price)[:2]


def _reach(
    s: float, bias: float, alpha: float, alternative: str
) -> tuple[float, float, float]:
    """The half-length, and its derivatives in the standard error and in the bias."""
    if alternative != "two-sided":
        return bias - ndtri(alpha) * s, -ndtri(alpha), 1.0
    c = _folded_quantile(t := bias / s, alpha)
    slope = np.tanh(c * t)
    return s * c, c - t * slope, slope


def _folded_quantile(t: float, alpha: float) -> float:
    low, high = -ndtri(alpha) - 1, -ndtri(alpha / 2) + 1
    return t + brentq(
        lambda u: ndtr(-u) + ndtr(-u - 2 * t) - alpha, low, high, xtol=1e-14
    )


def tipping_point(
    blend: Blend | SourceBlend,
    null: float,
    alpha: float,
    alternative: str = "two-sided",
) -> float:
    """The first bound, counting up from 0, at which the interval holds `null`."""
    hypothesis = Hypothesis(alpha, null, alternative)

    def clearance(bound: float) -> float:
        centre, reach = bias_aware(blend, bound, alpha, alternative)
        return hypothesis.clearance(centre - reach, centre + reach)

    if clearance(0) <= 0:
        return 0.0
    if not (unit := blend.bias_unit):
        return np.inf
    bounds = unit * np.r_[0, np.geomspace(0.01, 100, 60), np.geomspace(200, 1e8, 12)]
    clearances = [clearance(bound) for bound in bounds]
    for at, (start, end) in enumerate(pairwise(bounds), 1):
        if clearances[at] > 0 and clearances[at] == min(clearances[at - 1 : at + 2]):
            # The ends are not monotone: they may touch the null between grid points.
            around = (start, bounds[min(at + 1, len(bounds) - 1)])
            options = {"xatol": 1e-9 * unit}
            end = minimize_scalar(clearance, bounds=around, options=options).x
        if clearance(end) <= 0:
            return brentq(clearance, start, end, xtol=1e-12 * unit)
    return np.inf


def tipping_bias(
    analysis: Analysis, estimand: Estimand, hypothesis: Hypothesis
) -> float:
    """The `tipping_point` of a fit's estimand."""
    test = hypothesis.null, hypothesis.alpha, hypothesis.alternative
    return float(tipping_point(Blend.of(analysis, estimand), *test))


def bias_aware_limits(
    analysis: Analysis, hypothesis: Hypothesis, bound: float
) -> dict[str, Floats]:
    if not (is_number(bound) and bound >= 0):
        raise EcborrowError(
            "max_bias bounds the size of a bias, so it must be a number from 0 up, "
            f"not {bound!r}."
        )
    alpha, side = hypothesis.alpha, hypothesis.alternative
    intervals = [
        bias_aware(Blend.of(analysis, estimand), bound, alpha, side)
        if analysis.has_own_weight(estimand)
        else (np.nan, np.nan)
        for estimand in analysis.borrowing
    ]
    centre, reach = np.transpose(intervals)
    return hypothesis.interval(centre - reach, centre + reach)
