"""How estimators performed over the replicates, with Monte Carlo errors."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.estimators import TRIAL_ONLY
from ecborrow._data.indexes import estimand_index, estimator_index
from ecborrow._simulation.fitting import BORROWING, READINGS, RELAXED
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
    table = pd.DataFrame(
        {
            "truth": pd.Series(truth, estimates.columns),
            **{name: value for name, (value, _) in measures.items()},
            **{f"{name}_mcse": error for name, (_, error) in measures.items()},
            "failed": len(estimates) - fitted,
        }
    )
    if run.stops is None:
        return table
    names = table.index.get_level_values("estimator")
    expected = {name: run.stops.expected(name) for name in run.estimators}
    return table.assign(
        **{key: [expected[name][key] for name in names] for key in expected[names[0]]}
    )


class Rates(NamedTuple):
    """The rejection rate, its Monte Carlo error, and the failures."""

    rate: float
    mcse: float
    failed: int


def rates_of(run: Run, test: str, estimand: str) -> Rates:
    """Of an estimator's test, or of the relaxed one."""
    estimator = TRIAL_ONLY if test == RELAXED else test
    rejects = by_replicate(run, "rejects")[estimator, estimand]
    if test == RELAXED:
        rejects = borrowing_by_replicate(run, "relaxed_rejects")[estimand]
    rate, error = _rate((rejects == 1).mean(), len(rejects))
    failed = by_replicate(run, "estimate")[estimator, estimand].isna().sum()
    return Rates(rate=rate, mcse=error, failed=int(failed))


def _root_mean(squares: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """By the delta method, as a shrinkage estimate need not be normal."""
    root = np.sqrt(squares.mean())
    return root, (squares.sem() / (2 * root)).mask(root == 0, 0.0)


def _rate(share: pd.Series, reps: int) -> tuple[pd.Series, pd.Series]:
    return share, np.sqrt(share * (1 - share) / reps)
