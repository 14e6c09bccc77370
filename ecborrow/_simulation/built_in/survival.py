"""The hybrid trial, with a time to an event, staggered entry and dropout."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import hyp1f1, log_ndtr, ndtri_exp

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.contrasts import DIFFERENCE, LOG_ODDS_RATIO
from ecborrow._core.endpoints.survival.measures import (
    CHANCES,
    HAZARD,
    MEASURES,
    OF_ONE_KIND,
    SURVIVAL,
    TIME_LOST,
)
from ecborrow._core.estimands import EFFECT
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.options.specification import Specification
from ecborrow._formula.conditions import parse_condition
from ecborrow._formula.expression import Expression
from ecborrow._shared.checks import check_choice, check_finite
from ecborrow._simulation.built_in.base import ENTRY, Words, percent_of
from ecborrow._simulation.built_in.hybrid import AllocatedTrial
from ecborrow._simulation.scenario import Scenario
from ecborrow._simulation.truth import treated_mean
from ecborrow.errors import EcborrowError

_DEFAULT_HAZARD_RATIO = 0.7
_LARGEST_LOG = 7  # of a hazard ratio, or a drift
_NO_ONE_LEFT = 40  # a cumulative hazard
_TIME_AND_EVENT = Expression.of_column("time"), Expression.of_column("event")
_COMPETING = parse_condition("competing"), parse_condition("competing == 1")


def loss_words(dropout: float | None) -> str:
    if not dropout:
        return "None is lost to follow-up."
    return (
        "They are lost at a constant rate, which with no events would take "
        f"{percent_of(dropout)} of them over that whole time."
    )


@dataclass(frozen=True)
class SurvivalTrial(AllocatedTrial):
    """`scenarios.hybrid` documents each field. `effect` overrides `hazard_ratio`.

    A normal score ties the time to x and leaves each arm's own curve Weibull. So the
    marginal hazards are proportional, and no truth depends on the censoring. A
    competing event has one constant hazard for everyone, whatever their other time.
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
    competing: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.refuse_known_shifts()
        self._require("above 0", 0, math.inf, "median", "horizon", "hazard_ratio")
        self._require("from 0.1 to 10", 0.0999, 10.001, "shape")
        times = ("accrual", "follow_up", "external_follow_up")
        self._require("0 or more", -1e-300, math.inf, *times)
        shares = ("dropout", "external_dropout", "competing")
        self._require("a share below 1", -1e-300, 1, *shares)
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
        if self._has_means and self.horizon is None:
            raise EcborrowError(f"measure={self.measure!r} needs horizon=.")
        if self.contrast == LOG_ODDS_RATIO.name and self.measure not in CHANCES:
            raise EcborrowError(
                "An odds ratio needs measure='survival' or 'incidence'."
            )
        if self.competing and self._has_means and self.measure not in OF_ONE_KIND:
            raise EcborrowError(
                f"The scenario has competing events, so measure={self.measure!r} has "
                "no true value. Use measure='incidence' or 'time_lost'."
            )
        _ = self._log_hazard_ratio  # raises if no hazard ratio gives the effect

    def _require(self, what: str, above: float, below: float, *names: str) -> None:
        for name in names:
            if (value := getattr(self, name)) is not None:
                check_finite(name, value)
                if not above < value < below:
                    raise EcborrowError(f"{name} must be {what}, not {value!r}.")

    def restated(self, spec: Specification) -> Self:
        parts = LeftSide.of(spec).parts
        if spec.target.measure not in MEASURES or parts[:2] != _TIME_AND_EVENT:
            raise EcborrowError(
                f"The scenario's truth describes {self.outcome}, but the plan analyses "
                f"'{spec.outcome}'. Put {self.outcome} on the left."
            )
        measure, horizon = spec.target
        if parts[2:] and self.competing is None:
            raise EcborrowError(
                "The plan has a competing event, and the scenario draws none. Give "
                "scenarios.hybrid a share with one, as in competing=0.2."
            )
        is_needed = parts[2:] or (self.competing and measure in OF_ONE_KIND)
        if is_needed and not (parts[2:] and parts[2] in _COMPETING):
            raise EcborrowError(
                "The scenario's truth allows for its competing events, which are in "
                "the column 'competing'. Give the plan competing='competing'."
            )
        if measure == self.measure and (measure == HAZARD or horizon == self.horizon):
            return self
        ratio = math.exp(self._log_hazard_ratio)
        by_ratio = replace(
            self, effect=None, hazard_ratio=ratio, contrast=DIFFERENCE.name
        )
        return replace(by_ratio, measure=measure, horizon=horizon)

    def scenario(self) -> Scenario:
        if self._has_means:
            return super().scenario()
        return Scenario(
            self, {EFFECT.label: self._log_hazard_ratio}, outcome=self.outcome
        )

    @property
    def _has_means(self) -> bool:
        return self.measure not in (None, HAZARD)

    @property
    def _competing_rate(self) -> float:
        return -math.log1p(-(self.competing or 0)) / self.median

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
        if self.measure in OF_ONE_KIND:
            return self._of_one_kind(z, self.horizon)
        if self.measure == SURVIVAL:
            return math.exp(-z)
        return self.horizon * float(hyp1f1(1 / self.shape, 1 + 1 / self.shape, -z))

    def _of_one_kind(self, z: float, horizon: float) -> float:
        """An integral over the event's cumulative hazard u, up to z at the horizon."""
        from scipy.integrate import quad

        def density(u: float) -> float:
            time = horizon * (u / z) ** (1 / self.shape)
            worth = horizon - time if self.measure == TIME_LOST else 1
            return worth * math.exp(-u - self._competing_rate * time)

        return quad(density, 0, min(z, _NO_ONE_LEFT), epsabs=0, epsrel=1e-10)[0]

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

        least, most = sorted(map(self._mean, (_LARGEST_LOG, -_LARGEST_LOG)))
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

    @property
    def _dropout(self) -> Floats:
        """In the trial, and outside it."""
        external = self.external_dropout
        return np.array([self.dropout, self.dropout if external is None else external])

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

        length = self._accrual + self._follow_up
        rate = (-np.log1p(-self._dropout) / length)[source]
        with np.errstate(divide="ignore"):
            lost = rng.exponential(size=len(x)) / np.abs(rate)
        entry = self._accrual * rng.random(len(x))
        end = np.minimum(length[source] - entry, lost)
        other = np.full(len(x), np.inf)
        if self.competing:
            other = rng.exponential(size=len(x)) / self._competing_rate
        first = np.minimum(np.minimum(time, other), end)
        outcome = {"time": first, "event": 1 * (time == first)}
        if self.competing is not None:
            outcome["competing"] = 1 * (other == first)
        return treat, x, outcome | {ENTRY: entry}

    def _assumed(self) -> Words:
        kind = f"Weibull with a shape of {self.shape:g}"
        words = super()._assumed()
        words["Outcome"] = [
            f"Times are {'exponential' if self.shape == 1 else kind}, with a median of "
            f"{self.median:g} in the control arm, and the arms' marginal hazards are "
            f"proportional. The covariate has a slope of {self.covariate_strength:g} "
            "on the probit of the chance of an event by any time."
        ]
        if self.competing:
            words["Competing"] = [
                "A competing event has one constant hazard for everyone. If nothing "
                f"else happened, {percent_of(self.competing)} would have it by a time "
                f"of {self.median:g}. The times above are those with no such event."
            ]
        words["Follow-up"] = [
            f"{who} patients enter evenly over a time of {self._accrual:g}, and are "
            f"followed for {length:g} more. {loss_words(lost)}"
            for who, length, lost in zip(
                ("Trial", "External"), self._follow_up, self._dropout, strict=True
            )
        ][: 1 + bool(self.n_external)]
        return words
