"""The fit again, supposing that a treated arm's missing outcomes are not as imputed."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.estimands import Estimand
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.outcome import fit_outcome
from ecborrow._core.working_models import fit_working_models
from ecborrow._inference.drift.sensitivity import LARGEST_LOG_DRIFT, checked_amounts
from ecborrow._inference.intervals import Wald, infer
from ecborrow.errors import EcborrowError, FitError

# In standard deviations of the outcome, or units of the link scale.
_SEARCHED = np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 10, 20, 50, 100])


def delta_table(
    analysis: Analysis, delta: ArrayLike, effect: Estimand, hypothesis: Hypothesis
) -> pd.DataFrame:
    require_imputing(analysis)
    on_link_scale = analysis.sample.endpoint.drifts_on_link_scale
    deltas = checked_amounts("delta", delta, on_link_scale=on_link_scale)
    found = (_shifted(analysis, amount, effect, hypothesis) for amount in deltas)
    rows = [np.ravel([one.estimate, *one.limits().values()]) for one in found]
    return pd.DataFrame(
        rows, pd.Index(deltas, name="delta"), ["estimate", "lower", "upper"]
    )


def require_imputing(analysis: Analysis) -> None:
    if not analysis.sample.endpoint.imputes:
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
    if not (sample.endpoint.imputed & sample.arm_rows[effect.treated]).any():
        return np.inf
    side = infer(analysis, hypothesis, only=effect).conclusions().item()

    @cache
    def clearance(delta: float) -> float:
        """Of the end that excludes the null now, if one does."""
        lower, upper = _shifted(analysis, delta, effect, hypothesis).limits().values()
        return hypothesis.clearance(lower.item(), upper.item(), side)

    if sample.endpoint.drifts_on_link_scale:
        sizes = _SEARCHED[_SEARCHED <= LARGEST_LOG_DRIFT]
    else:
        sizes = _SEARCHED * (sample.value.values[sample.places.trial].std() or 1)
    signs, excludes, none = [1, -1], clearance(0.0) > 0, np.inf
    for near, far in pairwise(sizes):
        found = []
        for sign in [*signs]:
            try:
                if (clearance(sign * far) > 0) != excludes:
                    root = brentq(clearance, sign * near, sign * far, xtol=1e-8 * far)
                    found.append(root)
            except FitError:  # a ratio, once a mean is moved below 0
                signs.remove(sign)
                none = np.nan
        if found:
            return float(min(found, key=abs))
    return none


def _shifted(
    analysis: Analysis, delta: float, effect: Estimand, hypothesis: Hypothesis
) -> Wald:
    """Only that arm's outcome model moves, so the other models are kept."""
    if delta:
        sample, models = analysis.sample, analysis.models
        endpoint = sample.endpoint.shifted(delta * sample.arm_rows[effect.treated])
        sample = replace(sample, endpoint=endpoint)
        moved = fit_outcome(sample, sample.arm_rows[effect.treated])
        models = replace(models, outcomes=models.outcomes | {effect.treated: moved})
        if models.sources:  # each has its own copy of the arm's outcomes
            models = fit_working_models(sample, reuse=models)
        try:
            analysis = analyse(sample, analysis.options, models, shrinkage_only=True)
        except FitError as error:
            raise FitError(f"At delta = {delta:g}: {error}") from None
    return infer(analysis, hypothesis, only=effect)
