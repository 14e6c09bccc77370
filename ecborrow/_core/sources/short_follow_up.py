"""External patients who are borrowed only up to an earlier horizon or visit."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from ecborrow._core import arm_means
from ecborrow._core.arrays import dot
from ecborrow._core.shrinkage.guard import IDENTICAL
from ecborrow._core.shrinkage.one_source import Discrepancy
from ecborrow._core.sources.base import Trial
from ecborrow._core.sources.patients import ExternalPatients


class ShortFollowUp(ExternalPatients):
    """A source of the same analysis at the earlier time. `sample` is that analysis's.

    Its augmented estimate less its trial-only one has mean 0 with no drift, and is
    correlated with the trial's estimate at the full time, which is all that a weight
    needs. Nothing is assumed about the external patients after the earlier time.
    """

    @classmethod
    def of(cls, sources: Sequence[ExternalPatients]) -> list[Self]:
        return [cls(**vars(source)) for source in sources]

    def discrepancy(self, trial: Trial) -> Discrepancy:
        means = arm_means.trial_only(self.sample, self.outcomes)
        alone = self._in_whole_study(means, trial)
        offered = super().discrepancy(trial._replace(baseline=alone))
        # Whether there is anything to borrow is judged at the earlier time.
        then, now = (dot(f := e.influence, f)[..., 0] for e in (alone, trial.baseline))
        with np.errstate(divide="ignore", invalid="ignore"):
            least = np.maximum(IDENTICAL, offered.least_variance * then / now)
        return Discrepancy(offered.difference, offered.influence, least)
