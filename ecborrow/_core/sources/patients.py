"""External patients, one row each, who are weighted by the two shifts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ecborrow._core import arm_means
from ecborrow._core.arrays import Ints, Mask, scatter
from ecborrow._core.estimands import CONTROL_MEAN
from ecborrow._core.estimate import Estimate
from ecborrow._core.glm.design import Design
from ecborrow._core.nuisance import Nuisance
from ecborrow._core.outcome import fit_outcomes
from ecborrow._core.sample import Sample
from ecborrow._core.shifts import Shift, concept_shift, covariate_shift, drift_tilt
from ecborrow._core.shrinkage.guard import IDENTICAL, Guard
from ecborrow._core.shrinkage.one_source import Discrepancy
from ecborrow._core.sources.base import Outcomes, Source, Trial

# Shifts fitted freely on the primary data leave the estimates nearly equal, and λ*
# fits noise.
_NEARLY_IDENTICAL = 0.01


@dataclass(frozen=True)
class ExternalPatients(Source):
    """The external rows of `sample`. `rho` is None where only a score is borrowed.

    If these are one source of several, `sample` has the trial with that source alone,
    and `rows` are its rows in the whole study.
    """

    sample: Sample
    outcomes: Outcomes
    k: Shift
    rho: Shift | None
    rows: Ints | None = None

    @classmethod
    def fit(
        cls, sample: Sample, outcomes: Outcomes, earlier: Sequence[Self]
    ) -> Sequence["ExternalPatients"]:
        if sample.covariate_shift is None:
            return []
        first = earlier[0] if earlier else None
        k = first.k if first else covariate_shift(sample, sample.covariate_shift)
        rho = first and first.rho
        if sample.concept_shift is None:
            rho = None
        elif not (first and rho and first.has_controls_of(sample)):
            tilt = drift_tilt(sample, outcomes[CONTROL_MEAN].mean.values)
            previous = rho.fit if rho else None
            rho = concept_shift(
                sample, sample.concept_shift, k.probability, tilt, previous
            )
        return [cls(sample, outcomes, k, rho)]

    def has_controls_of(self, other: Sample) -> bool:
        """Whether all that ρ was fitted to is the same there."""
        sample, controls = self.sample, self.sample.places.untreated
        parts = ("places", "validation", "concept_shift")
        if any(getattr(other, part) is not getattr(sample, part) for part in parts):
            return False
        if other.drift != sample.drift and not sample.family.is_linear:
            return False
        return sample.value_column is None or np.array_equal(
            other.value.values[controls], sample.value.values[controls]
        )

    @property
    def is_usable(self) -> bool:
        """Whether the models can reach the external rows."""
        if self.rho is None or any(m.unbounded for m in self.outcomes.values()):
            return False
        return not (self.k.no_overlap or self.rho.no_overlap)

    @property
    def irregular(self) -> Mask | bool:
        k, rho = (s.fit.irregular if s and s.fit else False for s in (self.k, self.rho))
        return k | rho

    def size(self, sample: Sample) -> int:
        return int(self.sample.places.external.sum())

    def discrepancy(self, trial: Trial) -> Discrepancy:
        assert self.rho is not None
        sample, k = self.sample, self.k.probability
        if trial.control_only:
            k = Nuisance.fixed(sample.places.trial)
        means = arm_means.augmented(sample, self.outcomes, k, self.rho.probability)
        augmented = self._in_whole_study(means, trial)
        shifts = (sample.covariate_shift, sample.concept_shift)
        is_free = not sample.validation and all(isinstance(s, Design) for s in shifts)
        least = _NEARLY_IDENTICAL if is_free else IDENTICAL
        return Discrepancy.between(trial.baseline, augmented, least)

    def _in_whole_study(self, means: Estimate, trial: Trial) -> Estimate:
        """With their effects, and an influence for each row of the whole study."""
        estimate = trial._replace(sample=self.sample).with_effects(means)
        if self.rows is None:
            return estimate
        whole = scatter(estimate.influence, self.rows, len(trial.sample.places))
        return replace(estimate, influence=whole)


class SeparatePatients(ExternalPatients):
    """Each source has shifts of its own, fitted on the trial and that source alone."""

    @classmethod
    def check(cls, options: Mapping[str, Any]) -> None:
        Guard.of(options, n_trial=None).require_for_several_sources()

    @classmethod
    def fit(
        cls, sample: Sample, outcomes: Outcomes, earlier: Sequence[Self]
    ) -> Sequence[ExternalPatients]:
        places = sample.places
        groups = [rows for place, rows in places.groups.items() if place.is_external]
        if len(groups) < 2 or sample.covariate_shift is None:
            return super().fit(sample, outcomes, earlier)
        sources = []
        for at, group in enumerate(groups):
            alone = sample.take(rows := np.flatnonzero(places.trial | group))
            with_k = [replace(earlier[at], rho=None)] if earlier else []
            (source,) = super().fit(alone, fit_outcomes(alone), with_k)
            sources.append(replace(source, rows=rows))
        return sources
