"""The numbers of a report's first page that the JSON has no use for."""

from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._diagnostics.findings import FEWEST_AVERAGED, Findings
from ecborrow._inference.intervals import infer
from ecborrow._inference.score_gain import without_score
from ecborrow._inference.survival_curves import GroupCurve, borrowed_curve, group_curves
from ecborrow._inference.tables import estimate_table
from ecborrow.errors import EcborrowError


class Overview(NamedTuple):
    """`alone` has each effect with no use of the external rows, not even by a score.

    `conclusions` are those of `alone`. `means` has the estimates with two-sided
    intervals, and the trial's own under `TRIAL_ONLY`. `borrowing` has the effects that
    external outcomes move. `curves` may be empty.
    """

    alone: pd.DataFrame
    conclusions: dict[Estimand, int]
    means: pd.DataFrame
    borrowing: list[Estimand]
    has_score: bool
    curves: list[GroupCurve]
    borrowed_curve: pd.Series | None

    def uses_external(self, effect: Estimand) -> bool:
        return self.has_score or effect in self.borrowing


def overview(findings: Findings) -> Overview:
    study, analysis, tested = findings.study, findings.analysis, findings.hypothesis
    has_score = study.sample.score is not None and study.sample.score.is_used
    own = without_score(analysis) if has_score else analysis
    borrowing = [
        effect
        for effect, found in findings.effects.items()
        # An unadjusted baseline moves towards the augmented estimate all the same.
        if analysis.borrows(effect)
        or found.comparison["estimate"][[SHRINKAGE, TRIAL_ONLY]].nunique() > 1
    ]
    means = {
        name: estimate_table(fit, Hypothesis(tested.alpha)).loc[name]
        for name, fit in ((SHRINKAGE, analysis), (TRIAL_ONLY, own))
    }
    curves, borrowed = [], None
    if study.sample.endpoint.has_curves:
        # The steps of a very small source's curve are its patients' own times.
        curves = [
            found
            for found in group_curves(study)
            if not found.group.is_external or len(found.ends) >= FEWEST_AVERAGED
        ]
        with suppress(EcborrowError):  # the groups' own curves are still worth showing
            borrowed = borrowed_curve(study, analysis) if borrowing else None
    return Overview(
        estimate_table(own, tested).loc[TRIAL_ONLY],
        {
            effect: infer(own, tested, TRIAL_ONLY, effect).conclusions().item()
            for effect in findings.effects
        },
        pd.concat(means),
        borrowing,
        has_score,
        curves,
        borrowed,
    )
