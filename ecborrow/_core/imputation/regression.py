"""A missing binary outcome or count: the prediction of the group's own GLM."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.glm.basis import orthonormal_basis
from ecborrow._core.glm.families import Family
from ecborrow._core.glm.fit import GLMFit, fit_glm, usable_fit
from ecborrow._core.imputation.group import Incomplete, Prediction


@dataclass(frozen=True)
class MissingRows:
    """A fit that only the linear predictors of `rows` rest on."""

    fit: GLMFit
    rows: Ints

    def add_influence(self, gradient: Floats, influence: Floats) -> None:
        if gradient[self.rows].any():
            of_rows = np.zeros(len(self.fit.eta))
            of_rows[self.rows] = gradient[self.rows]
            self.fit.add_influence(of_rows, influence)


@dataclass(frozen=True)
class RegressionModel:
    outcomes: Incomplete
    family: Family

    def predict(self, at: int) -> Prediction:
        assert at == 0  # repeated visits are gaussian
        return self._prediction

    @cached_property
    def _prediction(self) -> Prediction:
        group, family, design = self.outcomes, self.family, self.outcomes.design
        seen = ~np.isnan(group.y[:, 0])
        y, observed, missing = group.y[seen, 0], group.rows[seen], group.rows[~seen]
        if len(y) <= (width := len(design.names)):
            width -= len(orthonormal_basis(design, group.rows).redundant)
        group.require_rows(0, width)
        if y.min() == y.max():
            with np.errstate(divide="ignore"):
                eta = np.full(len(missing), family.link(y[:1])[0])
            return Prediction(eta, None, partial(np.full, len(y), 1 / len(y)))

        fit, _, abandoned = usable_fit(design, observed, y, family, group.population)
        if abandoned and group.n_arms > 1:  # one intercept would pool the arms
            intercepts = replace(design.first(group.n_arms), offset=None)
            fit = fit_glm(intercepts, observed, y, family, with_leverage=True)
        lost = bool(fit.redundant) and len(fit.redundant) > len(
            orthonormal_basis(design, group.rows).redundant
        )
        source = MissingRows(fit, missing)
        return Prediction(fit.eta[missing], source, fit.leverage.copy, lost, abandoned)
