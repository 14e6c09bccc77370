"""The trial by itself with all its follow-up, where a registry has cut that short."""

from dataclasses import dataclass, replace

import pandas as pd

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import TRIAL_ONLY
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._inference.intervals.rules import conclusion
from ecborrow._inference.tables import estimate_table


@dataclass(frozen=True)
class WholeTrial:
    """The trial-only result, with no score."""

    horizon: float
    events: int
    events_lost: int
    estimates: pd.DataFrame
    conclusions: dict[Estimand, int]


def whole_trial(analysis: Analysis, hypothesis: Hypothesis) -> WholeTrial | None:
    """None unless the external follow-up has cost the trial some of its events."""
    sample, trial = analysis.sample, analysis.sample.places.trial
    if (uncut := sample.endpoint.uncut(trial)) is None:
        return None
    whole = replace(sample, endpoint=uncut, outcome=sample.outcome_without_score)
    fit = analyse(whole.trial_alone(), analysis.options)
    events, kept = (int(e.counts(trial)["events"]) for e in (uncut, sample.endpoint))
    return WholeTrial(
        horizon=uncut.settings["horizon"],
        events=events,
        events_lost=events - kept,
        estimates=estimate_table(fit, hypothesis).loc[TRIAL_ONLY],
        conclusions={
            e: conclusion(fit, hypothesis, TRIAL_ONLY, e) for e in sample.effects
        },
    )
