"""A missing binary outcome or count: the prediction of the group's own GLM."""

from dataclasses import dataclass

import numpy as np

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.glm.basis import orthonormal_basis
from ecborrow._core.glm.families import Family
from ecborrow._core.glm.fit import GLMFit, usable_fit
from ecborrow._core.imputation.group import Incomplete, Prediction


@dataclass(frozen=True)
class MissingRows:
    """A fit that only the linear predictors of `rows` rest on."""

    fit: GLMFit
    rows: Ints

    def add_influence(self, gradient: Floats, influence: Floats) -> None:
        if gradient[self.rows].any():
            own = np.zeros(len(self.fit.eta))
            own[self.rows] = gradient[self.rows]
            self.fit.add_influence(own, influence)


def predictions(group: Incomplete, family: Family) -> Prediction:
    design, observed, missing = group.design, group.observed, group.missing
    y = group.y[~np.isnan(group.y[:, group.at]), group.at]
    if len(y) <= (width := len(design.names)):
        width -= len(orthonormal_basis(design, group.rows).redundant)
    group.require_rows(group.at, width)
    if y.min() == y.max():
        with np.errstate(divide="ignore"):
            eta = np.full(len(missing), family.link(y[:1])[0])
        return Prediction(eta, None, lambda: np.full(len(y), 1 / len(y)))
    fit, _, abandoned = usable_fit(design, observed, y, family, group.population)
    lost = bool(fit.redundant) and len(fit.redundant) > len(
        orthonormal_basis(design, group.rows).redundant
    )
    source = MissingRows(fit, missing)
    return Prediction(fit.eta[missing], source, fit.leverage.copy, lost, abandoned)
