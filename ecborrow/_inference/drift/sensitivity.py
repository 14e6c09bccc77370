"""The fit again, supposing that the external outcomes are off by stated amounts."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import AUGMENTED
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._inference.drift.refits import DriftRefits
from ecborrow._inference.intervals import infer
from ecborrow.errors import EcborrowError

# exp(30) already exceeds any odds or rate ratio that data could show.
LARGEST_LOG_DRIFT = 30


def sensitivity_table(
    refits: DriftRefits,
    drift: ArrayLike,
    effect: Estimand,
    hypothesis: Hypothesis,
) -> pd.DataFrame:
    on_link_scale = refits.study.sample.endpoint.drifts_on_link_scale
    amounts = checked_amounts("drift", drift, on_link_scale=on_link_scale)
    rows = []
    for amount in amounts:
        refit = refits(amount)
        found = infer(refit, hypothesis, only=effect)
        numbers = np.ravel([found.estimate, *found.limits().values()])
        own = refit.has_own_weight(effect)
        weight = refit.borrowing[effect].weight if own else np.nan
        rows.append((*numbers, weight, refit.estimates[AUGMENTED][effect][0]))
    columns = ["estimate", "lower", "upper", "weight", AUGMENTED]
    return pd.DataFrame(rows, index=pd.Index(amounts, name="drift"), columns=columns)


def checked_amounts(name: str, given: ArrayLike, *, on_link_scale: bool) -> Floats:
    try:
        amounts = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        amounts = np.empty(0)
    if amounts.ndim != 1 or not len(amounts) or not np.isfinite(amounts).all():
        raise EcborrowError(
            f"{name} must be a finite number or a list of them, not {given!r}."
        )
    if on_link_scale and np.abs(amounts).max() > LARGEST_LOG_DRIFT:
        raise EcborrowError(
            f"For this family, {name} is a log odds ratio or log rate ratio, and "
            f"{np.abs(amounts).max():g} is beyond any real one. Try values within ±2."
        )
    return amounts
