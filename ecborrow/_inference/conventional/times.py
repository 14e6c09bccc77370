"""Times to an event: medians, the log-rank test and Cox's hazard ratio."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, ndtri

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.endpoints.survival.kaplan_meier import time_at_half
from ecborrow._core.places import CONTROL
from ecborrow._inference.conventional.rows import Arms, Numbers, Row
from ecborrow._inference.intervals.statistics import normal_pvalue

_NO_MEDIAN = "With competing events, Kaplan–Meier's median has no meaning."
# No trial that fits in memory has a finite log hazard ratio beyond this.
_LARGEST_LOG_RATIO = 25


def time_rows(
    arms: Arms, time: Floats, event: Mask, alpha: float, has_competing: bool
) -> Iterator[Row]:
    critical, cause = -ndtri(alpha / 2), "cause-specific " * has_competing
    for mean, rows in arms.means().items():
        numbers = Numbers(note=_NO_MEDIAN)
        if not has_competing:
            numbers = _median(time[rows], event[rows], critical)
        method = "Kaplan–Meier, with log-log limits"
        yield Row("median", mean, "median", method, int(rows.sum()), numbers)
    for effect, rows in arms.pairs().items():
        treated, size = arms.arm[rows] != CONTROL, int(rows.sum())
        pair = time[rows], event[rows], treated, arms.strata[rows]
        method = f"{cause}log-rank test (χ²){arms.within}"
        yield Row("log_rank", effect, "", method, size, _log_rank(*pair))
        method = f"Cox's model with Efron's ties (z){arms.within}"
        numbers = _cox(*pair, critical)
        yield Row("cox", effect, f"{cause}hazard ratio", method, size, numbers)


def _median(time: Floats, event: Mask, critical: float) -> Numbers:
    """Where the curve and its limits reach a half.

    statsmodels' own quantile has no midpoint, and no limits if the curve jumps them.
    """
    from statsmodels.duration.survfunc import SurvfuncRight

    if not event.any():
        return Numbers(note="The arm has no events.")
    curve = SurvfuncRight(time, event)
    survival, times = curve.surv_prob, curve.surv_times
    with np.errstate(all="ignore"):  # a curve at 0 has no limits
        power = np.exp(-critical * curve.surv_prob_se / (survival * np.log(survival)))
    curves = {
        "median": survival,
        "lower limit": survival**power,
        "upper limit": survival ** (1 / power),
    }
    halves = {name: time_at_half(times, line) for name, line in curves.items()}
    blank = " and the ".join(name for name, at in halves.items() if np.isnan(at))
    median, lower, upper = halves.values()
    if abs(survival[-1] - 0.5) < 1e-12:  # it rests there until follow-up ends, as in R
        median = (median + time.max()) / 2
    return Numbers(median, lower, upper, note=blank and f"Not reached: the {blank}.")


def _log_rank(time: Floats, event: Mask, treated: Mask, strata: Ints) -> Numbers:
    from statsmodels.duration.survfunc import survdiff

    no_test = Numbers(note="No event tells the two arms apart.")
    if not any(
        _has_compared_event(time, event, a, strata) for a in (treated, ~treated)
    ):
        return no_test
    try:
        statistic = survdiff(time, event, treated, strata=strata)[0]
    except np.linalg.LinAlgError:  # all who were at risk had the event at once
        return no_test
    return Numbers(statistic=statistic, pvalue=chdtrc(1, statistic))


def _cox(
    time: Floats, event: Mask, treated: Mask, strata: Ints, critical: float
) -> Numbers:
    from statsmodels.duration.hazard_regression import PHReg

    if not all(
        _has_compared_event(time, event, a, strata) for a in (treated, ~treated)
    ):
        return Numbers(
            note="An arm has no event while the other is at risk, so the ratio has no "
            "finite estimate."
        )
    ranks = 1.0 + np.unique(time, return_inverse=True)[1]  # so that none is 0
    model = PHReg(ranks, 1.0 * treated[:, None], event, strata=strata, ties="efron")
    # PHReg's Newton steps are never halved, and can diverge with unequal arms.
    log_ratio = brentq(
        lambda at: model.score(np.array([at])).item(),
        -_LARGEST_LOG_RATIO,
        _LARGEST_LOG_RATIO,
    )
    std_err = (-model.hessian(np.array([log_ratio])).item()) ** -0.5
    ratio, lower, upper = np.exp(log_ratio + critical * std_err * np.array([0, -1, 1]))
    z = log_ratio / std_err
    return Numbers(ratio, lower, upper, z, float(normal_pvalue(z)))


def _has_compared_event(time: Floats, event: Mask, arm: Mask, strata: Ints) -> bool:
    """Whether the arm has an event while the other is at risk in the same stratum."""
    others_last = np.full(strata.max() + 1, -np.inf)
    np.maximum.at(others_last, strata[~arm], time[~arm])
    return bool((event & arm & (time <= others_last[strata])).any())
