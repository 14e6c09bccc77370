"""Whether a conclusion rests on the external rows."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._inference.drift.refits import DriftRefits
from ecborrow._inference.drift.tipping import tipping_drift
from ecborrow._inference.intervals import infer
from ecborrow.errors import EcborrowError


class Reliance(NamedTuple):
    """Each conclusion is 1 above the null, −1 below it, or 0.

    `drift` is the tipping drift, or NaN if it was not sought or cannot be found.
    """

    shrinkage: int
    trial_only: int
    baseline: int
    borrows: bool
    drift: float = np.nan

    @property
    def differs(self) -> bool:
        return self.shrinkage != self.trial_only


def reliance(
    refits: DriftRefits,
    effect: Estimand,
    hypothesis: Hypothesis,
    curve: pd.DataFrame | None = None,
) -> Reliance:
    """The drift is sought where the conclusions differ, or `curve` makes it cheap."""
    analysis = refits.analysis
    shrunk, alone, base = (
        infer(analysis, hypothesis, name, effect).conclusions().item()
        for name in (SHRINKAGE, TRIAL_ONLY, analysis.baseline)
    )
    found = Reliance(shrunk, alone, base, analysis.borrows(effect))
    if found.differs or curve is not None or not found.borrows:
        with suppress(EcborrowError):  # such as log(y), once y is moved below 0
            drift = tipping_drift(refits, effect, hypothesis, curve)
            return found._replace(drift=drift)
    return found
