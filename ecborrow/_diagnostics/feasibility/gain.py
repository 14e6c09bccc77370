"""The gain that the covariates alone foretell, and the power and error that follow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from ecborrow._core.arrays import Floats
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.shrinkage.guard import Borrowing, Guard
from ecborrow._core.sources.patients import ExternalPatients
from ecborrow._inference.drift.worst_case import miss_chances, worst_case
from ecborrow._inference.intervals.cap import Cap

TRIAL_POWER = 0.8
_DRIFTS = np.linspace(-12, 12, 241)  # in standard errors of the discrepancy


class Outlook(NamedTuple):
    """At the effect that gives the trial alone `TRIAL_POWER`. Errors are one-sided."""

    power: float
    least_power: float
    worst_error: float


def effective_controls(sources: Sequence[ExternalPatients], share: float) -> float:
    """M = (Σ c ρ)² / Σ c ρ², where c is the controls' `share` π₀ for a trial row.

    Several sources each give the controls a weighting. M is then 1 / the least variance
    among the trial's own weighting plus any positive multiples of their differences.
    """
    n_trial = sources[0].sample.n_trial
    weightings = [_weighting(s, share) for s in sources if not s.k.no_overlap]
    if not weightings:
        return share * n_trial
    if len(sources) == 1:
        return float(1 / sum(part @ part for part in weightings[0]))
    alone = np.full(n_trial, 1 / (n_trial * np.sqrt(share)))
    in_trial = np.transpose([trial - alone for trial, _ in weightings])
    in_sources = np.diag([np.linalg.norm(external) for _, external in weightings])
    target = np.r_[-alone, np.zeros(len(weightings))]
    return float(nnls(np.r_[in_trial, in_sources], target)[1] ** -2)


def _weighting(source: ExternalPatients, share: float) -> tuple[Floats, Floats]:
    """√c ρ / Σ c ρ for the trial's rows, and for the external ones."""
    k, trial = source.k.probability.values, source.sample.places.trial
    rho, c = share * k / (share * k + 1 - k), np.where(trial, share, 1.0)
    weights = np.sqrt(c) * rho / (c @ rho)
    return weights[trial], weights[~trial]


def expected_gain(effective: float, n_control: float, n_treated: float) -> float:
    """r² = (1 / n₀ − 1 / M) / (1 / n₀ + 1 / n₁)."""
    return max(0.0, (1 / n_control - 1 / effective) / (1 / n_control + 1 / n_treated))


def outlook(gain: float, guard: Guard, tail: float, cap: Cap | None) -> Outlook:
    if not gain or (cap and cap.inflation == 1):
        return Outlook(TRIAL_POWER, TRIAL_POWER, tail)
    step, one_sided = Borrowing(best_gain=gain), Hypothesis(tail, alternative="larger")
    chances = miss_chances(step, guard, one_sided, cap)
    effect = one_sided.critical_value + ndtri(TRIAL_POWER)
    return Outlook(
        float(chances(np.zeros(1), effect)[0, 0]),
        float(chances(_DRIFTS, effect)[0].min()),
        worst_case(step, guard, tail, "larger", cap).one_sided_error,
    )
