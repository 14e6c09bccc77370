"""Standardized differences between the sources, before and after weighting."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.shifts import external_odds
from ecborrow._core.sources.base import no_external_rows
from ecborrow._core.sources.patients import ExternalPatients
from ecborrow._data.study import Study
from ecborrow._diagnostics.covariates import Covariate, covariates, level_name
from ecborrow._inference.sources import weighted_sources

COLUMNS = (
    "trial_mean",
    "external_mean",
    "weighted_mean",
    "std_dev",
    "before",
    "after",
    "variance_ratio",
)

# The usual rule of thumb for a difference that deserves a look.
THRESHOLD = 0.1


def balance_table(study: Study, analysis: Analysis, fewest: int = 0) -> pd.DataFrame:
    """(trial mean − external mean) / √((s²_trial + s²_external) / 2).

    `after` weights the external mean, and keeps the denominator. A source of under
    `fewest` rows has its means withheld, as they would all but be a patient's values.
    """
    if not (sources := weighted_sources(study, analysis)):
        raise no_external_rows("balance", study.sample)
    tables = {
        label: source_balance(covariates(alone), one, fewest)
        for label, alone, one in sources
    }
    return tables[""] if analysis.models.pooled else pd.concat(tables, names=["source"])


def source_balance(
    variables: list[Covariate], source: ExternalPatients, fewest: int
) -> pd.DataFrame:
    trial, weights = source.sample.places.trial, external_weights(source)
    rows = [row for variable in variables for row in _rows(variable, trial, weights)]
    index = pd.Index([name for name, _ in rows], name="covariate", dtype=object)
    table = pd.DataFrame([numbers for _, numbers in rows], index, COLUMNS, dtype=float)
    for group, means in (
        (trial, ["trial_mean"]),
        (~trial, ["external_mean", "weighted_mean"]),
    ):
        if group.sum() < fewest:
            table[[*means, "std_dev", "variance_ratio"]] = np.nan
    return table


class Overlap(NamedTuple):
    """One source's shifts, with the `weights` that `external_weights` gives."""

    label: str
    source: ExternalPatients
    weights: Floats


def overlaps(study: Study, analysis: Analysis) -> list[Overlap]:
    if not (sources := weighted_sources(study, analysis)):
        raise no_external_rows("overlap", study.sample)
    return [Overlap(label, one, external_weights(one)) for label, _, one in sources]


def external_weights(source: ExternalPatients) -> Floats:
    """The external rows' odds k / (1 − k), scaled to sum to 1; NaN with no overlap.

    Weighting all rows by k, or the two sources by 1 − k and k, would show nothing:
    the logistic score equations balance those exactly, however poor the model.
    """
    external = ~source.sample.places.trial
    if (odds := external_odds(source.sample, source.k)) is None:
        return np.full(np.count_nonzero(external), np.nan)
    weights = odds.values[external]
    return weights / weights.sum()


def _rows(
    covariate: Covariate, trial: Mask, weights: Floats
) -> Iterator[tuple[str, tuple[float, ...]]]:
    name, values = covariate
    if not isinstance(values, pd.Categorical):
        origin = values[0]  # keeps a constant's differences exactly 0
        groups = values[trial] - origin, values[~trial] - origin
        means = np.array([*(group.mean() for group in groups), weights @ groups[1]])
        variances = [group.var(ddof=1) if np.ptp(group) else 0.0 for group in groups]
        ratio = _ratio(weighted_variance(groups[1], weights), variances[0])
        yield (
            name,
            (*(means + origin), *_standardized(means, np.mean(variances)), ratio),
        )
        return

    codes, width = (values.codes[trial], values.codes[~trial]), len(values.categories)
    sizes = np.array([len(group) for group in codes])
    shares = np.array([np.bincount(c, minlength=width) / len(c) for c in codes])
    totals = np.bincount(codes[1], weights, width)
    weighted = totals / totals.sum()  # exactly 1 for a level that every row has
    pooled = (sizes / np.maximum(sizes - 1, 1)) @ (shares * (1 - shares)) / 2
    for at, level in enumerate(values.categories):
        means = np.array([*shares[:, at], weighted[at]])
        spreads = means * (1 - means)
        ratio = _ratio(
            _unbiased(spreads[2], weights @ weights),
            _unbiased(spreads[0], 1 / sizes[0]),
        )
        yield (
            level_name(name, level),
            (*means, *_standardized(means, pooled[at]), ratio),
        )


def _standardized(means: Floats, variance: float) -> tuple[float, ...]:
    """With no spread in either source, a difference is 0 or infinite."""
    std_dev, gaps = np.sqrt(variance), means[0] - means[1:]
    with np.errstate(divide="ignore", invalid="ignore"):
        return std_dev, *np.where(gaps == 0, 0.0, gaps / std_dev)


def weighted_variance(values: Floats, weights: Floats) -> float:
    """For weights that sum to 1. Equal ones give the usual sample variance."""
    spread = weights @ np.square(values - weights @ values) * bool(np.ptp(values))
    return _unbiased(spread, weights @ weights)


def _unbiased(spread: Any, squared_weights: Any) -> float:
    return _ratio(spread, 1 - squared_weights)


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else np.nan


def row_names(balance: pd.DataFrame) -> list[str]:
    """Each covariate, after its source if there are several."""
    return [": ".join(key) if isinstance(key, tuple) else key for key in balance.index]
