"""How estimators performed over the replicates, with Monte Carlo errors."""

import numpy as np
import pandas as pd

from ecborrow._data.indexes import estimand_index, estimator_index
from ecborrow._simulation.fitting import BORROWING, READINGS
from ecborrow._simulation.runner import Run

MEASURES = ("bias", "sd", "mean_se", "rmse", "coverage", "rejection")


def by_replicate(run: Run, reading: str) -> pd.DataFrame:
    """A row for each replicate, and a column for each (estimator, estimand)."""
    numbers = run.numbers[READINGS.index(reading)]
    columns = estimator_index(run.estimators, run.estimands)
    index = pd.RangeIndex(len(numbers), name="replicate")
    return pd.DataFrame(numbers.reshape(len(numbers), -1), index, columns, copy=True)


def borrowing_by_replicate(run: Run, name: str) -> pd.DataFrame:
    """A row for each replicate, and a column for each estimand."""
    numbers = run.borrowing[BORROWING.index(name)]
    index = pd.RangeIndex(len(numbers), name="replicate")
    return pd.DataFrame(numbers, index, estimand_index(run.estimands), copy=True)


def performance_table(run: Run) -> pd.DataFrame:
    """Rates are over all replicates, and moments over those with an estimate."""
    estimates, std_errs, lower, upper, rejects = (
        by_replicate(run, r) for r in READINGS
    )
    estimands = estimates.columns.get_level_values("estimand")
    truth = np.array([run.truth.get(name, np.nan) for name in estimands])
    covers, rejects = (lower <= truth) & (truth <= upper), rejects == 1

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
