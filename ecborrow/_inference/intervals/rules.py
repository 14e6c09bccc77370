"""The one way from an estimate to its interval and p-value."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimate import Estimate
from ecborrow._core.estimators import SHRINKAGE
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.options import SCORE, FitOptions
from ecborrow._core.sequential.boundary import Boundary
from ecborrow._core.shrinkage.guard import Borrowing
from ecborrow._inference.intervals.cap import Cap
from ecborrow._inference.intervals.score_inputs import credit_share, score_statistic
from ecborrow._inference.intervals.statistics import Statistic, Wald, normal_pvalue

_SIGNS = {"larger": [1], "smaller": [-1], "two-sided": [1, -1]}


@dataclass(frozen=True)
class Intervals:
    """An effect is tested against the hypothesis's null, and a mean against 0.

    At an interim look, an effect's interval and p-value are the repeated ones, from the
    look's `boundary`.
    """

    estimands: tuple[Estimand, ...]
    statistic: Statistic
    hypothesis: Hypothesis
    boundary: Boundary | None = None

    @property
    def estimate(self) -> Floats:
        return self.statistic.estimate

    @property
    def std_err(self) -> Floats:
        return self.statistic.std_err

    @cached_property
    def z(self) -> Floats:
        return self.statistic.z(self._null)

    def limits(self) -> dict[str, Floats]:
        if self.hypothesis.shows_both_limits:
            return dict(zip(("lower", "upper"), self._ends, strict=True))
        return self.hypothesis.interval(*self._ends)

    @cached_property
    def _ends(self) -> Floats:
        return self.bounds(self.critical_value)

    @property
    def critical_value(self) -> Any:
        """The z that a finding must reach."""
        return self._at_this_look(self.hypothesis.critical_value)

    def _at_this_look(self, critical: float) -> Any:
        if self.boundary is None:
            return critical
        if self._is_effect.all():
            return self.boundary(critical)
        return np.where(self._is_effect, self.boundary(critical), critical)

    def bounds(self, critical: Floats | float) -> Floats:
        """The lower, then the upper."""
        sides = np.reshape([1, -1], (2, *(1,) * self.estimate.ndim))
        return self.statistic.bound(sides * critical)

    def pvalue(self) -> Floats:
        """A mean's is two-sided, as the hypothesis is about the effect."""
        alternative = self.hypothesis.alternative
        return np.array(
            [
                self._pvalue(at, alternative if estimand.is_effect else "two-sided")
                for at, estimand in enumerate(self.estimands)
            ]
        )

    def _pvalue(self, at: int, alternative: str) -> Any:
        if (boundary := self._boundary_of(at)) is None:
            return normal_pvalue(self.z[at], alternative)
        z, signs = self.z[at], _SIGNS[alternative]
        return np.minimum(1.0, len(signs) * boundary.pvalue(max(s * z for s in signs)))

    def _boundary_of(self, at: int) -> Boundary | None:
        return self.boundary if self.estimands[at].is_effect else None

    def conclusions(self) -> Ints:
        """1 where the interval lies above the null, −1 below it, and otherwise 0."""
        lower, upper = self.hypothesis.interval(*self._ends).values()
        sides = 1 * (self._null < lower) - 1 * (self._null > upper)
        return sides * self.statistic.has_test

    def rejects(self) -> Mask:
        return self.conclusions() != 0

    @property
    def _null(self) -> Floats:
        return self.hypothesis.null * self._is_effect

    @property
    def _is_effect(self) -> Mask:
        flags = [estimand.is_effect for estimand in self.estimands]
        return np.reshape(flags, (-1, *(1,) * (self.estimate.ndim - 1)))

    def columns(self) -> dict[str, Floats]:
        numbers = {"estimate": self.estimate, "std_err": self.std_err}
        return numbers | self.limits() | {"z": self.z, "pvalue": self.pvalue()}


@dataclass(frozen=True, kw_only=True)
class CappedIntervals(Intervals):
    """The shrinkage estimator under `max_inflation`. `cap.py` has the equation."""

    baseline: Intervals
    steps: Borrowing
    cap: Cap

    @cached_property
    def hurdles(self) -> tuple[Floats, Floats]:
        """The z that shrinkage must reach, q(a) − c δ, and the baseline's, q(K a).

        With nothing to borrow, the baseline alone decides, at q(a).
        """
        critical, steps = self.critical_value, self.steps
        floor = self._at_this_look(self.cap.floor(self.hypothesis.critical_value))
        credit = self.cap.credit(steps, critical, floor if self.boundary else None)
        return (
            np.where(steps.possible, critical - credit * steps.guard, critical),
            np.where(steps.possible, floor, critical),
        )

    @cached_property
    def _ends(self) -> Floats:
        if self.cap.inflation == 1:
            return self.baseline._ends
        borrowed = self.bounds(self.hurdles[0])
        lower, upper = alone = self.baseline.bounds(self.hurdles[1])
        outermost = np.minimum(borrowed[0], lower), np.maximum(borrowed[1], upper)
        return np.where(self.steps.possible, outermost, alone)

    def _pvalue(self, at: int, alternative: str) -> Any:
        step, z, z_base = self.steps.at(at), self.z[at], self.baseline.z[at]
        if self.cap.inflation == 1 or not step.possible or np.isnan(z + z_base):
            return self.baseline._pvalue(at, alternative)
        planned = replace(self.hypothesis, alternative=alternative).critical_value
        signs, boundary, least = _SIGNS[alternative], self._boundary_of(at), 1.0
        for sign in sorted(signs, key=lambda sign: -sign * z_base):
            if self.cap.least_pvalue(sign * z_base, boundary) < least:
                p = self.cap.pvalue(sign * z, sign * z_base, step, planned, boundary)
                least = min(least, p)
        return min(1.0, len(signs) * least)


def infer(
    analysis: Analysis,
    hypothesis: Hypothesis,
    estimator: str = SHRINKAGE,
    only: Estimand | None = None,
) -> Intervals:
    """Results, tables, sensitivity analyses and simulations all ask here."""
    estimates = analysis.estimates[estimator]
    estimates = estimates if only is None else estimates.select([only])
    if analysis.options.interval == SCORE:
        statistic = score_statistic(analysis, estimator, estimates)
        plain = Intervals(
            estimates.estimands, statistic, hypothesis, analysis.options.boundary
        )
    else:
        plain = wald_intervals(estimates, analysis.options, hypothesis)
    if estimator != SHRINKAGE or (cap := cap_of(analysis)) is None:
        return plain
    steps = Borrowing.stacked(analysis.borrowing[e] for e in plain.estimands)
    gain = steps.best_gain * credit_share(analysis, plain.estimands)
    return CappedIntervals(
        estimands=plain.estimands,
        statistic=plain.statistic,
        hypothesis=hypothesis,
        boundary=plain.boundary,
        baseline=infer(analysis, hypothesis, analysis.baseline, only),
        steps=steps._replace(best_gain=gain),
        cap=cap,
    )


def conclusion(
    analysis: Analysis, hypothesis: Hypothesis, estimator: str, effect: Estimand
) -> int:
    """1 if the effect's interval lies above the null, −1 if below, and otherwise 0."""
    return infer(analysis, hypothesis, estimator, effect).conclusions().item()


def wald_intervals(
    estimates: Estimate, options: FitOptions, hypothesis: Hypothesis
) -> Intervals:
    statistic = Wald(estimates.values, estimates.std_err(options.cov_type))
    return Intervals(estimates.estimands, statistic, hypothesis, options.boundary)


def cap_of(analysis: Analysis) -> Cap | None:
    if (inflation := analysis.options.max_inflation) is None:
        return None
    share = 0.0 if analysis.source_weights else 1.0
    return Cap(inflation, analysis.guard, credit_share=share)
