"""The smallest supposed drift at which the headline interval's conclusion changes."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ecborrow._core.estimands import Estimand
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._inference.drift.refits import DriftRefits
from ecborrow._inference.drift.sensitivity import LARGEST_LOG_DRIFT, default_drifts
from ecborrow._inference.intervals import infer
from ecborrow.errors import FitError

# As multiples of the default range, by which the guard has all but shut.
_BEYOND = np.array([1.25, 1.5, 2, 3, 5, 10])
# Past a fiftyfold ratio, a tilted concept shift may have no fit, and is not needed.
_UNREAL_LOG_DRIFT = 4


def tipping_drift(
    refits: DriftRefits,
    effect: Estimand,
    hypothesis: Hypothesis,
    curve: pd.DataFrame | None = None,
) -> float:
    """Signed, and infinite if there is none. `curve` saves refits at its drifts."""
    if not (analysis := refits.analysis).borrows(effect):
        return np.inf
    known = (
        {} if curve is None else {d: (r.lower, r.upper) for d, r in curve.iterrows()}
    )

    def ends(drift: float) -> tuple[float, float]:
        if drift not in known:
            refit = refits(drift)
            lower, upper = infer(refit, hypothesis, only=effect).limits().values()
            known[drift] = lower.item(), upper.item()
        return known[drift]

    side = infer(analysis, hypothesis, only=effect).conclusions().item()

    def clearance(drift: float) -> float:
        """Of the end that excludes the null now, if one does."""
        return hypothesis.clearance(*ends(drift), side)

    grid = default_drifts(refits, effect) if curve is None else curve.index
    sizes = np.r_[grid[grid >= 0], grid[-1] * _BEYOND]
    if on_link_scale := analysis.sample.endpoint.drifts_on_link_scale:
        sizes = sizes[sizes <= LARGEST_LOG_DRIFT]
    excludes = clearance(0.0) > 0

    def changes(drift: float) -> bool:
        try:
            return (clearance(drift) > 0) != excludes
        except FitError:
            if on_link_scale and abs(drift) > _UNREAL_LOG_DRIFT:
                return False
            raise

    for near, far in pairwise(sizes):
        found = [
            brentq(clearance, sign * near, sign * far, xtol=1e-9 * far)
            for sign in (1, -1)
            if changes(sign * far)
        ]
        if found:
            return float(min(found, key=abs))
    return np.inf
