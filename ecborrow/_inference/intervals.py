"""Intervals and tests against the normal distribution."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ecborrow._core.arrays import Floats
from ecborrow._core.estimate import Estimate


def critical_value(alpha: float, alternative: str = "two-sided") -> float:
    return float(-ndtri(alpha / 2 if alternative == "two-sided" else alpha))


def limits(centre: Floats, reach: Floats, alternative: str) -> dict[str, Floats]:
    """An interval that is open on the side of a one-sided alternative."""
    lower = centre - (np.inf if alternative == "smaller" else reach)
    upper = centre + (np.inf if alternative == "larger" else reach)
    return {"lower": lower, "upper": upper}


def z_statistic(difference: ArrayLike, std_err: ArrayLike) -> Floats:
    """NaN where the standard error is 0, as there is then no test."""
    return np.asarray(difference) / np.where(np.equal(std_err, 0), np.nan, std_err)


def pvalue(z: ArrayLike, alternative: str = "two-sided") -> Floats:
    if alternative == "two-sided":
        return 2 * ndtr(-np.abs(z))
    return ndtr(np.negative(z) if alternative == "larger" else z)


def estimate_table(
    estimates: Mapping[str, Estimate], cov_type: str, alpha: float = 0.05
) -> pd.DataFrame:
    """One row for each estimator and estimand."""
    estimands = next(iter(estimates.values())).labels
    values = np.concatenate([found.values for found in estimates.values()])
    std_err = np.concatenate([found.std_err(cov_type) for found in estimates.values()])
    z = z_statistic(values, std_err)
    return pd.DataFrame(
        {
            "estimate": values,
            "std_err": std_err,
            **limits(values, critical_value(alpha) * std_err, "two-sided"),
            "z": z,
            "pvalue": pvalue(z),
        },
        index=estimator_index([*estimates], estimands),
    )


def estimator_index(
    estimators: Sequence[str], estimands: Sequence[str]
) -> pd.MultiIndex:
    """Every pair, with levels in order of appearance so that pandas finds it sorted."""
    return pd.MultiIndex(
        levels=[estimators, estimands],
        codes=np.divmod(np.arange(len(estimators) * len(estimands)), len(estimands)),
        names=["estimator", "estimand"],
    )
