"""Two arms' variance functions, and the score statistic's parts at a null effect θ.

With h the contrast's link, m_t an arm's mean, ν_t its effective size and v_t(μ) one
patient's variance, the means under the null have h(μ₁) − h(μ₀) = θ and

    Σ_t ν_t (m_t − μ_t) / (v_t(μ_t) h′(μ_t)) = 0.

That is a polynomial of degree three at most, so it needs no search. Every array here
with two lines has the treated arm first.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecborrow._core.arrays import Floats
from ecborrow._core.contrasts import DIFFERENCE, LOG_RATIO, Contrast

Pair = tuple[Floats, Floats]
# A chance is kept this far from 0 and 1, where the statistic is only a limit.
_EDGE = 1e-15
# Nearer to ±1, a difference leaves the two chances less room than their rounding.
_WIDEST = 1 - 1e-7


@dataclass(frozen=True)
class ArmPair(ABC):
    contrast: Contrast
    mean: Pair
    size: Pair

    @abstractmethod
    def restricted_means(self, null: Floats) -> Pair: ...

    @abstractmethod
    def variance(self, arm: int, mu: Floats) -> tuple[Floats, Floats]:
        """v(μ), and its derivative."""

    def score(self, null: Floats) -> tuple[Floats, Floats, Floats]:
        """S = Σ ± h′ (m − μ), its variance Σ h′² v / ν, and its third cumulant."""
        terms = []
        for arm, mu in enumerate(self.restricted_means(null)):
            v, v_slope = self.variance(arm, mu)
            slope = 1.0 if self.contrast is DIFFERENCE else 1 / self.contrast.run(mu)
            per_patient = slope / self.size[arm]
            variance = v * (slope * per_patient)
            third = variance * (v_slope * per_patient)
            terms.append((slope * (self.mean[arm] - mu), variance, third))
        treated, control = terms
        return treated[0] - control[0], treated[1] + control[1], treated[2] - control[2]


@dataclass(frozen=True)
class Chances(ArmPair):
    """v(μ) = φ μ (1 − μ), for a `dispersion` φ."""

    dispersion: Floats

    def variance(self, arm: int, mu: Floats) -> tuple[Floats, Floats]:
        return self.dispersion * mu * (1 - mu), self.dispersion * (1 - 2 * mu)

    def restricted_means(self, null: Floats) -> Pair:
        (m1, m0), w = self.mean, self.size[1] / self.size[0]
        total = m1 + w * m0
        if self.contrast is DIFFERENCE:
            null = np.minimum(np.maximum(null, -_WIDEST), _WIDEST)
            treated = _middle_root(
                -(1 + w + total + null * (w + 2)) / (1 + w),
                (null * (null + 2 * m1 + w + 1) + total) / (1 + w),
                -m1 * null * (1 + null) / (1 + w),
            )
            # Where the sum keeps one sign, this root is at the end of the range.
            treated = np.minimum(
                np.maximum(treated, np.maximum(null, 0)), 1 + np.minimum(null, 0)
            )
            control = treated - null
        elif self.contrast is LOG_RATIO:
            ratio = np.exp(null)
            linear = ratio + m1 + w * (1 + ratio * m0)
            control = _rising_root(-ratio * (1 + w), linear, -total)
            treated = ratio * control
        else:
            odds = np.exp(null)
            control = _rising_root(
                w * (odds - 1), odds + w - total * (odds - 1), -total
            )
            treated = odds * control / (1 + (odds - 1) * control)
        return _inside(treated), _inside(control)


@dataclass(frozen=True)
class Means(ArmPair):
    """v_t(μ) = s_t + b (μ − m_t), with s the `spread` and b the `slope`.

    All are in multiples of `unit`, except a null difference.
    """

    spread: Pair
    slope: Floats
    unit: Floats | float = 1.0

    def variance(self, arm: int, mu: Floats) -> tuple[Floats, Floats]:
        v = self.spread[arm] + self.slope * (mu - self.mean[arm])
        return np.maximum(v, 0), self.slope

    def restricted_means(self, null: Floats) -> Pair:
        """With x = μ₀ − m₀, the treated arm's μ₁ − m₁ is `ratio` · x + `gap`."""
        (m1, m0), (s1, s0), b = self.mean, self.spread, self.slope
        ratio: Any = 1.0 if self.contrast is DIFFERENCE else np.exp(null)
        gap = ratio * m0 - m1 + (null / self.unit if self.contrast is DIFFERENCE else 0)
        n1, n0 = ratio * self.size[0], self.size[1]
        x = _rising_root(
            b * ratio * (n1 + n0),
            n1 * (ratio * s0 + b * gap) + n0 * (s1 + b * gap),
            n1 * gap * s0,
        )
        return m1 + (ratio * x + gap), m0 + x


def one_chance_score(
    mean: Floats, size: Floats, dispersion: Floats, null: Floats
) -> tuple[Floats, Floats, Floats]:
    """`ArmPair.score` for one arm, whose mean under the null is the null itself."""
    mu, per_patient = _inside(null), dispersion / size
    variance = per_patient * mu * (1 - mu)
    return mean - mu, variance, variance * per_patient * (1 - 2 * mu)


def _inside(chance: Floats) -> Floats:
    return np.minimum(np.maximum(chance, _EDGE), 1 - _EDGE)


def _rising_root(a: Floats, b: Floats, c: Floats) -> Floats:
    """Where a x² + b x + c passes 0 upwards, by the form that does not cancel."""
    root = np.sqrt(np.maximum(b * b - 4 * a * c, 0))
    return np.where(b > 0, -2 * c / (b + root), (root - b) / (2 * a))


def _middle_root(b: Floats, c: Floats, d: Floats) -> Floats:
    """Of x³ + b x² + c x + d, whose three roots are real, by Viète's formula."""
    third = b / 3
    radius = np.sqrt(np.maximum(third * third - c / 3, 1e-100))
    cosine = (third * (c / 2 - third * third) - d / 2) / radius**3
    angle = np.arccos(np.minimum(np.maximum(cosine, -1), 1))
    return 2 * radius * np.cos((angle - 2 * np.pi) / 3) - third
