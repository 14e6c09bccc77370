"""The trial by itself with all its follow-up, where a registry has cut that short."""

from dataclasses import replace

import numpy as np

from ecborrow._core.analysis import Analysis, analyse


def whole_trial(analysis: Analysis) -> Analysis | None:
    """The fit of the trial's rows with no source and no score; None if none is cut."""
    sample = analysis.sample
    if (endpoint := sample.endpoint.uncut(sample.places.trial)) is None:
        return None
    has_score = sample.score is not None and sample.score.is_used
    alone = replace(
        sample,
        endpoint=endpoint,
        outcome=sample.outcome.first(len(sample.outcome.names) - has_score),
        covariate_shift=None,
        concept_shift=None,
        value_column=None,
        score=None,
    )
    return analyse(alone.take(np.flatnonzero(sample.places.trial)), analysis.options)
