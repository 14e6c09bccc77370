"""From a fit to the score statistic of each estimand.

The reference is the estimator itself if it uses the trial alone, and otherwise the
baseline. W₁ is the effect's squared influence over the treated arm's rows, and W₀ that
over all the rest. Borrowing lowers W₀, and so raises the control arm's effective size.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import expit

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats, Mask, count, dot
from ecborrow._core.contrasts import CONTRASTS, DIFFERENCE, LOG_RATIO
from ecborrow._core.endpoints.base import Variance
from ecborrow._core.estimands import CONTROL_MEAN, Estimand
from ecborrow._core.estimate import LEVERAGE_CAP, Estimate
from ecborrow._core.estimators import TRIAL_ONLY, UNADJUSTED
from ecborrow._core.options import SCORE
from ecborrow._inference.intervals.score import FARTHEST_LOG_RATIO, Score
from ecborrow._inference.intervals.statistics import Joined, Statistic, Wald
from ecborrow._inference.intervals.variance_functions import (
    ArmPair,
    Chances,
    Means,
    Pair,
    one_chance_score,
)

_CERTAIN = 1e-8  # a chance this near 0 or 1 has no events, or only events
_LEAST_SHARE = 1e-9  # of the variance, so that a constant arm's mean can be solved for


def score_statistic(
    analysis: Analysis, estimator: str, estimates: Estimate
) -> Statistic:
    """`estimates` are some of the estimator's, with any arm means first."""
    reference = (
        estimator if estimator in (UNADJUSTED, TRIAL_ONLY) else analysis.baseline
    )
    std_err = estimates.std_err(analysis.options.cov_type)
    n_means = sum(not estimand.is_effect for estimand in estimates.estimands)
    parts: list[Statistic] = []
    with np.errstate(all="ignore"):  # an effect that does not exist stays NaN
        if n_means:
            means = Wald(estimates.values[:n_means], std_err[:n_means])
            arms = estimates.estimands[:n_means]
            is_chance = analysis.sample.endpoint.variance is Variance.CHANCE
            parts.append(
                _chances(analysis, reference, arms, means) if is_chance else means
            )
        if effects := estimates.estimands[n_means:]:
            inputs = _Effects(
                analysis, estimator, reference, effects, std_err[n_means:]
            )
            parts.append(inputs.statistic())
    return Joined(parts)


def credit_share(analysis: Analysis, estimands: tuple[Estimand, ...]) -> Floats:
    """What the cap's credit keeps of r²: min(1, (n₁ / (n₀ + n₁)) σ̃² / W̃₀).

    Few treated events inflate r², and the whole credit would then raise the error. A
    Wald interval keeps all.
    """
    shares = np.ones((len(estimands), *analysis.shrunk.values.shape[1:]))
    effects = tuple(estimand for estimand in estimands if estimand.is_effect)
    if effects and analysis.options.interval == SCORE:
        base = analysis.baseline
        inputs = _Effects(analysis, base, base, effects, np.empty(0))
        (n1, n0), (w1, w0) = inputs.patients, inputs.reference_variances
        with np.errstate(all="ignore"):
            shares[-len(effects) :] = np.fmin(1, n1 / (n0 + n1) * (w1 + w0) / w0)
    return shares


def _chances(
    analysis: Analysis, reference: str, arms: tuple[Estimand, ...], wald: Wald
) -> Score:
    alone = analysis.estimates[reference].select(arms)
    patients = _sizes([analysis.sample.arm_rows[arm] for arm in arms], wald.estimate)
    ratio = alone.std_err(analysis.options.cov_type) / wald.std_err
    size = patients * np.where(wald.std_err > 0, np.maximum(1, ratio**2), 1)
    mean = np.clip(wald.estimate, 0, 1)
    chance = _typical_chance(mean, alone.values, size)
    dispersion = _dispersion(wald.std_err, chance * (1 - chance) / size)
    return Score(
        wald.estimate,
        wald.std_err,
        has_test=dispersion > 0,
        parts=partial(one_chance_score, mean, size, dispersion),
        scale=np.maximum(wald.std_err, 1 / size),
        ends=(0, 1),
    )


@dataclass(frozen=True)
class _Effects:
    """Each array has a line for each of `effects`, and each pair the treated first."""

    analysis: Analysis
    estimator: str
    reference: str
    effects: tuple[Estimand, ...]
    std_err: Floats

    def statistic(self) -> Score:
        estimate = self._values(self.estimator, self.effects)
        variance = self.analysis.sample.endpoint.variance
        if variance is Variance.CHANCE:
            return self._of_chances(estimate)
        if variance is Variance.HAZARD:
            return self._of_hazards(estimate)
        return self._of_means(estimate)

    def _of_chances(self, estimate: Floats) -> Score:
        alone, size = self._reference_means, self._effective(self.patients)
        treated = np.clip(alone[0], 0, 1)
        mean = treated, np.clip(self._control_mean(treated, estimate), 0, 1)
        typical = map(_typical_chance, mean, alone, size)
        binomial = sum(
            m * (1 - m) / (n * self._contrast.run(m) ** 2)
            for m, n in zip(typical, size, strict=True)
        )
        dispersion = _dispersion(self.std_err, binomial)
        return self._score(
            estimate,
            Chances(self._contrast, mean, size, dispersion),
            has_test=(dispersion > 0) & np.isfinite(estimate),
            scale=np.maximum(self.std_err, 1 / sum(size)),
            ends=(-1, 1) if self._contrast is DIFFERENCE else (-np.inf, np.inf),
        )

    def _of_hazards(self, estimate: Floats) -> Score:
        """v(μ) = φ μ, with the control's hazard as the unit and events as the size."""
        events = self.analysis.sample.events
        ratio = np.exp(self._values(self.reference, self.effects))
        assert events is not None
        d1, d0 = (_sizes([r & events for r in rows], ratio) for rows in self._rows)
        mean = (ratio, ratio / np.exp(estimate))
        size = self._effective((d1 / ratio, d0))
        dispersion = self.std_err**2 / (
            1 / (mean[0] * size[0]) + 1 / (mean[1] * size[1])
        )
        spread = dispersion * mean[0], dispersion * mean[1]
        return self._score(estimate, Means(LOG_RATIO, mean, size, spread, dispersion))

    def _of_means(self, estimate: Floats) -> Score:
        """The means get an origin and a unit in which no power of them can overflow."""
        size, sigma = self._effective(self.patients), self.std_err
        shares = [w / sigma**2 for w in self._variances]
        mean: Pair
        reference: Pair
        if self._contrast is DIFFERENCE:
            mean = reference = estimate / sigma, 0 * sigma
            relative = np.ones_like(sigma)
        else:
            alone = self._values(self.reference, self.effects)
            mean, reference = (
                (1 + 0 * sigma, np.exp(-tau)) for tau in (estimate, alone)
            )
            relative = sigma
        # The standard error of an arm's mean, were the whole variance that arm's.
        whole, of_reference = (
            [relative * self._contrast.run(m) for m in pair]
            for pair in (mean, reference)
        )
        of_mean = [share * se**2 for share, se in zip(shares, whole, strict=True)]
        least = _LEAST_SHARE * sum(of_mean)
        s1, s0 = (n * np.maximum(v, least) for n, v in zip(size, of_mean, strict=True))
        arms = Means(
            self._contrast, mean, size, (s1, s0), self._slope(of_reference), sigma
        )
        pairs = zip(shares, size, self._coefficients, strict=True)
        degrees = 1 / sum(share**2 / (n - p) for share, n, p in pairs)
        return self._score(estimate, arms, degrees=degrees)

    def _slope(self, scales: list[Floats]) -> Floats:
        """b = Σe³ / Σe², over the residuals e that the reference's influence gives."""
        f = self._reference_influence / self.std_err[..., None]
        squares, (second, third) = f * f, np.zeros((2, *self.std_err.shape))
        arms = zip(self._rows, self.patients, scales, (1, -1), strict=True)
        for rows, n, scale, sign in arms:
            second += (n * scale) ** 2 * self._summed(squares, rows)
            third += (sign * n * scale) ** 3 * self._summed(squares * f, rows)
        return np.where(second > 0, third / second, 0)

    @property
    def _coefficients(self) -> list[Floats]:
        """Each arm's sum of leverages: the degrees of freedom that its model uses."""
        leverage = self.analysis.estimates[self.reference].leverage
        lines = np.broadcast_to(
            np.minimum(leverage, LEVERAGE_CAP), self._reference_influence.shape
        )
        return [self._summed(lines, rows) for rows in self._rows]

    def _score(self, estimate: Floats, arms: ArmPair, **others: Any) -> Score:
        usual: dict[str, Any] = {
            "has_test": self.std_err > 0,
            "scale": self.std_err,
            "farthest": FARTHEST_LOG_RATIO if self._contrast.is_ratio else np.inf,
        }
        return Score(estimate, self.std_err, parts=arms.score, **usual | others)

    @property
    def _contrast(self) -> Any:
        return CONTRASTS[self.analysis.contrast.name]

    def _control_mean(self, treated: Floats, estimate: Floats) -> Floats:
        """h⁻¹(h(m₁) − τ)."""
        linked = self._contrast.link(treated) - estimate
        if self._contrast is DIFFERENCE:
            return linked
        return np.exp(linked) if self._contrast is LOG_RATIO else expit(linked)

    def _values(self, estimator: str, estimands: Any) -> Floats:
        return np.array([self.analysis.estimates[estimator][e][0] for e in estimands])

    @property
    def _reference_means(self) -> Pair:
        treated = self._values(self.reference, [e.treated for e in self.effects])
        return treated, self._values(self.reference, [CONTROL_MEAN] * len(treated))

    @cached_property
    def _rows(self) -> tuple[list[Mask], list[Mask]]:
        rows = self.analysis.sample.arm_rows
        treated = [rows[e.treated] for e in self.effects]
        return treated, [rows[CONTROL_MEAN]] * len(treated)

    @cached_property
    def patients(self) -> Pair:
        like = self._values(self.reference, self.effects)
        return _sizes(self._rows[0], like), _sizes(self._rows[1], like)

    def _effective(self, size: Pair) -> Pair:
        """ν₁ = n₁ and ν₀ = n₀ max(1, W̃₀ / W₀)."""
        alone, borrowing = self.reference_variances[1], self._variances[1]
        return size[0], size[1] * np.where(
            borrowing > 0, np.maximum(1, alone / borrowing), 1
        )

    def _influence(self, estimator: str) -> Floats:
        chosen = self.analysis.estimates[estimator].select(self.effects)
        return chosen.inflated(self.analysis.options.cov_type)

    @cached_property
    def _reference_influence(self) -> Floats:
        return self._influence(self.reference)

    @cached_property
    def reference_variances(self) -> Pair:
        return self._split(self._reference_influence)

    @cached_property
    def _variances(self) -> Pair:
        if self.estimator == self.reference:
            return self.reference_variances
        return self._split(self._influence(self.estimator))

    def _split(self, influence: Floats) -> Pair:
        squares, treated = np.square(influence), self._rows[0]
        later = squares[..., len(self.analysis.sample.places) :].sum(axis=-1)
        rest = self._summed(squares, [~rows for rows in treated]) + later
        return self._summed(squares, treated), rest

    @staticmethod
    def _summed(values: Any, rows: list[Mask]) -> Floats:
        """Each effect's values over its rows, which are among the primary ones."""
        pairs = zip(values, rows, strict=True)
        return np.array([dot(v[..., : r.shape[-1]], 1.0 * r)[..., 0] for v, r in pairs])


def _sizes(groups: list[Mask], like: Floats) -> Floats:
    return np.array(
        [np.broadcast_to(count(rows)[..., 0], like.shape[1:]) for rows in groups]
    )


def _typical_chance(mean: Floats, reference: Floats, size: Floats) -> Floats:
    """For φ: 0 or 1 if the trial's own is, and else half an event or more from both."""
    is_certain = np.minimum(np.abs(reference), np.abs(reference - 1)) < _CERTAIN
    return np.where(
        is_certain, np.rint(reference), np.clip(mean, 0.5 / size, 1 - 0.5 / size)
    )


def _dispersion(std_err: Floats, binomial: Any) -> Floats:
    """φ: the reported variance over the `binomial` one, or 1 where that is 0."""
    return np.where(binomial > 0, std_err**2 / binomial, 1.0)
