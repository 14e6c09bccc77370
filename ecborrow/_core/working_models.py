"""All the working models of one sample."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from ecborrow._core.arrays import Mask, positions
from ecborrow._core.estimands import CONTROL_MEAN, Estimand
from ecborrow._core.outcome import OutcomeModel, fit_outcome
from ecborrow._core.sample import Sample
from ecborrow._core.shifts import Shift, concept_shift, covariate_shift, drift_tilt


@dataclass(frozen=True)
class WorkingModels:
    """The outcome models by arm, and the shifts (None without external rows).

    Several sources have no shifts in common. Each is in `sources` instead, by its code,
    as a study of the trial with that source alone.
    """

    outcomes: dict[Estimand, OutcomeModel]
    k: Shift | None = None
    rho: Shift | None = None
    sources: dict[int, tuple[Sample, "WorkingModels"]] = field(default_factory=dict)

    @property
    def can_borrow(self) -> bool:
        each = (models.usable_shifts for _, models in self.sources.values())
        return bool(self.usable_shifts or any(each))

    @property
    def usable_shifts(self) -> tuple[Shift, Shift] | None:
        """k and ρ, if there are external rows and the models can reach them."""
        if self.k is None or self.rho is None:
            return None
        if any(model.unbounded for model in self.outcomes.values()):
            return None
        return None if self.k.no_overlap or self.rho.no_overlap else (self.k, self.rho)

    @property
    def irregular(self) -> Mask:
        """The replicates of a batch that must be fitted alone."""
        models = (*self.outcomes.values(), self.k, self.rho)
        flags = (model.fit.irregular for model in models if model and model.fit)
        return reduce(np.logical_or, flags, np.zeros((), dtype=bool))


def fit_working_models(
    sample: Sample, *, reuse: WorkingModels | None = None
) -> WorkingModels:
    """Fit the models, keeping those of `reuse` whose rows are the same.

    `reuse` was fitted to the same trial outcomes and sources, perhaps in other arms.
    """
    before = reuse or WorkingModels({})
    outcomes = {}
    for mean, group in sample.arm_rows.items():
        old = before.outcomes.get(mean)
        unchanged = old is not None and np.array_equal(old.rows, positions(group))
        outcomes[mean] = old if old and unchanged else fit_outcome(sample, group)
    if sample.covariate_shift is None:
        return WorkingModels(outcomes)
    if codes := sample.separate_sources:
        sources = {code: _one_source(sample, code, before) for code in codes}
        return WorkingModels(outcomes, sources=sources)

    k = before.k or covariate_shift(sample, sample.covariate_shift)
    if sample.concept_shift is None:
        return WorkingModels(outcomes, k)
    tilt = drift_tilt(sample, outcomes[CONTROL_MEAN].mean.values)
    previous = before.rho.fit if before.rho else None
    rho = concept_shift(sample, sample.concept_shift, k.probability, tilt, previous)
    return WorkingModels(outcomes, k, rho)


def _one_source(
    sample: Sample, code: int, before: WorkingModels
) -> tuple[Sample, WorkingModels]:
    own = sample.take(sample.rows_with(code))
    k = before.sources[code][1].k if before.sources else None
    return own, fit_working_models(own, reuse=WorkingModels({}, k))
