"""One effect's conclusion, and how far it rests on the external rows or imputation."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.options import SCORE
from ecborrow._inference.caveats import baseline_fails_score_test
from ecborrow._inference.drift.bias_aware import tipping_bias
from ecborrow._inference.drift.refits import DriftRefits
from ecborrow._inference.drift.sensitivity import Sensitivity
from ecborrow._inference.intervals.rules import Intervals, conclusion, infer
from ecborrow._inference.missing_sensitivity import (
    delta_table,
    round_deltas,
    tipping_delta,
)
from ecborrow.errors import EcborrowError


class EffectFindings:
    """Each conclusion is 1 above the null, −1 below it, or 0."""

    def __init__(
        self, refits: DriftRefits, effect: Estimand, hypothesis: Hypothesis
    ) -> None:
        analysis = self._analysis = refits.analysis
        self._effect, self._hypothesis = effect, hypothesis
        self._drifts = Sensitivity(refits, effect, hypothesis)
        self.borrows = analysis.borrows(effect)
        self.shrinkage, self.trial_only, self.baseline = (
            conclusion(analysis, hypothesis, name, effect)
            for name in (SHRINKAGE, TRIAL_ONLY, analysis.baseline)
        )

    @property
    def differs(self) -> bool:
        return self.shrinkage != self.trial_only

    @cached_property
    def score_disagrees(self) -> Intervals | None:
        """For a Wald fit, the score interval if its conclusion would be another."""
        if self._analysis.options.interval == SCORE:
            return None
        score = self._interval_with(interval=SCORE)
        return None if score.conclusions().item() == self.shrinkage else score

    @cached_property
    def uncapped_pvalue(self) -> float:
        return self._interval_with(max_inflation=None).pvalue().item()

    def _interval_with(self, **options: object) -> Intervals:
        analysis = self._analysis.reported_with(**options)
        return infer(analysis, self._hypothesis, only=self._effect)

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
        if not self._analysis.has_own_weight(self._effect):
            return np.nan
        return tipping_bias(self._analysis, self._effect, self._hypothesis)

    @property
    def baseline_fails_score_test(self) -> bool:
        return baseline_fails_score_test(self._analysis, self._effect, self._hypothesis)

    @cached_property
    def tipping_delta(self) -> float:
        """NaN for an endpoint that imputes nothing."""
        if self._analysis.sample.endpoint.imputed is None:
            return np.nan
        return tipping_delta(self._analysis, self._effect, self._hypothesis)

    @cached_property
    def delta_grid(self) -> pd.DataFrame | None:
        """By delta and control. None unless some of this arm's outcomes are imputed."""
        sample = self._analysis.sample
        if not sample.n_imputed(self._effect.treated):
            return None
        deltas = round_deltas(sample, self.tipping_delta)
        test = self._effect, self._hypothesis
        return delta_table(self._analysis, deltas, deltas, *test, may_fail=True)
