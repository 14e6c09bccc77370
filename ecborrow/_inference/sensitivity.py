"""The fit again, supposing that the external outcomes are off by stated amounts."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.arrays import Floats
from ecborrow._core.glm.families import GAUSSIAN
from ecborrow._core.working_models import fit_working_models
from ecborrow._data.drift_correction import without_drift
from ecborrow._data.study import Study
from ecborrow._inference.intervals import critical_value
from ecborrow.errors import EcborrowError

# exp(30) already exceeds any odds or rate ratio that data could show.
_LARGEST_LOG_DRIFT = 30


def sensitivity_table(
    study: Study, analysis: Analysis, drift: ArrayLike, effect: str, alpha: float
) -> pd.DataFrame:
    amounts = _amounts(drift, on_link_scale=study.sample.family is not GAUSSIAN)
    rows = []
    for amount in amounts:
        refit = _refit(study, analysis, amount)
        shrunk = refit.estimates["shrinkage"].select([effect])
        value = shrunk.values[0]
        reach = critical_value(alpha) * shrunk.std_err(refit.options.cov_type)[0]
        own = refit.has_own_weight(effect)
        weight = refit.borrowing[effect].weight if own else np.nan
        augmented = refit.estimates["augmented"][effect][0]
        rows.append((value, value - reach, value + reach, weight, augmented))
    columns = ["estimate", "lower", "upper", "weight", "augmented"]
    return pd.DataFrame(rows, index=pd.Index(amounts, name="drift"), columns=columns)


def _refit(study: Study, analysis: Analysis, amount: float) -> Analysis:
    sample, reuse = study.sample, replace(analysis.models, rho=None)  # only ρ changes
    if sample.family is GAUSSIAN:
        sample, amount = without_drift(study, amount), 0.0
    models = fit_working_models(sample, reuse=reuse, drift=amount)
    return analyse(sample, analysis.options, models, with_unadjusted=False)


def _amounts(drift: ArrayLike, *, on_link_scale: bool) -> Floats:
    try:
        amounts = np.atleast_1d(np.asarray(drift, dtype=float))
    except (TypeError, ValueError):
        amounts = np.empty(0)
    if amounts.ndim != 1 or not len(amounts) or not np.isfinite(amounts).all():
        raise EcborrowError(
            f"drift must be a finite number or a list of them, not {drift!r}."
        )
    if on_link_scale and np.abs(amounts).max() > _LARGEST_LOG_DRIFT:
        raise EcborrowError(
            "For this family, drift is a log odds ratio or log rate ratio, and "
            f"{np.abs(amounts).max():g} is beyond any real one. Try values within ±2."
        )
    return amounts
