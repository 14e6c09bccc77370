"""How estimators performed over the replicates, with Monte Carlo errors."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats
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
    reps, index = run.numbers.shape[1], estimator_index(run.estimators, run.estimands)
    estimates, std_errs, lower, upper, rejects = run.numbers.reshape(
        len(READINGS), reps, -1
    )
    estimands = index.get_level_values("estimand")
    truth = np.array([run.truth.get(name, np.nan) for name in estimands])
    covers = ((lower <= truth) & (truth <= upper)).mean(axis=0)

    with np.errstate(all="ignore"):
        errors, fitted = estimates - truth, np.sum(~np.isnan(estimates), axis=0)
        squares = (estimates - _mean(estimates)[0]) ** 2 * (fitted / (fitted - 1))
        measures = {
            "bias": _mean(errors),
            "sd": _root_mean(squares),
            "mean_se": _mean(std_errs),
            "rmse": _root_mean(errors**2),
            "coverage": _rate(np.where(np.isnan(truth), np.nan, covers), reps),
            "rejection": _rate((rejects == 1).mean(axis=0), reps),
        }
    table = pd.DataFrame(
        {
            "truth": truth,
            **{name: value for name, (value, _) in measures.items()},
            **{f"{name}_mcse": error for name, (_, error) in measures.items()},
            "failed": reps - fitted,
        },
        index,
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


def _mean(values: Floats) -> tuple[Floats, Floats]:
    """Of each column's numbers that are not NaN, with its standard error."""
    known = ~np.isnan(values)
    size = known.sum(axis=0)
    mean = values.sum(axis=0, where=known) / size
    squares = np.square(values - mean).sum(axis=0, where=known)
    return mean, np.sqrt(squares / (size - 1) / size)


def _root_mean(squares: Floats) -> tuple[Floats, Floats]:
    """By the delta method, as a shrinkage estimate need not be normal."""
    mean, error = _mean(squares)
    root = np.sqrt(mean)
    return root, np.where(root == 0, 0.0, error / (2 * root))


def _rate(share: Any, reps: int) -> tuple[Any, Any]:
    return share, np.sqrt(share * (1 - share) / reps)
