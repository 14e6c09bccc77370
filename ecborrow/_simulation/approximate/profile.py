"""A plan's biases and variances against drift, estimated from a few draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.estimators import AUGMENTED, TRIAL_ONLY, UNADJUSTED
from ecborrow._core.shrinkage.guard import Borrowing
from ecborrow._simulation.fitting import BORROWING
from ecborrow._simulation.performance import borrowing_by_replicate, by_replicate
from ecborrow._simulation.runner import Run

# A mean error within this many of its own standard errors is treated as 0.
_SIGNIFICANT_Z = 4.0
# Borrowing often has a small bias, so beyond this many its mean is kept, but shrunk.
_GARROTE_Z = 2.0
# In standard errors of the drift test. Error rates are worst near the first, so a draw
# beyond the second is followed by one nearer to it.
_WORST_Z, _FAR_Z = 3.0, 6.0
_MOST_REFINEMENTS = 3
_CHANGED_BY_DRIFT = [
    "difference",
    "drift_variance",
    "best_gain",
    "optimal_weight",
    AUGMENTED,
]


class Inputs(NamedTuple):
    """All that the integrals need. `bias` and `std_err` are by estimator.

    `tilt` is the slope of the baseline's standard error on its estimate.
    """

    n_trial: float
    baseline: str
    bias: dict[str, float]
    std_err: dict[str, float]
    step: Borrowing
    tilt: float
    credit_share: float
    fitted: float
    failed: int
    mean_count: float

    def resized(self, n_trial: float) -> "Inputs":
        """Good only for a size near its own, as r² changes with the size."""
        shrink = np.sqrt(self.n_trial / n_trial)
        return self._replace(
            n_trial=n_trial,
            std_err={name: shrink * value for name, value in self.std_err.items()},
            tilt=shrink * self.tilt,
            mean_count=self.mean_count / shrink**2,
            step=self.step._replace(drift_se=shrink * self.step.drift_se),
        )


@dataclass(frozen=True)
class Profile:
    """`anchor` has the draws with no drift. `knots` has the means at each drift drawn.

    Those other draws share the anchor's random numbers, so their change from it is
    far more precise than their own mean.
    """

    baseline: str
    anchor: pd.DataFrame
    knots: pd.DataFrame

    @property
    def is_biased(self) -> bool:
        """Whether the estimate that borrows is clearly biased even with no drift."""
        errors = self.anchor[f"{self.baseline}_error"], self.anchor["difference"]
        borrows = self.at(0.0).step.possible
        return bool(
            _mean_if_significant(errors[0])
            or (borrows and _mean_if_significant(errors[1]))
        )

    def at(self, drift: float) -> Inputs:
        anchor, at_drift = self.anchor, self._interpolated(drift)
        bias = {
            n: _mean_if_significant(anchor[f"{n}_error"])
            for n in (UNADJUSTED, TRIAL_ONLY)
        }
        std_err = {name: float(np.sqrt(anchor[name].mean())) for name in bias}
        bias[AUGMENTED] = bias[self.baseline] + at_drift["difference"]
        std_err[AUGMENTED] = float(np.sqrt(max(at_drift[AUGMENTED], 0)))
        step = Borrowing()
        if at_drift["drift_variance"] > 0 and at_drift["best_gain"] > 0:
            step = Borrowing(
                difference=at_drift["difference"],
                drift_se=np.sqrt(at_drift["drift_variance"]),
                optimal_weight=at_drift["optimal_weight"],
                best_gain=min(at_drift["best_gain"], 1.0),
            )
        fitted = anchor[TRIAL_ONLY].notna()
        error, variance = anchor[f"{self.baseline}_error"], anchor[self.baseline]
        tilt = error.cov(variance**0.5) / error.var() if error.var() > 0 else 0.0
        return Inputs(
            n_trial=float(anchor["n_trial"].mean()),
            baseline=self.baseline,
            bias=bias,
            std_err=std_err,
            step=step,
            tilt=tilt,
            credit_share=float(anchor["credit_share"].mean()),
            fitted=float(fitted.mean()),
            failed=int((~fitted).sum()),
            mean_count=float(anchor["count"].mean()),
        )

    def _interpolated(self, drift: float) -> pd.Series:
        """Along a curve, as the bias is not linear in a drift on a link scale."""
        knots = self.knots.sort_index()
        if drift in knots.index:
            return knots.loc[drift]
        from scipy.interpolate import CubicSpline, PchipInterpolator

        # Through three points a spline is a parabola; through more it can overshoot.
        curve = CubicSpline if len(knots) <= 3 else PchipInterpolator
        return pd.Series(curve(knots.index, knots)(drift), knots.columns)


def measured_profile(
    anchor: pd.DataFrame,
    draws_at: Callable[[float], pd.DataFrame],
    drifts: Sequence[float],
    baseline: str,
) -> Profile:
    """Draw at the ends of `drifts`, and between them where that is too coarse."""
    centre = anchor[_CHANGED_BY_DRIFT].mean().fillna(0)
    centre["difference"] = _shrunk_mean(anchor["difference"])
    knots = {0.0: centre}

    def add(drift: float) -> float:
        """Returns the mean of the drift test there."""
        change = (
            (draws_at(drift)[_CHANGED_BY_DRIFT] - anchor[_CHANGED_BY_DRIFT])
            .mean()
            .fillna(0)
        )
        knots[drift] = means = centre + change
        variance = means["drift_variance"]
        return abs(change["difference"]) / np.sqrt(variance) if variance > 0 else 0.0

    ends = [end for end in (min(0, *drifts), max(0, *drifts)) if end]
    for end in ends:
        z = add(inner := end)
        for _ in range(_MOST_REFINEMENTS):
            if z > _FAR_Z and any(0 < drift / inner < 1 for drift in drifts):
                z = add(inner := inner * _WORST_Z / z)
    if len(knots) == 2 and set(drifts) - set(knots):
        add(ends[0] / 2)
    return Profile(baseline, anchor, pd.DataFrame(knots).T)


def draws_of(run: Run, estimand: str, baseline: str) -> pd.DataFrame:
    """A row for each draw. The column named for an estimator holds its variance."""
    estimates, std_errs = (
        by_replicate(run, reading).xs(estimand, axis=1, level="estimand")
        for reading in ("estimate", "std_err")
    )
    borrowing = {
        name: borrowing_by_replicate(run, name)[estimand] for name in BORROWING
    }
    drift_se = borrowing.pop("drift_se")
    return (std_errs**2).assign(
        **(estimates - run.truth[estimand]).add_suffix("_error"),
        **borrowing,
        difference=estimates[AUGMENTED] - estimates[baseline],
        drift_variance=drift_se.where(drift_se > 0) ** 2,
    )


def _mean_if_significant(errors: pd.Series) -> float:
    mean = float(errors.mean())
    return mean if abs(mean) > _SIGNIFICANT_Z * errors.sem() else 0.0


def _shrunk_mean(errors: pd.Series) -> float:
    """The non-negative garrote: 0 within the noise, and nearly the mean far beyond."""
    mean, noise = float(errors.mean()), _GARROTE_Z * errors.sem()
    return mean - noise**2 / mean if abs(mean) > noise else 0.0
