"""What a prognostic score did for the trial."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.estimators import TRIAL_ONLY
from ecborrow._data.indexes import estimand_index
from ecborrow.errors import EcborrowError


def score_gain(analysis: Analysis) -> pd.DataFrame:
    """Its correlation with the outcome within arms, and the variance it removed."""
    sample, options = analysis.sample, analysis.options
    if sample.score is None:
        raise EcborrowError(
            "This fit has no score. Give Model or Plan one with score=."
        )
    # What the score predicts. A hazard's own values fall as survival rises.
    outcomes = sample.endpoint.for_score().values(sample.places).values
    centred = [
        np.concatenate([x[rows] - x[rows].mean() for rows in sample.arm_rows.values()])
        for x in (sample.score.values, outcomes)
    ]
    spread = np.prod(np.linalg.norm(centred, axis=1))
    before, after = (
        fit.estimates[TRIAL_ONLY].select(sample.effects).std_err(options.cov_type)
        for fit in (without_score(analysis), analysis)
    )
    ratio = np.divide(after, before, out=np.ones_like(after), where=before > 0)
    columns = {
        "correlation": centred[0] @ centred[1] / spread if spread else np.nan,
        "variance_removed": 1 - ratio**2,
    }
    return pd.DataFrame(columns, estimand_index(sample.effects))


def without_score(analysis: Analysis) -> Analysis:
    """The fit that the trial would have had if there were no external rows."""
    sample, outcome = analysis.sample, analysis.sample.outcome_without_score
    without = replace(sample, outcome=outcome, covariate_shift=None, concept_shift=None)
    return analyse(without, analysis.options, shrinkage_only=True)
