"""One effect's conclusion, and how far it rests on the external rows or imputation."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.options import SCORE
from ecborrow._inference.drift.bias_aware import tipping_bias
from ecborrow._inference.drift.refits import DriftRefits
from ecborrow._inference.drift.sensitivity import Sensitivity
from ecborrow._inference.intervals.rules import Intervals, infer
from ecborrow._inference.missing_sensitivity import tipping_delta
from ecborrow.errors import EcborrowError


class EffectFindings:
    """Each conclusion is 1 above the null, −1 below it, or 0."""

    def __init__(
        self, refits: DriftRefits, effect: Estimand, hypothesis: Hypothesis
    ) -> None:
        self._question = refits.analysis, effect, hypothesis
        self._drifts = Sensitivity(refits, effect, hypothesis)
        self.borrows = refits.analysis.borrows(effect)
        self.shrinkage, self.trial_only, self.baseline = (
            infer(refits.analysis, hypothesis, name, effect).conclusions().item()
            for name in (SHRINKAGE, TRIAL_ONLY, refits.analysis.baseline)
        )

    @property
    def differs(self) -> bool:
        return self.shrinkage != self.trial_only

    @cached_property
    def score_disagrees(self) -> Intervals | None:
        """For a Wald fit, the score interval if its conclusion would be another."""
        analysis, effect, hypothesis = self._question
        if analysis.options.interval == SCORE:
            return None
        options = replace(analysis.options, interval=SCORE)
        score = infer(replace(analysis, options=options), hypothesis, only=effect)
        return None if score.conclusions().item() == self.shrinkage else score

    @cached_property
    def uncapped_pvalue(self) -> float:
        analysis, effect, hypothesis = self._question
        options = replace(analysis.options, max_inflation=None)
        uncapped = infer(replace(analysis, options=options), hypothesis, only=effect)
        return uncapped.pvalue().item()

    @cached_property
    def _curve(self) -> tuple[pd.DataFrame | None, str]:
        try:
            return self._drifts.curve() if self.borrows else None, ""
        except EcborrowError as error:
            return None, str(error)

    @property
    def sensitivity(self) -> pd.DataFrame | None:
        """None where nothing is borrowed, or else `failure` says why."""
        return self._curve[0]

    @property
    def failure(self) -> str:
        return self._curve[1]

    @cached_property
    def tipping_drift(self) -> float:
        """NaN if it cannot be found. With no curve, it is sought only if it matters."""
        if self.differs or not self.failure:
            with suppress(EcborrowError):  # such as log(y), once y is moved below 0
                return self._drifts.tipping_drift()
        return np.nan

    @cached_property
    def tipping_point(self) -> float:
        analysis, effect, _ = self._question
        has_weight = analysis.has_own_weight(effect)
        return tipping_bias(*self._question) if has_weight else np.nan

    @cached_property
    def tipping_delta(self) -> float:
        """NaN for an endpoint that imputes nothing."""
        imputed = self._question[0].sample.endpoint.imputed
        return np.nan if imputed is None else tipping_delta(*self._question)
