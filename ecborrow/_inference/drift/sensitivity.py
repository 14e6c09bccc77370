"""The fit again, supposing that the external outcomes are off by stated amounts."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import AUGMENTED
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.shrinkage.guard import Guard
from ecborrow._inference.drift.refits import DriftRefits
from ecborrow._inference.intervals.rules import Intervals, infer
from ecborrow._inference.refits import LARGE_STUDY
from ecborrow._inference.tipping import nearest_change
from ecborrow.errors import EcborrowError

# exp(30) already exceeds any odds or rate ratio that data could show.
LARGEST_LOG_DRIFT = 30
# Past a fiftyfold ratio, a tilted concept shift may have no fit, and is not needed.
_UNREAL_LOG_DRIFT = 4
_ROUND = np.array([1, 1.5, 2, 3, 4, 5, 6, 8, 10])
# As multiples of the default range, by which the guard has all but shut.
_BEYOND = np.array([1.25, 1.5, 2, 3, 5, 10])
# The share of the way to the end of a mean's range that a drift may go.
_INSIDE = 0.999


class _Refit(NamedTuple):
    intervals: Intervals
    weight: float
    augmented: float


@dataclass(frozen=True)
class Sensitivity:
    """One effect under supposed drifts, none of which is fitted twice."""

    refits: DriftRefits
    effect: Estimand
    hypothesis: Hypothesis
    _done: dict[float, _Refit] = field(default_factory=dict)

    def at(self, drift: float) -> _Refit:
        if drift not in self._done:
            refit, effect = self.refits(drift), self.effect
            has_weight = refit.has_own_weight(effect)
            self._done[drift] = _Refit(
                infer(refit, self.hypothesis, only=effect),
                refit.borrowing[effect].weight if has_weight else np.nan,
                float(refit.estimates[AUGMENTED][effect][0]),
            )
        return self._done[drift]

    def table(self, drift: ArrayLike) -> pd.DataFrame:
        is_linear = self.refits.analysis.sample.drift_is_linear
        drifts = checked_amounts("drift", drift, is_linear)
        rows = [
            (*np.ravel([intervals.estimate, *intervals.limits().values()]), *others)
            for intervals, *others in map(self.at, drifts)
        ]
        columns = ["estimate", "lower", "upper", "weight", AUGMENTED]
        return pd.DataFrame(rows, pd.Index(drifts, name="drift"), columns)

    def curve(self, drift: ArrayLike | None = None) -> pd.DataFrame:
        """For a plot, by default at `default_drifts`."""
        self.refits.analysis.require_source("sensitivity to their drift")
        if drift is not None:
            return self.table(drift)
        try:
            return self.table(default_drifts(self))
        except EcborrowError as error:  # such as log(y), once y is moved below 0
            raise type(error)(
                f"The default drifts go further than this model allows. {error} Or "
                "give plot_sensitivity smaller drifts, with drift=."
            ) from None

    def tipping_drift(self) -> float:
        """Where the conclusion first changes: signed, and infinite if it never does."""
        if not (analysis := self.refits.analysis).borrows(self.effect):
            return np.inf
        grid, is_linear = _even_drifts(self), analysis.sample.drift_is_linear
        least, most = _possible_drifts(analysis)
        sizes = np.r_[grid[grid >= 0], grid[-1] * _BEYOND]
        return nearest_change(
            lambda drift: self.at(min(max(drift, least), most)).intervals,
            sizes if is_linear else sizes[sizes <= LARGEST_LOG_DRIFT],
            tolerance=1e-9,
            may_fail=lambda drift: not is_linear and abs(drift) > _UNREAL_LOG_DRIFT,
        )[0]


def _possible_drifts(analysis: Analysis) -> tuple[float, float]:
    """Any other would put a published forecast outside the mean's range."""
    if (studies := analysis.models.published) is None or not studies.is_usable:
        return -np.inf, np.inf
    low = max(studies.summaries.low, analysis.contrast.low)
    high = min(studies.summaries.high, analysis.contrast.high)
    forecast = float(studies.forecast)
    return min(0, _INSIDE * (forecast - high)), max(0, _INSIDE * (forecast - low))


def default_drifts(sensitivity: Sensitivity) -> Floats:
    drifts = _even_drifts(sensitivity)
    least, most = _possible_drifts(sensitivity.refits.analysis)
    return drifts[(drifts >= least) & (drifts <= most)]


def _even_drifts(sensitivity: Sensitivity) -> Floats:
    """Evenly spaced about 0, and far enough that the default guard shuts both ways.

    They stop near 2 units, a unit being the controls' standard deviation, or 1 on
    the link scale.
    """
    analysis = sensitivity.refits.analysis
    sample, step = analysis.sample, analysis.borrowing[sensitivity.effect]
    unit = 1.0
    if sample.drift_is_linear:
        y = sample.as_borrowed.value.values
        unit = float(y[sample.places.untreated].std() or y.std() or 1)
    reach = unit
    if analysis.against_trial_only[sensitivity.effect].possible and step.possible:
        probe = unit / 100
        moved = abs(sensitivity.at(probe).augmented - sensitivity.at(0.0).augmented)
        # That far past the present z, the guard is 1/17.
        z = abs(step.drift_z) + 2 * Guard(sample.n_trial).half_shut(step)
        wanted = z * step.drift_se * probe
        reach = wanted / moved if wanted < 2 * unit * moved else 2 * unit
    decade = 10 ** np.floor(np.log10(reach))
    reach = decade * _ROUND[np.searchsorted(_ROUND, reach / decade - 1e-6)]
    steps = 20 if len(sample.all_places) <= LARGE_STUDY else 5
    return np.array(
        [float(f"{reach * at / steps:.6g}") for at in range(-steps, steps + 1)]
    )


def checked_amounts(name: str, given: ArrayLike, is_linear: bool) -> Floats:
    try:
        amounts = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        amounts = np.empty(0)
    if amounts.ndim != 1 or not len(amounts) or not np.isfinite(amounts).all():
        raise EcborrowError(
            f"{name} must be a finite number or a list of them, not {given!r}."
        )
    if not is_linear and np.abs(amounts).max() > LARGEST_LOG_DRIFT:
        raise EcborrowError(
            f"For this family, {name} is a log odds ratio or log rate ratio, and "
            f"{np.abs(amounts).max():g} is beyond any real one. Try values within ±2."
        )
    return amounts
