"""The numbers of a report's first page, where "the trial alone" has no score."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._data.study import Study
from ecborrow._diagnostics.privacy import FEWEST_AVERAGED
from ecborrow._inference.intervals.rules import conclusion
from ecborrow._inference.score_gain import without_score
from ecborrow._inference.survival_curves import GroupCurve, borrowed_curve, group_curves
from ecborrow._inference.tables import estimate_table
from ecborrow.errors import EcborrowError


@dataclass(frozen=True)
class Overview:
    study: Study
    analysis: Analysis
    hypothesis: Hypothesis

    @property
    def has_score(self) -> bool:
        return self.study.sample.uses_score

    @cached_property
    def _alone(self) -> Analysis:
        return without_score(self.analysis) if self.has_score else self.analysis

    @cached_property
    def alone(self) -> pd.DataFrame:
        return estimate_table(self._alone, self.hypothesis).loc[TRIAL_ONLY]

    def conclusion_alone(self, effect: Estimand) -> int:
        return conclusion(self._alone, self.hypothesis, TRIAL_ONLY, effect)

    @cached_property
    def means(self) -> pd.DataFrame:
        """With two-sided intervals. The trial's own are under `TRIAL_ONLY`."""
        two_sided = Hypothesis(self.hypothesis.interval_alpha)
        fits = {SHRINKAGE: self.analysis, TRIAL_ONLY: self._alone}
        return pd.concat(
            {
                name: estimate_table(fit, two_sided).loc[name]
                for name, fit in fits.items()
            }
        )

    @cached_property
    def borrowing(self) -> list[Estimand]:
        """The effects that external outcomes move."""
        analysis = self.analysis
        return [
            effect
            for effect in analysis.sample.effects
            # An unadjusted baseline moves towards the augmented estimate all the same.
            if analysis.borrows(effect)
            or analysis.shrunk[effect][0] != analysis.estimates[TRIAL_ONLY][effect][0]
        ]

    def uses_external(self, effect: Estimand) -> bool:
        return self.has_score or effect in self.borrowing

    @cached_property
    def curves(self) -> list[GroupCurve]:
        """Each group's, if any. A very small source's would show patients' times."""
        if self.study.sample.endpoint.follow_up is None:
            return []
        return [
            curve
            for curve in group_curves(self.study)
            if not curve.group.is_external or len(curve.ends) >= FEWEST_AVERAGED
        ]

    @cached_property
    def borrowed_curve(self) -> pd.Series | None:
        with suppress(EcborrowError):  # the groups' own curves are still worth showing
            if self.borrowing:
                return borrowed_curve(self.study, self.analysis)
        return None
