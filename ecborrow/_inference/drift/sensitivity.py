"""The fit again, supposing that the external outcomes are off by stated amounts."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import AUGMENTED
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._inference.drift.refits import DriftRefits
from ecborrow._inference.intervals import infer
from ecborrow.errors import EcborrowError

# exp(30) already exceeds any odds or rate ratio that data could show.
LARGEST_LOG_DRIFT = 30


def sensitivity_table(
    refits: DriftRefits,
    drift: ArrayLike,
    effect: Estimand,
    hypothesis: Hypothesis,
) -> pd.DataFrame:
    on_link_scale = refits.study.sample.endpoint.drifts_on_link_scale
    amounts = checked_amounts("drift", drift, on_link_scale=on_link_scale)
    rows = []
    for amount in amounts:
        refit = refits(amount)
        found = infer(refit, hypothesis, only=effect)
        numbers = np.ravel([found.estimate, *found.limits().values()])
        own = refit.has_own_weight(effect)
        weight = refit.borrowing[effect].weight if own else np.nan
        rows.append((*numbers, weight, refit.estimates[AUGMENTED][effect][0]))
    columns = ["estimate", "lower", "upper", "weight", AUGMENTED]
    return pd.DataFrame(rows, index=pd.Index(amounts, name="drift"), columns=columns)


def checked_amounts(name: str, given: ArrayLike, *, on_link_scale: bool) -> Floats:
    try:
        amounts = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        amounts = np.empty(0)
    if amounts.ndim != 1 or not len(amounts) or not np.isfinite(amounts).all():
        raise EcborrowError(
            f"{name} must be a finite number or a list of them, not {given!r}."
        )
    if on_link_scale and np.abs(amounts).max() > LARGEST_LOG_DRIFT:
        raise EcborrowError(
            f"For this family, {name} is a log odds ratio or log rate ratio, and "
            f"{np.abs(amounts).max():g} is beyond any real one. Try values within ±2."
        )
    return amounts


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
