"""The fit again, supposing that a treated arm's missing outcomes are not as imputed."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.estimands import Estimand
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.working_models import fit_working_models
from ecborrow._inference.drift.sensitivity import LARGEST_LOG_DRIFT, checked_amounts
from ecborrow._inference.intervals.rules import Intervals, infer
from ecborrow._inference.tipping import nearest_change
from ecborrow.errors import EcborrowError, FitError

# In standard deviations of the outcome, or units of the link scale.
_SEARCHED = np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 10, 20, 50, 100])


def delta_table(
    analysis: Analysis, delta: ArrayLike, effect: Estimand, hypothesis: Hypothesis
) -> pd.DataFrame:
    require_imputing(analysis)
    deltas = checked_amounts("delta", delta, analysis.sample.family)
    refits = (_shifted(analysis, effect, hypothesis, amount) for amount in deltas)
    rows = [np.ravel([one.estimate, *one.limits().values()]) for one in refits]
    return pd.DataFrame(
        rows, pd.Index(deltas, name="delta"), ["estimate", "lower", "upper"]
    )


def require_imputing(analysis: Analysis) -> None:
    if analysis.sample.endpoint.imputed is None:
        raise EcborrowError(
            "This model imputes no outcome, so there is no delta to add. Outcomes that "
            "are numbers are imputed with missing='impute', cbind or visit=."
        )


def tipping_delta(
    analysis: Analysis, effect: Estimand, hypothesis: Hypothesis
) -> float:
    """The delta nearest 0 at which the conclusion changes; infinite if none does.

    It is NaN if the search ends where the model can no longer be fitted.
    """
    sample = analysis.sample
    if not (sample.imputed & sample.arm_rows[effect.treated]).any():
        return np.inf
    sizes = _SEARCHED[_SEARCHED <= LARGEST_LOG_DRIFT]
    if sample.family.is_linear:
        sizes = _SEARCHED * (sample.value.values[sample.places.trial].std() or 1)
    delta, was_cut_short = nearest_change(
        cache(partial(_shifted, analysis, effect, hypothesis)),
        sizes,
        tolerance=1e-8,
        may_fail=lambda _: True,  # a ratio, once a mean is moved below 0
    )
    return np.nan if was_cut_short and np.isinf(delta) else delta


def _shifted(
    analysis: Analysis, effect: Estimand, hypothesis: Hypothesis, delta: float
) -> Intervals:
    """Only that arm's values move, so the models that do not rest on them are kept."""
    if delta:
        sample, models = analysis.sample, analysis.models
        endpoint = sample.endpoint.shifted(delta * sample.arm_rows[effect.treated])
        sample = replace(sample, endpoint=endpoint)
        kept = {m: model for m, model in models.outcomes.items() if m != effect.treated}
        models = fit_working_models(sample, reuse=replace(models, outcomes=kept))
        try:
            analysis = analyse(sample, analysis.options, models, shrinkage_only=True)
        except FitError as error:
            raise FitError(f"At delta = {delta:g}: {error}") from None
    return infer(analysis, hypothesis, only=effect)
