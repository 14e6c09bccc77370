"""One fit, repeated under many supposed drifts with no work done twice."""

import math
from dataclasses import replace

import numpy as np

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.arrays import Floats
from ecborrow._core.estimators import TRIAL_ONLY, UNADJUSTED
from ecborrow._core.glm.basis import orthonormal_basis
from ecborrow._core.glm.design import Design
from ecborrow._core.sample import Sample
from ecborrow._core.shifts import Shift
from ecborrow._core.working_models import fit_working_models
from ecborrow._data.sample.drift_correction import without_drift
from ecborrow._data.study import Study

_NEIGHBOURS = 5


class DriftRefits:
    """Only the concept shift and the augmented estimate depend on the drift."""

    def __init__(self, study: Study, analysis: Analysis) -> None:
        self.study, self.analysis = study, analysis
        pooled = analysis.models.pooled
        fit = pooled.rho.fit if pooled and pooled.rho else None
        self._fit = fit if fit and not (fit.n_separated or fit.redundant) else None
        self._solved = {0.0: fit.eta} if fit else {}

    def __call__(self, amount: float) -> Analysis:
        if not amount:
            return self.analysis
        sample, before = without_drift(self.study, amount), self.analysis
        reuse = before.models
        if (pooled := reuse.pooled) and not pooled.has_controls_of(sample):
            start = self._start(sample, amount, pooled.rho)
            reuse = replace(reuse, sources=[replace(pooled, rho=start)])
        models = fit_working_models(sample, reuse=reuse)
        rho = models.pooled.rho if models.pooled else None
        if self._fit and rho and rho.fit and not sample.family.is_linear:
            self._solved[amount] = rho.fit.eta
        alone = {n: before.with_means.estimates[n] for n in (UNADJUSTED, TRIAL_ONLY)}
        return analyse(
            sample, before.options, models, shrinkage_only=True, unchanged=alone
        )

    def _start(self, sample: Sample, amount: float, rho: Shift | None) -> Shift | None:
        """What a refit of ρ may begin from; with a validation sample, the answer."""
        if not (
            rho and self._fit and isinstance(design := sample.concept_shift, Design)
        ):
            return None
        if sample.value_column is not None:
            return None
        if sample.validation:
            # A design that was built again has another centre, and perhaps other knots.
            return rho if design.centre is self._fit.design.centre else None
        if sample.family.is_linear:
            return None
        if self._fit.basis is None:
            self._fit = replace(
                self._fit, basis=orthonormal_basis(design, self._fit.rows)
            )
        return replace(rho, fit=replace(self._fit, eta=self._guess(amount)))

    def _guess(self, amount: float) -> Floats:
        """The log odds are smooth in the drift, so a polynomial all but finds them."""
        near = sorted(self._solved, key=lambda at: abs(at - amount))[:_NEIGHBOURS]
        weights = [
            math.prod((amount - other) / (at - other) for other in near if other != at)
            for at in near
        ]
        with np.errstate(invalid="ignore"):
            guess = np.dot(weights, [self._solved[at] for at in near])
        is_wild = np.abs(weights).max() > 100 or not np.isfinite(guess).all()
        return self._solved[0.0] if is_wild else guess
