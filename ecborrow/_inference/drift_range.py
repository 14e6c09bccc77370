"""The drifts that a sensitivity analysis tries when the user names none."""

from collections.abc import Callable

import numpy as np

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats
from ecborrow._core.glm.families import GAUSSIAN
from ecborrow._core.sample import CONTROL

_ROUND = np.array([1, 1.5, 2, 3, 4, 5, 6, 8, 10])
# Each drift is a refit, so a large study gets fewer of them.
_LARGE_STUDY = 50_000


def default_drifts(
    analysis: Analysis, effect: str, augmented_at: Callable[[float], float]
) -> Floats:
    """Evenly spaced about 0, and far enough that the default guard shuts both ways.

    They stop near 2 units, a unit being the controls' standard deviation, or 1 on
    the link scale. `augmented_at` refits the augmented effect under one drift.
    """
    sample, step = analysis.sample, analysis.borrowing[effect]
    unit = 1.0
    if sample.family is GAUSSIAN:
        unit = float(sample.y[sample.arm <= CONTROL].std() or sample.y.std() or 1)
    reach = unit
    if analysis.against_trial_only(effect).possible and step.possible:
        probe = unit / 100
        moved = augmented_at(probe) - analysis.estimates["augmented"][effect][0]
        # At z = 2 √log n the guard is 1/17.
        z = abs(step.drift_z) + 2 * np.sqrt(np.log(sample.n_trial))
        wanted = z * step.drift_se * probe
        reach = wanted / abs(moved) if wanted < 2 * unit * abs(moved) else 2 * unit
    decade = 10 ** np.floor(np.log10(reach))
    reach = decade * _ROUND[np.searchsorted(_ROUND, reach / decade - 1e-6)]
    steps = 20 if len(sample.all_arms) <= _LARGE_STUDY else 5
    return np.array(
        [float(f"{reach * at / steps:.6g}") for at in range(-steps, steps + 1)]
    )
