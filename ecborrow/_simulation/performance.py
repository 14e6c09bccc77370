"""How estimators performed over the replicates, with Monte Carlo errors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecborrow._core.analysis import ESTIMATORS
from ecborrow._core.arrays import Floats
from ecborrow._inference import intervals as wald
from ecborrow._shared.checks import (
    ALTERNATIVES,
    check_alpha,
    check_choice,
    check_finite,
)
from ecborrow._simulation.runner import Run


@dataclass(frozen=True)
class Hypothesis:
    """The test of an effect, and with it the interval."""

    alpha: float
    null: float
    alternative: str

    def __post_init__(self) -> None:
        check_alpha(self.alpha)
        check_finite("null", self.null)
        check_choice("alternative", self.alternative, ALTERNATIVES)

    def holds_at(self, effect: float) -> bool:
        """Whether rejecting at this true effect is a type I error."""
        gap = effect - self.null
        return {"two-sided": gap == 0, "larger": gap <= 0, "smaller": gap >= 0}[
            self.alternative
        ]

    def __str__(self) -> str:
        side = "two-sided" if self.alternative == "two-sided" else "one-sided"
        sign = {"two-sided": "=", "larger": "<=", "smaller": ">="}[self.alternative]
        return f"{side} test of effect {sign} {self.null:g} at alpha = {self.alpha:g}"


def by_replicate(run: Run, numbers: Floats) -> pd.DataFrame:
    """A row for each replicate, and a column for each (estimator, estimand)."""
    columns = wald.estimator_index(ESTIMATORS, run.estimands)
    index = pd.RangeIndex(len(numbers), name="replicate")
    return pd.DataFrame(numbers.reshape(len(numbers), -1), index, columns, copy=True)


def performance_table(run: Run, hypothesis: Hypothesis) -> pd.DataFrame:
    """Rates are over all replicates, and moments over those with an estimate."""
    estimates = by_replicate(run, run.estimates)
    std_errs = by_replicate(run, run.std_errs)
    estimands = estimates.columns.get_level_values("estimand")
    truth = np.array([run.truth.get(name, np.nan) for name in estimands])
    null = np.where(estimands.str.startswith("effect"), hypothesis.null, 0)

    side = hypothesis.alternative
    reach = wald.critical_value(hypothesis.alpha, side) * std_errs
    ends = wald.limits(estimates, reach, side)
    covers = (ends["lower"] <= truth) & (truth <= ends["upper"]) & std_errs.notna()
    pvalues = wald.pvalue(wald.z_statistic(estimates - null, std_errs), side)
    rejects = pd.DataFrame(pvalues < hypothesis.alpha, columns=estimates.columns)

    errors = estimates - truth
    fitted = estimates.count()
    squares = (estimates - estimates.mean()) ** 2 * (fitted / (fitted - 1))
    measures = {
        "bias": (errors.mean(), errors.sem()),
        "sd": _root_mean(squares),
        "mean_se": (std_errs.mean(), std_errs.sem()),
        "rmse": _root_mean(errors**2),
        "coverage": _rate(covers.mean().where(~np.isnan(truth)), len(covers)),
        "rejection": _rate(rejects.mean(), len(rejects)),
    }
    return pd.DataFrame(
        {
            "truth": pd.Series(truth, estimates.columns),
            **{name: value for name, (value, _) in measures.items()},
            **{f"{name}_mcse": error for name, (_, error) in measures.items()},
            "failed": len(estimates) - fitted,
        }
    )


def _root_mean(squares: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """By the delta method, as a shrinkage estimate need not be normal."""
    root = np.sqrt(squares.mean())
    return root, (squares.sem() / (2 * root)).mask(root == 0, 0.0)


def _rate(share: pd.Series, reps: int) -> tuple[pd.Series, pd.Series]:
    return share, np.sqrt(share * (1 - share) / reps)
