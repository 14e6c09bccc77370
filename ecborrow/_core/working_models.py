"""All the working models of one sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ecborrow._core.arrays import Mask
from ecborrow._core.outcome import fit_outcomes
from ecborrow._core.sample import Sample
from ecborrow._core.sources import SOURCES
from ecborrow._core.sources.base import Outcomes, Source
from ecborrow._core.sources.patients import ExternalPatients
from ecborrow._core.sources.published import PublishedStudies
from ecborrow._core.sources.short_follow_up import ShortFollowUp


@dataclass(frozen=True)
class WorkingModels:
    """The outcome models by arm, and each external source."""

    outcomes: Outcomes
    sources: Sequence[Source] = ()

    @property
    def can_borrow(self) -> bool:
        return any(source.is_usable for source in self.sources)

    @property
    def weighted_sources(self) -> list[ExternalPatients]:
        """Those whose patients have shifts, and so balance and overlap to check."""
        return [one for one in self.sources if isinstance(one, ExternalPatients)]

    @property
    def pooled(self) -> ExternalPatients | None:
        """The source whose shifts cover every external row, if there is one."""
        return next((s for s in self.weighted_sources if s.rows is None), None)

    @property
    def published(self) -> PublishedStudies | None:
        return next((s for s in self.sources if isinstance(s, PublishedStudies)), None)

    @property
    def irregular(self) -> Mask:
        """The replicates of a batch that must be fitted alone."""
        flags = [model.fit.irregular for model in self.outcomes.values() if model.fit]
        flags += [source.irregular for source in self.sources]
        return reduce(np.logical_or, flags, np.zeros((), dtype=bool))


def fit_working_models(
    sample: Sample, *, reuse: WorkingModels | None = None
) -> WorkingModels:
    """Fit the models, keeping those of `reuse` whose rows are the same.

    `reuse` was fitted to the same patients, perhaps in other arms. It has no outcome
    model of an arm whose values have changed since. Under common slopes, one arm that
    has changed is enough for all to be fitted again.
    """
    earlier = reuse or WorkingModels({})
    outcomes = fit_outcomes(sample, earlier.outcomes)
    if sample.is_past_until:
        shortened = fit_working_models(
            sample.as_borrowed, reuse=WorkingModels({}, earlier.sources)
        )
        return WorkingModels(outcomes, ShortFollowUp.of(shortened.weighted_sources))
    kind = PublishedStudies if sample.published else SOURCES[sample.sources]
    return WorkingModels(outcomes, kind.fit(sample, outcomes, earlier.sources))
