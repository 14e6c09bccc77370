"""The one rule that turns an estimate into an interval and a p-value."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimate import Estimate
from ecborrow._core.estimators import SHRINKAGE
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.shrinkage import Borrowing
from ecborrow._inference.cap import Cap


@dataclass(frozen=True)
class Wald:
    """Against the normal: an effect is tested against the null, a mean against 0."""

    estimands: tuple[Estimand, ...]
    estimate: Floats
    std_err: Floats
    hypothesis: Hypothesis

    @classmethod
    def of(cls, found: Estimate, cov_type: str, hypothesis: Hypothesis) -> Self:
        return cls(found.estimands, found.values, found.std_err(cov_type), hypothesis)

    @property
    def z(self) -> Floats:
        """NaN where the standard error is 0, as there is then no test."""
        std_err = np.where(self.std_err, self.std_err, np.nan)
        return (self.estimate.T - self._null).T / std_err

    def limits(self) -> dict[str, Floats]:
        reach = self.hypothesis.critical_value * self.std_err
        return self.hypothesis.interval(self.estimate - reach, self.estimate + reach)

    def pvalue(self) -> Floats:
        """A mean's is two-sided, as the hypothesis is about the effect."""
        pairs = enumerate(zip(self.estimands, self.z, strict=True))
        side = self.hypothesis.alternative
        return np.array(
            [
                self._pvalue(at, z, side if one.is_effect else "two-sided")
                for at, (one, z) in pairs
            ]
        )

    def conclusions(self) -> Ints:
        """1 where the interval lies above the null, −1 below it, and otherwise 0."""
        lower, upper = self.limits().values()
        sides = 1 * (self._null < lower.T) - 1 * (self._null > upper.T)
        return sides.T * (self.std_err > 0)

    def rejects(self) -> Mask:
        return self.conclusions() != 0

    def _pvalue(self, at: int, z: Any, alternative: str) -> Any:
        return normal_pvalue(z, alternative)

    @property
    def _null(self) -> list[float]:
        return [self.hypothesis.null * one.is_effect for one in self.estimands]

    def columns(self) -> dict[str, Floats]:
        numbers = {"estimate": self.estimate, "std_err": self.std_err}
        return numbers | self.limits() | {"z": self.z, "pvalue": self.pvalue()}


@dataclass(frozen=True)
class Capped(Wald):
    """The shrinkage estimator under `max_inflation`. `cap.py` has the equation."""

    baseline: Wald
    steps: tuple[Borrowing, ...]
    cap: Cap

    def limits(self) -> dict[str, Floats]:
        return dict(self._limits)

    @cached_property
    def _limits(self) -> dict[str, Floats]:
        """Kept, as `conclusions` asks again, and the credit is dear."""
        base, critical = self.baseline, self.hypothesis.critical_value
        if self.cap.inflation == 1:
            return base.limits()
        step = Borrowing(*map(np.array, zip(*self.steps, strict=True)))
        credit = self.cap.credit(step.best_gain, critical)
        own = (critical - credit * step.guard) * self.std_err
        floor = np.where(step.possible, self.cap.floor(critical), critical)
        reach = np.where(base.std_err, floor, 0) * base.std_err
        # With nothing to borrow `own` is NaN, and these pass over it.
        lower = np.fmin(self.estimate - own, base.estimate - reach)
        upper = np.fmax(self.estimate + own, base.estimate + reach)
        return self.hypothesis.interval(lower, upper)

    def _pvalue(self, at: int, z: Any, alternative: str) -> Any:
        step, z_base = self.steps[at], self.baseline.z[at]
        if self.cap.inflation == 1 or not step.possible or np.isnan(z + z_base):
            return normal_pvalue(z_base, alternative)
        planned = replace(self.hypothesis, alternative=alternative).critical_value
        signs = {"larger": [1], "smaller": [-1], "two-sided": [1, -1]}[alternative]
        least = min(self.cap.pvalue(s * z, s * z_base, step, planned) for s in signs)
        return min(1.0, len(signs) * least)


def infer(
    analysis: Analysis,
    hypothesis: Hypothesis,
    estimator: str = SHRINKAGE,
    only: Estimand | None = None,
) -> Wald:
    """Results, tables, sensitivity analyses and simulations all ask here."""
    found = analysis.estimates[estimator]
    found = found if only is None else found.select([only])
    plain = Wald.of(found, analysis.options.cov_type, hypothesis)
    if estimator != SHRINKAGE or (cap := cap_of(analysis)) is None:
        return plain
    baseline = infer(analysis, hypothesis, analysis.baseline, only)
    steps = tuple(analysis.borrowing[estimand] for estimand in found.estimands)
    return Capped(**vars(plain), baseline=baseline, steps=steps, cap=cap)


def cap_of(analysis: Analysis) -> Cap | None:
    inflation = analysis.options.max_inflation
    if inflation is None:
        return None
    return Cap(inflation, analysis.sample.n_trial, has_credit=not analysis.by_source)


def normal_pvalue(z: ArrayLike, alternative: str = "two-sided") -> Floats:
    if alternative == "two-sided":
        return 2 * ndtr(-np.abs(z))
    return ndtr(np.negative(z) if alternative == "larger" else z)


def not_capped(analysis: Analysis, method: str) -> list[str]:
    if analysis.options.max_inflation is None:
        return []
    return [
        f"{method}() is not capped: max_inflation does not bound the error of its "
        "intervals or tests. Draw conclusions from confint() and test()."
    ]
