"""The drifts that a sensitivity analysis tries when the user names none."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import AUGMENTED
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._inference.drift.refits import DriftRefits
from ecborrow._inference.drift.sensitivity import sensitivity_table
from ecborrow.errors import EcborrowError

_ROUND = np.array([1, 1.5, 2, 3, 4, 5, 6, 8, 10])
# Each drift is a refit, so a large study gets fewer of them.
_LARGE_STUDY = 50_000


def sensitivity_curve(
    refits: DriftRefits,
    drift: ArrayLike | None,
    effect: Estimand,
    hypothesis: Hypothesis,
) -> pd.DataFrame:
    refits.study.require_external_rows("sensitivity to their drift")
    if drift is not None:
        return sensitivity_table(refits, drift, effect, hypothesis)
    try:
        drifts = default_drifts(refits, effect)
        return sensitivity_table(refits, drifts, effect, hypothesis)
    except EcborrowError as error:  # such as log(y), once y is moved below 0
        raise type(error)(
            f"The default drifts go further than this model allows. {error} Or give "
            "plot_sensitivity smaller drifts, with drift=."
        ) from None


def default_drifts(refits: DriftRefits, effect: Estimand) -> Floats:
    """Evenly spaced about 0, and far enough that the default guard shuts both ways.

    They stop near 2 units, a unit being the controls' standard deviation, or 1 on
    the link scale.
    """
    analysis = refits.analysis
    sample, step = analysis.sample, analysis.borrowing[effect]
    unit = 1.0
    if not sample.endpoint.drifts_on_link_scale:
        y = sample.value.values
        unit = float(y[sample.places.untreated].std() or y.std() or 1)
    reach = unit
    if analysis.against_trial_only[effect].possible and step.possible:
        probe = unit / 100
        refit = refits(probe).estimates[AUGMENTED]
        moved = float(refit[effect][0] - analysis.estimates[AUGMENTED][effect][0])
        # At z = 2 √log n the guard is 1/17.
        z = abs(step.drift_z) + 2 * np.sqrt(np.log(sample.n_trial))
        wanted = z * step.drift_se * probe
        reach = wanted / abs(moved) if wanted < 2 * unit * abs(moved) else 2 * unit
    decade = 10 ** np.floor(np.log10(reach))
    reach = decade * _ROUND[np.searchsorted(_ROUND, reach / decade - 1e-6)]
    steps = 20 if len(sample.all_places) <= _LARGE_STUDY else 5
    return np.array(
        [float(f"{reach * at / steps:.6g}") for at in range(-steps, steps + 1)]
    )
