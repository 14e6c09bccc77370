"""A two-arm trial with external controls, one covariate, and a GLM for its outcome."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, logit

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.glm.families import FAMILIES
from ecborrow._core.quadrature import normal_nodes
from ecborrow._shared.checks import check_finite
from ecborrow._shared.phrases import counted
from ecborrow._simulation.built_in.base import (
    OneCovariateTrial,
    Words,
    check_allocation,
    percent_of,
)
from ecborrow._simulation.truth import treated_mean
from ecborrow.errors import EcborrowError

# The control mean, and the difference that treatment makes, where none is given.
_DEFAULTS = {"gaussian": (0.0, 0.3), "binomial": (0.3, 0.15), "poisson": (2.0, 0.5)}
_RANGES = {"gaussian": (-np.inf, np.inf), "binomial": (0, 1), "poisson": (0, 1e6)}
# What the outcome is, and its link scale.
_DESCRIBED = {
    "gaussian": ("normal", "mean"),
    "binomial": ("binary", "log odds"),
    "poisson": ("a Poisson count", "log mean"),
}
_DRIFT_UNITS = {
    "gaussian": "units of y",
    "binomial": "log odds",
    "poisson": "the log mean",
}
# Within these, the quadrature is exact to rounding and a poisson mean can be drawn.
_LINK_SCALE_LIMITS = {"covariate_strength": 3, "covariate_shift": 5, "drift": 5}


@dataclass(frozen=True)
class AllocatedTrial(OneCovariateTrial):
    """The patients of `scenarios.hybrid`, whatever their outcome."""

    allocation: float
    covariate_strength: float
    covariate_shift: float

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("covariate_strength", "covariate_shift"):
            check_finite(name, getattr(self, name))
        check_allocation(self.allocation, self.n_trial)

    @property
    def control_share(self) -> float:
        return 1 - round(self.allocation * self.n_trial) / self.n_trial

    def patients(
        self, rng: np.random.Generator, n_trial: int, n_external: int
    ) -> tuple[Ints, Floats]:
        x = rng.standard_normal(n_trial + n_external)
        x[n_trial:] += self.covariate_shift
        treat = np.zeros(len(x), dtype=np.int64)
        # The rows are exchangeable, so treating the first ones is a randomization.
        treat[: round(self.allocation * n_trial)] = 1
        return treat, x

    def _assumed(self) -> Words:
        trial = (
            f"{percent_of(self.allocation)} of its patients are treated. They have one "
            "covariate, which is normal with a mean of 0 and a standard deviation of 1."
        )
        external = [external_words(self.n_external, self.covariate_shift)]
        return {
            "Trial": [trial],
            "External": external if self.n_external else ["None."],
        }


def external_words(size: int, covariate_shift: float) -> str:
    return (
        f"{counted(size, 'patient')}, whose covariate has a mean of "
        f"{covariate_shift:g}."
    )


@dataclass(frozen=True)
class HybridTrial(AllocatedTrial):
    """`scenarios.hybrid` documents each field."""

    family: str
    control_mean: float | None
    sd: float | None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.control_mean is not None:
            check_finite("control_mean", self.control_mean)
        if self.family == "gaussian":
            check_finite("sd", self._sd)
            if self._sd <= 0:
                raise EcborrowError(f"sd must be above 0, not {self.sd!r}.")
        else:
            self._check_link_scale()

    def _check_link_scale(self) -> None:
        if self.sd is not None:
            raise EcborrowError(
                f"A {self.family} outcome's spread follows from its mean. Remove sd=."
            )
        for name, limit in _LINK_SCALE_LIMITS.items():
            if abs(value := getattr(self, name)) > limit:
                raise EcborrowError(
                    f"{name}={value:g} is extreme for a {self.family} outcome, where "
                    f"it acts on the link scale. Keep it between -{limit} and {limit}."
                )
        low, high = _RANGES[self.family]
        for arm, mean in zip(("control", "treated"), self.means[::-1], strict=True):
            if not low < mean < high:
                raise EcborrowError(
                    f"The {arm} mean would be {mean:g}, but a {self.family} mean must "
                    f"lie between {low:,.0f} and {high:,.0f}. Change control_mean or "
                    f"effect, which is a {self.contrast} of the arms' means."
                )

    @cached_property
    def means(self) -> tuple[float, float]:
        control = self._true_control_mean()
        if self.effect is None:
            return control + _DEFAULTS[self.family][1], control
        return treated_mean(control, self.effect, self.contrast), control

    def _true_control_mean(self) -> float:
        default, _ = _DEFAULTS[self.family]
        return float(default if self.control_mean is None else self.control_mean)

    @property
    def drift_units(self) -> str:
        return _DRIFT_UNITS[self.family]

    @property
    def _sd(self) -> float:
        return 1.0 if self.sd is None else self.sd

    @cached_property
    def _intercepts(self) -> list[float]:
        slope = self.covariate_strength
        return [_intercept(self.family, mean, slope) for mean in self.means]

    def linear_predictor(self, treat: Ints, x: Floats, n_trial: int) -> Floats:
        eta = np.where(treat, *self._intercepts) + self.covariate_strength * x
        eta[n_trial:] += self.drift
        return eta

    def rows(
        self, rng: np.random.Generator, n_trial: int, n_external: int
    ) -> tuple[Ints, Floats, Any]:
        treat, x = self.patients(rng, n_trial, n_external)
        mean = FAMILIES[self.family].mean(self.linear_predictor(treat, x, n_trial))
        if self.family == "gaussian":
            return treat, x, mean + self._sd * rng.standard_normal(len(x))
        y = rng.poisson(mean) if self.family == "poisson" else rng.random(len(x)) < mean
        return treat, x, y.astype(float)

    def log_ratios(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        eta = self._intercepts[1] + self.covariate_strength * x
        cumulant = FAMILIES[self.family].cumulant
        tilt = self.drift * y - cumulant(eta + self.drift) + cumulant(eta)
        return self.covariate_shift * (x - self.covariate_shift / 2), tilt / self._sd**2

    def _assumed(self) -> Words:
        kind, scale = _DESCRIBED[self.family]
        if self.family == "gaussian":
            kind += f", with a standard deviation of {self._sd:g} given the covariate"
        text = (
            f"It is {kind}. In both arms, the covariate has a slope of "
            f"{self.covariate_strength:g} on its {scale}."
        )
        return super()._assumed() | {"Outcome": [text]}


def _intercept(family: str, mean: float, slope: float) -> float:
    """The a that gives linear predictors a + slope · x this mean, over x ~ N(0, 1)."""
    if family == "gaussian":
        return mean
    if family == "poisson":
        return math.log(mean) - slope**2 / 2
    from scipy.optimize import brentq

    # The trapezoid rule converges geometrically for a smooth integrand on the line.
    x, weights = normal_nodes(-12, 12, 481)
    centre, reach = logit(mean), 1 + 12 * abs(slope)
    return brentq(
        lambda a: weights @ expit(a + slope * x) - mean,
        centre - reach,
        centre + reach,
        xtol=1e-14,
    )
