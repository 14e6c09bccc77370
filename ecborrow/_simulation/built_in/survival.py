"""The hybrid trial, with a time to an event, staggered entry and dropout."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import hyp1f1, log_ndtr, ndtri_exp

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.contrasts import DIFFERENCE, LOG_ODDS_RATIO
from ecborrow._core.endpoints.survival.follow_up import HAZARD, MEASURES, RMST, SURVIVAL
from ecborrow._core.estimands import EFFECT
from ecborrow._data.options.specification import Specification
from ecborrow._shared.checks import check_choice, check_finite
from ecborrow._simulation.built_in.base import ENTRY
from ecborrow._simulation.built_in.hybrid import AllocatedTrial
from ecborrow._simulation.scenario import Scenario
from ecborrow._simulation.truth import treated_mean
from ecborrow.errors import EcborrowError

_DEFAULT_HAZARD_RATIO = 0.7
_LARGEST_LOG = 7  # of a hazard ratio, or a drift


@dataclass(frozen=True)
class SurvivalTrial(AllocatedTrial):
    """`scenarios.hybrid` documents each field. `effect` overrides `hazard_ratio`.

    A normal score ties the time to x and leaves each arm's own curve Weibull. So the
    marginal hazards are proportional, and no truth depends on the censoring.
    """

    described = "family='survival'"
    outcome = "Surv(time, event)"

    hazard_ratio: float | None = None
    measure: str | None = None
    horizon: float | None = None
    median: float = 12.0
    shape: float = 1.0
    accrual: float | None = None
    follow_up: float | None = None
    dropout: float = 0.1
    external_follow_up: float | None = None
    external_dropout: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.refuse_known_shifts()
        self._require("above 0", 0, math.inf, "median", "horizon", "hazard_ratio")
        self._require("from 0.1 to 10", 0.0999, 10.001, "shape")
        times = ("accrual", "follow_up", "external_follow_up")
        self._require("0 or more", -1e-300, math.inf, *times)
        self._require("a share below 1", -1e-300, 1, "dropout", "external_dropout")
        limit = _LARGEST_LOG
        self._require(f"a log hazard ratio within ±{limit}", -limit, limit, "drift")
        if not all(self._accrual + self._follow_up > 0):
            raise EcborrowError("With no accrual, the follow-up must be above 0.")
        if self.measure is not None:
            check_choice("measure", self.measure, MEASURES)
        elif self.effect is not None or self.horizon is not None:
            raise EcborrowError(
                "A survival scenario's effect= and horizon= need measure=, to say what "
                "they mean. For a hazard ratio, write hazard_ratio=0.7."
            )
        if self.measure in (RMST, SURVIVAL) and self.horizon is None:
            raise EcborrowError(f"measure={self.measure!r} needs horizon=.")
        if self.contrast == LOG_ODDS_RATIO.name and self.measure != SURVIVAL:
            raise EcborrowError("An odds ratio needs measure='survival'.")
        _ = self._log_hazard_ratio  # raises if no hazard ratio gives the effect

    def _require(self, what: str, above: float, below: float, *names: str) -> None:
        for name in names:
            if (value := getattr(self, name)) is not None:
                check_finite(name, value)
                if not above < value < below:
                    raise EcborrowError(f"{name} must be {what}, not {value!r}.")

    def restated(self, spec: Specification) -> Self:
        if not (
            spec.target.measure in MEASURES
            and self.is_analysed_by(spec, "time", "event")
        ):
            raise EcborrowError(
                f"The scenario's truth describes {self.outcome}, but the plan analyses "
                f"'{spec.outcome}'. Put {self.outcome} on the left."
            )
        measure, horizon = spec.target
        if measure == self.measure and (measure == HAZARD or horizon == self.horizon):
            return self
        ratio = math.exp(self._log_hazard_ratio)
        by_ratio = replace(
            self, effect=None, hazard_ratio=ratio, contrast=DIFFERENCE.name
        )
        return replace(by_ratio, measure=measure, horizon=horizon)

    def scenario(self) -> Scenario:
        if self.measure in (RMST, SURVIVAL):
            return super().scenario()
        return Scenario(
            self, {EFFECT.label: self._log_hazard_ratio}, outcome=self.outcome
        )

    @property
    def means(self) -> tuple[float, float]:
        control = self._mean(0)
        if self.effect is None:
            return self._mean(self._log_hazard_ratio), control
        return treated_mean(control, self.effect, self.contrast), control

    def _mean(self, log_hazard_ratio: float) -> float:
        """S(H) = exp(−z), whose integral up to H is H · ₁F₁(1/k; 1 + 1/k; −z)."""
        assert self.horizon is not None
        z = math.log(2) * (self.horizon / self.median) ** self.shape
        z *= math.exp(log_hazard_ratio)
        if self.measure == SURVIVAL:
            return math.exp(-z)
        return self.horizon * float(hyp1f1(1 / self.shape, 1 + 1 / self.shape, -z))

    @cached_property
    def _log_hazard_ratio(self) -> float:
        if self.effect is None:
            log_ratio = math.log(self.hazard_ratio or _DEFAULT_HAZARD_RATIO)
        elif self.measure == HAZARD or self.effect == 0:
            log_ratio = float(self.effect)
        else:
            log_ratio = self._log_hazard_ratio_for(self.means[0])
        if abs(log_ratio) > _LARGEST_LOG:
            raise EcborrowError(
                f"A log hazard ratio of {log_ratio:g} is beyond any real one. Keep it "
                f"within ±{_LARGEST_LOG}."
            )
        return log_ratio

    def _log_hazard_ratio_for(self, wanted: float) -> float:
        from scipy.optimize import brentq

        least, most = self._mean(_LARGEST_LOG), self._mean(-_LARGEST_LOG)
        if not least < wanted < most:
            raise EcborrowError(
                f"effect={self.effect:g} would put the treated arm's {self.measure} at "
                f"{wanted:.4g}, from the control's {self._mean(0):.4g}, but it must "
                f"lie between {least:.4g} and {most:.4g}. Change effect or the horizon."
            )
        limits = (-_LARGEST_LOG, _LARGEST_LOG)
        return brentq(lambda log: self._mean(log) - wanted, *limits, xtol=1e-14)

    @property
    def drift_units(self) -> str:
        return "the log hazard"

    @property
    def _accrual(self) -> float:
        return self.median if self.accrual is None else self.accrual

    @property
    def _follow_up(self) -> Floats:
        """In the trial, and outside it."""
        in_trial = 2 * self.median if self.follow_up is None else self.follow_up
        external = (
            in_trial if self.external_follow_up is None else self.external_follow_up
        )
        return np.array([in_trial, external])

    def rows(
        self, rng: np.random.Generator, n_trial: int, n_external: int
    ) -> tuple[Ints, Floats, dict[str, Floats]]:
        treat, x = self.patients(rng, n_trial, n_external)
        source = np.repeat([0, 1], [n_trial, n_external])
        # A drift multiplies the hazard given x, and so the log of survival given x.
        noise = ndtri_exp(-rng.exponential(size=len(x)) / np.exp(self.drift * source))
        slope = self.covariate_strength
        hazard = -log_ndtr((slope * x + noise) / math.hypot(1, slope))
        hazard /= math.log(2) * np.exp(self._log_hazard_ratio * treat)
        time = self.median * hazard ** (1 / self.shape)

        external = (
            self.dropout if self.external_dropout is None else self.external_dropout
        )
        length = self._accrual + self._follow_up
        rate = (-np.log1p(-np.array([self.dropout, external])) / length)[source]
        with np.errstate(divide="ignore"):
            lost = rng.exponential(size=len(x)) / np.abs(rate)
        entry = self._accrual * rng.random(len(x))
        end = np.minimum(length[source] - entry, lost)
        outcome = {"time": np.minimum(time, end), "event": 1 * (time <= end)}
        return treat, x, outcome | {ENTRY: entry}
