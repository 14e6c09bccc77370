"""Published studies as arrays, with the trial's values of their covariates."""

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats
from ecborrow._core.endpoints.base import Endpoint
from ecborrow._core.glm.design import Design
from ecborrow._core.places import Places
from ecborrow._core.summaries import Summaries
from ecborrow._data.options.published import (
    Published,
    covariate_names,
    mean_range,
    study_names,
)
from ecborrow._data.options.specification import Specification
from ecborrow._formula.values import Columns
from ecborrow._shared.phrases import figure
from ecborrow.errors import DataError

# So that studies with no events, which lend nothing, can still be weighed and shown.
_LEAST_VARIANCE = 1e-24


def cells(published: Published, column: str) -> Floats:
    """NaN for a study that does not give it."""
    return np.array([row.get(column, np.nan) for row in published.studies], float)


def study_means(published: Published) -> tuple[Floats, Floats]:
    """With their variances. Those of events rest on the share over all the studies."""
    sizes, events = cells(published, "n"), cells(published, "events")
    if not np.isnan(share := events.sum() / sizes.sum()):
        return events / sizes, max(share * (1 - share), _LEAST_VARIANCE) / sizes
    std_err, sd = cells(published, "std_err"), cells(published, "sd")
    return cells(published, "mean"), np.fmin(std_err**2, sd**2 / sizes)


def read_summaries(
    spec: Specification, columns: Columns, endpoint: Endpoint, places: Places
) -> Summaries | None:
    if (published := spec.published) is None:
        return None
    if endpoint.is_observed and endpoint.family.is_linear:
        y = endpoint.values(places).values
        _require_shares(published, "mean", endpoint.name, y)
    names, sizes = covariate_names(published), cells(published, "n")
    means, variances = study_means(published)
    of_covariates = [cells(published, name) for name in names]
    low, high = mean_range(spec.family, spec.target)
    matrix = np.ones((columns.n_rows, len(names) + 1), order="F")
    for at, name in enumerate(names, 1):
        matrix[:, at] = _covariate(published, name, columns)
    return Summaries(
        sizes=sizes,
        means=means,
        variances=variances,
        gives_sd=~np.isnan(cells(published, "sd")),
        covariate_means=np.reshape(of_covariates, (-1, len(sizes))).T,
        covariates=Design(matrix, np.zeros(len(names) + 1), ("Intercept", *names)),
        heterogeneity=published.heterogeneity,
        low=low,
        high=high,
        is_constant=cells(published, "events").sum() in (0, sizes.sum()),
    )


def _covariate(published: Published, name: str, columns: Columns) -> Floats:
    column = columns[name]
    if isinstance(column, pd.Categorical):
        raise DataError(
            f"The published studies give the mean of '{name}', which in the trial "
            "holds labels. Make a 0-or-1 column for one of them, and give its share."
        )
    if not np.isfinite(column).all():
        raise DataError(f"The column '{name}' has an infinite value. Correct it.")
    _require_shares(published, name, name, column)
    return column


def _require_shares(published: Published, key: str, name: str, column: Floats) -> None:
    """The mean of a column of 0 and 1 is a share. `key` is the studies' name for it."""
    if not np.array_equal(np.unique(column), [0, 1]):
        return
    for study, row in zip(study_names(published), published.studies, strict=True):
        if not 0 <= row.get(key, 0) <= 1:
            raise DataError(
                f"The published study '{study}' has {key} = {figure(row[key])}, but "
                f"the trial's '{name}' is 0 or 1. Give shares, as in 0.25 for 25%."
            )
