"""A group's values where its censoring depends on covariates."""

from itertools import count
from typing import NamedTuple

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.endpoints.survival.cox import fit_cox
from ecborrow._core.endpoints.survival.kaplan_meier import Summand
from ecborrow._core.glm.basis import orthonormal_basis
from ecborrow._core.glm.design import Design

LARGEST_WEIGHT = 20.0
LOSSES_PER_COEFFICIENT = 5
# A baseline that spans more than this comes of covariates that foretell the losses.
_WIDEST_BASELINE = 1e11


class Censoring(NamedTuple):
    """A Cox model of being lost, for `rows` in order of time.

    A row is at risk at the first `passed` times of loss. Its weight at the j-th is
    W_i(j) = min(20, exp(risk_i · baseline_j)).
    """

    rows: Ints
    lost: Mask
    passed: Ints
    risk: Floats
    baseline: Floats

    def weights(self, at: Ints) -> Floats:
        hazard = np.minimum(self.risk * self.baseline[at], 2 * np.log(LARGEST_WEIGHT))
        return np.minimum(np.exp(hazard), LARGEST_WEIGHT)


class NoModel(NamedTuple):
    """Why Kaplan–Meier values serve instead. `diverged` is false for too few losses."""

    coefficients: int
    diverged: bool = False


def fit_censoring(
    design: Design, rows: Ints, time: Floats, lost: Mask
) -> Censoring | NoModel:
    """`time` and `lost` cover every row of `design`. At a tie, events come first."""
    if (width := len(design.names) - 1) == 0 or not lost[rows].any():
        return NoModel(width)
    rows = rows[np.lexsort((lost[rows], time[rows]))]
    time, lost = time[rows], lost[rows]
    columns = orthonormal_basis(design, rows).columns[:, 1:]
    width = columns.shape[1]
    if not 0 < LOSSES_PER_COEFFICIENT * width <= np.count_nonzero(lost):
        return NoModel(width)
    first_at_its_time = lost.copy()
    first_at_its_time[1:] &= ~(lost[:-1] & (time[1:] == time[:-1]))
    passed = first_at_its_time.cumsum()
    fit = fit_cox(columns, passed, lost)
    if fit is None or fit.baseline[-1] > _WIDEST_BASELINE * fit.baseline[1]:
        return NoModel(width, diverged=True)
    scale = fit.baseline[-1]
    return Censoring(rows, lost, passed, fit.risk * scale, fit.baseline / scale)


def weighted_values(model: Censoring, phi: Floats, phi_of_never: float) -> Floats:
    """Inverse probability of censoring weights, augmented for the censored rows.

    Q(u) is the weighted mean of φ over the rows followed beyond u and never lost.

        value_i = W_i · (Q(T_i) if lost, else φ_i) − Σ_{u: i at risk} Q(u) ΔW_i(u)

    `phi` and the result are in the order of `model.rows`.
    """
    phi = phi - phi_of_never  # so that a group with no events is exactly constant
    weight = model.weights(model.passed)
    followed = weight * ~model.lost
    total, size = (
        np.bincount(model.passed, part)[::-1].cumsum()[::-1]
        for part in (followed * phi, followed)
    )
    q = total / np.where(size, size, 1)
    reached = np.where(model.lost, q[model.passed], phi)
    return phi_of_never + weight * reached - _accrued(model, q, weight)


def censored_values(model: Censoring, time: Floats, event: Mask, f: Summand) -> Floats:
    """`weighted_values` from the times of every row of the design."""
    phi = f(np.append(np.where(event[model.rows], time[model.rows], np.inf), np.inf))
    return weighted_values(model, phi[:-1], phi[-1])


def _accrued(model: Censoring, q: Floats, weight: Floats) -> Floats:
    """Σ_j Q_j (W_i(j) − W_i(j − 1)), without a matrix of rows by times.

    Below the cap, W = exp(r Λ) with r Λ < 3, so its power series reaches rounding
    error within 30 terms. Each term is r^p / p! times one cumulative sum over times.
    """
    with np.errstate(divide="ignore", over="ignore"):
        limit = np.log(LARGEST_WEIGHT) / model.risk
    last = model.passed.copy()
    capped = np.flatnonzero(model.baseline[last] > limit)
    last[capped] = np.searchsorted(model.baseline, limit[capped], side="right") - 1
    total = np.zeros(len(last))
    total[capped] = q[last[capped] + 1] * (weight - model.weights(last))[capped]

    risk = np.where(last > 0, model.risk, 0)
    reach = (risk * model.baseline[last]).max()
    factor, power, sums = np.ones(len(last)), np.ones(len(q)), np.zeros(len(q))
    bound = 1.0
    for p in count(1):
        factor *= risk / p
        power *= model.baseline
        np.cumsum(q[1:] * (power[1:] - power[:-1]), out=sums[1:])
        total += factor * sums[last]
        if (bound := bound * reach / p) < 1e-13:
            break
    return total
