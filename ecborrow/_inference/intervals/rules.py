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
from ecborrow._core.options import SCORE
from ecborrow._core.shrinkage.guard import Borrowing
from ecborrow._inference.intervals.cap import Cap
from ecborrow._inference.intervals.score_inputs import credit_share, score_statistic
from ecborrow._inference.intervals.statistics import Statistic, Wald, normal_pvalue


@dataclass(frozen=True)
class Intervals:
    """An effect is tested against the hypothesis's null, and a mean against 0."""

    estimands: tuple[Estimand, ...]
    statistic: Statistic
    hypothesis: Hypothesis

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
        return self.hypothesis.interval(*self._ends)

    @cached_property
    def _ends(self) -> Floats:
        return self.bounds(self.hypothesis.critical_value)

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
        return normal_pvalue(self.z[at], alternative)

    def conclusions(self) -> Ints:
        """1 where the interval lies above the null, −1 below it, and otherwise 0."""
        lower, upper = self.limits().values()
        sides = 1 * (self._null < lower) - 1 * (self._null > upper)
        return sides * self.statistic.has_test

    def rejects(self) -> Mask:
        return self.conclusions() != 0

    @property
    def _null(self) -> Floats:
        nulls = [self.hypothesis.null * one.is_effect for one in self.estimands]
        return np.reshape(nulls, (-1, *(1,) * (self.estimate.ndim - 1)))

    def columns(self) -> dict[str, Floats]:
        numbers = {"estimate": self.estimate, "std_err": self.std_err}
        return numbers | self.limits() | {"z": self.z, "pvalue": self.pvalue()}


@dataclass(frozen=True)
class CappedIntervals(Intervals):
    """The shrinkage estimator under `max_inflation`. `cap.py` has the equation."""

    baseline: Intervals
    steps: Borrowing
    cap: Cap

    @cached_property
    def _ends(self) -> Floats:
        """At q(a) − c δ and q(K a). With nothing to borrow, the baseline's at q(a)."""
        if self.cap.inflation == 1:
            return self.baseline._ends
        critical, steps = self.hypothesis.critical_value, self.steps
        credited = critical - self.cap.credit(steps, critical) * steps.guard
        borrowed = self.bounds(np.where(steps.possible, credited, critical))
        floor = np.where(steps.possible, self.cap.floor(critical), critical)
        lower, upper = alone = self.baseline.bounds(floor)
        outermost = np.minimum(borrowed[0], lower), np.maximum(borrowed[1], upper)
        return np.where(steps.possible, outermost, alone)

    def _pvalue(self, at: int, alternative: str) -> Any:
        step, z, z_base = self.steps.at(at), self.z[at], self.baseline.z[at]
        if self.cap.inflation == 1 or not step.possible or np.isnan(z + z_base):
            return normal_pvalue(z_base, alternative)
        planned = replace(self.hypothesis, alternative=alternative).critical_value
        signs = {"larger": [1], "smaller": [-1], "two-sided": [1, -1]}[alternative]
        least = 1.0
        for sign in sorted(signs, key=lambda sign: -sign * z_base):
            if self.cap.least_pvalue(sign * z_base) < least:  # or it cannot be less
                p = self.cap.pvalue(sign * z, sign * z_base, step, planned)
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
        plain = Intervals(estimates.estimands, statistic, hypothesis)
    else:
        plain = wald_intervals(estimates, analysis.options.cov_type, hypothesis)
    if estimator != SHRINKAGE or (cap := cap_of(analysis)) is None:
        return plain
    steps = Borrowing.stacked(analysis.borrowing[e] for e in plain.estimands)
    gain = steps.best_gain * credit_share(analysis, plain.estimands)
    return CappedIntervals(
        estimands=plain.estimands,
        statistic=plain.statistic,
        hypothesis=hypothesis,
        baseline=infer(analysis, hypothesis, analysis.baseline, only),
        steps=steps._replace(best_gain=gain),
        cap=cap,
    )


def wald_intervals(
    estimates: Estimate, cov_type: str, hypothesis: Hypothesis
) -> Intervals:
    statistic = Wald(estimates.values, estimates.std_err(cov_type))
    return Intervals(estimates.estimands, statistic, hypothesis)


def cap_of(analysis: Analysis) -> Cap | None:
    if (inflation := analysis.options.max_inflation) is None:
        return None
    return Cap(
        inflation, analysis.guard, credit_share=0.0 if analysis.source_weights else 1.0
    )


def not_capped(analysis: Analysis, method: str) -> list[str]:
    if analysis.options.max_inflation is None:
        return []
    return [
        f"{method}() is not capped: max_inflation does not bound the error of its "
        "intervals or tests. Draw conclusions from confint() and test()."
    ]


def not_score(analysis: Analysis) -> list[str]:
    if analysis.options.interval != SCORE:
        return []
    return [
        "t_test() is Wald's test, whatever the fit's interval. For the score test of "
        "an effect, use test()."
    ]
