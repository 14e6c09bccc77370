"""The most that a drift can cost the shrinkage interval, in large samples."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import Estimand
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.quadrature import normal_nodes
from ecborrow._core.shrinkage.guard import Borrowing, Guard
from ecborrow._data.indexes import estimand_index
from ecborrow._inference.intervals.cap import Cap
from ecborrow._inference.intervals.rules import cap_of

_NOISE, _MASS = normal_nodes(-7, 7, 701)  # of z − θ


class WorstCase(NamedTuple):
    coverage: float
    one_sided_error: float
    bias: float


def miss_chances(
    step: Borrowing, guard: Guard, hypothesis: Hypothesis, cap: Cap | None
) -> Callable[..., Floats]:
    """The chances that the interval lies above, and below, a value.

    They are a function of θ, the bias of the augmented estimate in standard errors of
    d, and of how far the truth is above that value. Given z ~ N(θ, 1), and in units of
    the baseline's standard error, the baseline's error is N(−r (z − θ), 1 − r²), the
    estimate adds r δ z, and its standard error is √(1 − r² + r² (1 − g)²).
    """
    r, spread = np.sqrt(step.best_gain), np.sqrt(max(1 - step.best_gain, 1e-12))
    critical, credit, floor = hypothesis.critical_value, 0.0, -np.inf
    if cap is not None:
        credit = float(cap.credit(step, critical))
        floor = float(cap.floor(critical))
    sides = np.array([1, -1])[:, None, None]

    def chances(theta: Floats, excess: Any = 0.0) -> Floats:
        z = theta[:, None] + _NOISE
        delta, g = guard(z, step)
        reach = (critical - credit * delta) * np.hypot(spread, r * (1 - g))
        hurdle = np.maximum(reach - sides * r * delta * z, floor)
        return ndtr((sides * (excess - r * _NOISE) - hurdle) / spread) @ _MASS

    return chances


def shrinkage_moments(
    step: Borrowing, guard: Guard, theta: float
) -> tuple[float, float, float]:
    """The estimate's bias, spread and mean standard error, in the baseline's units."""
    r, z = np.sqrt(step.best_gain), theta + _NOISE
    delta, g = guard(z, step)
    given_z = r * (delta * z - _NOISE)
    bias = given_z @ _MASS
    spread = np.sqrt(1 - step.best_gain + np.square(given_z - bias) @ _MASS)
    return bias, spread, np.sqrt(1 - step.best_gain * g * (2 - g)) @ _MASS


def worst_case(
    step: Borrowing,
    guard: Guard,
    alpha: float,
    alternative: str = "two-sided",
    cap: Cap | None = None,
) -> WorstCase:
    """Search over the bias. By symmetry, it need not be negative."""
    hypothesis = Hypothesis(alpha, alternative=alternative)
    if not step.best_gain or (cap and cap.inflation == 1):
        return WorstCase(1 - alpha, hypothesis.tail, 0.0)
    misses = miss_chances(step, guard, hypothesis, cap)
    # The harm has faded well before 8 times the z at which the guard is 1/2.
    grid = np.union1d(
        np.linspace(0, 10, 21), np.linspace(0, 8 * guard.half_shut(step), 25)
    )
    theta, total = one_sided = _highest(lambda theta: misses(theta).max(axis=0), grid)
    if alternative == "two-sided":
        theta, total = _highest(lambda theta: misses(theta).sum(axis=0), grid)
    return WorstCase(1 - total, one_sided[1], theta * step.drift_se)


def worst_case_table(
    analysis: Analysis, hypothesis: Hypothesis, only: Sequence[Estimand] = ()
) -> pd.DataFrame:
    level = hypothesis.alpha, hypothesis.alternative, cap_of(analysis)
    rows = [
        worst_case(analysis.borrowing[estimand], analysis.guard, *level)
        if analysis.has_own_weight(estimand)
        else WorstCase(np.nan, np.nan, np.nan)
        for estimand in only or analysis.borrowing
    ]
    return pd.DataFrame(rows, estimand_index(only or analysis.borrowing))


def _highest(curve: Callable[[Floats], Floats], grid: Floats) -> tuple[float, float]:
    for _ in range(6):
        heights = curve(grid)
        at = int(heights.argmax())
        best = float(grid[at]), float(heights[at])
        grid = np.linspace(grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)], 9)
    return best
