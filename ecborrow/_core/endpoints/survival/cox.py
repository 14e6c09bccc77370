"""Cox's proportional hazards model, with Breslow's ties and baseline."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ecborrow._core.arrays import Floats, Ints, Mask

_MAX_STEPS = 60
# A step that gains this little likelihood leaves a negligible error in the weights.
_SETTLED = 1e-12
# Keeps the information invertible while a level with no failures loses its weight.
_RIDGE = 1e-13


class CoxFit(NamedTuple):
    """Row i's cumulative hazard at the j-th failure time is risk[i] · baseline[j].

    `baseline[0]` is 0, for the time before any failure.
    """

    risk: Floats
    baseline: Floats


def fit_cox(columns: Floats, passed: Ints, failed: Mask) -> CoxFit | None:
    """Solve Σ_i x_i (failed_i − r_i Λ_i) = 0, where r = exp(x'γ); None if it cannot.

    Row i is at risk at the first `passed[i]` failure times, and the rows are sorted
    by that count. `columns` has no intercept.
    """
    starts = np.searchsorted(passed, np.arange(1, passed[-1] + 1))
    failures = np.bincount(passed, failed)[1:]

    def at_risk(values: Floats) -> Floats:
        return np.add.reduceat(values, starts, axis=-1)[..., ::-1].cumsum(-1)[..., ::-1]

    def likelihood(eta: Floats) -> tuple[float, Floats, Floats]:
        eta = eta - eta.max()
        total = at_risk(risk := np.exp(eta))
        with np.errstate(divide="ignore"):
            height = eta @ failed - failures @ np.log(total)
        return height if total[-1] > 1e-100 else -np.inf, risk, total

    eta, gain = np.zeros(len(passed)), np.inf
    best, risk, total = likelihood(eta)
    for _ in range(_MAX_STEPS):
        baseline = np.append(0.0, np.cumsum(failures / total))
        if gain < _SETTLED:
            return CoxFit(risk, baseline)
        expected = risk * baseline[passed]
        means = at_risk(columns.T * risk) / total
        information = (columns.T * expected) @ columns - (means * failures) @ means.T
        information.flat[:: len(information) + 1] += _RIDGE * failures.sum() / len(eta)
        score = (failed - expected) @ columns
        _, step, singular = lapack.dposv(information, score)
        if singular:
            return None
        change, gain = columns @ step, score @ step
        for _ in range(_MAX_STEPS):
            height, risk, total = likelihood(eta + change)
            if height >= best - 1e-10 * (1 + abs(best)):
                break
            change /= 2
        else:
            return None
        eta, best = eta + change, height
    return None
