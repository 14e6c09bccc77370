"""How much the control arm took from the external rows."""

from typing import NamedTuple

import numpy as np

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimators import kish_size
from ecborrow._core.sample import CONTROL, EXTERNAL


class Borrowed(NamedTuple):
    external_share: float = 0.0
    effective_size: float = 0.0
    equivalent_controls: float = 0.0


def amount_borrowed(analysis: Analysis) -> Borrowed:
    if (
        analysis.models.rho is None
        or not analysis.against_trial_only("control").possible
    ):
        return Borrowed()
    arm, rho = analysis.sample.arm, analysis.models.rho.probability.values
    external = rho[arm == EXTERNAL]
    alone, shrunk = (
        analysis.estimates[name]
        .select(["control"])
        .covariance(analysis.options.cov_type)
        for name in ("trial_only", "shrinkage")
    )
    gain = alone.item() / shrunk.item() - 1 if shrunk.item() else 0.0
    return Borrowed(
        float(external.sum() / (rho.sum() or 1)),
        kish_size(external),
        max(0.0, np.count_nonzero(arm == CONTROL) * gain),
    )
