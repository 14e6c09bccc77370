"""The most that a drift can cost the shrinkage interval, in large samples."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import Estimand
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.shrinkage import Borrowing, guard
from ecborrow._inference.tables import estimand_index

# The trapezoid rule for z − θ, a standard normal.
_NOISE = np.linspace(-7, 7, 701)
_MASS = np.exp(-(_NOISE**2) / 2) / np.exp(-(_NOISE**2) / 2).sum()


class WorstCase(NamedTuple):
    coverage: float
    one_sided_error: float
    bias: float


def worst_case(step: Borrowing, rule: str, n_trial: int, alpha: float) -> WorstCase:
    """Search over θ, the bias of the augmented estimate in standard errors of d.

    Given z ~ N(θ, 1), and in units of the baseline's standard error, the error is
    N(r (δ z − z + θ), 1 − r²) and the standard error is √(1 − r² + r² (1 − g)²).
    """
    if not step.best_gain:
        return WorstCase(1 - alpha, alpha / 2, 0.0)
    r = np.sqrt(step.best_gain)
    spread = np.sqrt(max(1 - step.best_gain, 1e-12))

    def misses(theta: Floats) -> Floats:
        """The chances that the interval lies above, and below, the truth."""
        z = theta[:, None] + _NOISE
        delta, g = guard(rule, z, step.drift_se, n_trial)
        error = r * (delta * z - _NOISE)
        reach = -ndtri(alpha / 2) * np.hypot(spread, r * (1 - g))
        return ndtr((np.array([error, -error]) - reach) / spread) @ _MASS

    # Each rule's guard is 1/2 at this z, and the harm has faded well before 8 times it.
    half_shut = step.drift_se**-0.5 if rule == "paper" else np.sqrt(np.log(n_trial))
    grid = np.union1d(np.linspace(0, 10, 21), np.linspace(0, 8 * half_shut, 25))
    theta, total = _highest(lambda theta: misses(theta).sum(axis=0), grid)
    one_sided = _highest(lambda theta: misses(theta).max(axis=0), grid)[1]
    return WorstCase(1 - total, one_sided, theta * step.drift_se)


def worst_case_table(
    analysis: Analysis, hypothesis: Hypothesis, only: Sequence[Estimand] = ()
) -> pd.DataFrame:
    rule, n_trial = analysis.options.rule, analysis.sample.n_trial
    rows = [
        worst_case(analysis.borrowing[estimand], rule, n_trial, hypothesis.alpha)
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
