"""The hybrid trial with repeated visits, dropout at random, and intercurrent events."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import expit

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.contrasts import CONTRASTS, DIFFERENCE
from ecborrow._core.imputation.normal import MOST_VISITS
from ecborrow._core.quadrature import normal_nodes
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.options.specification import Specification
from ecborrow._formula.expression import Expression
from ecborrow._shared.checks import check_count, check_finite
from ecborrow._simulation.built_in.base import Words, percent_of
from ecborrow._simulation.built_in.hybrid import HybridTrial
from ecborrow._simulation.built_in.intercurrent import (
    DIED,
    STOPPED,
    Arm,
    PlannedEvents,
    arm_mean,
    chance_of_death,
    onsets,
    planned_estimand,
)
from ecborrow.errors import EcborrowError

_LARGEST_SLOPE = 5
ByArm = float | tuple[float, float]  # a pair has the treated arm's first


@dataclass(frozen=True)
class VisitTrial(HybridTrial):
    """`scenarios.hybrid` documents the fields.

    `effect` is that at visit `at`, under a plan's `estimand` or else with no event.
    """

    described = "visits"
    knows_strategies = True

    visits: int
    correlation: float | None = None
    dropout: ByArm = 0.2
    dropout_slope: ByArm = 1.0
    at: int | None = None
    deaths: ByArm | None = None
    stopping: ByArm | None = None
    estimand: PlannedEvents | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("visits", self.visits, 1)
        if self.visits > MOST_VISITS:
            raise EcborrowError(
                f"visits can be at most {MOST_VISITS}, not {self.visits}."
            )
        if self.visits == 1 and self.correlation is not None:
            raise EcborrowError("correlation= has no meaning for one visit. Remove it.")
        if self.visits > 1 and self.family != "gaussian":
            raise EcborrowError(
                f"Repeated {self.family} outcomes are not supported. Use visits=1 for "
                "one outcome that may be missing."
            )
        self.refuse_known_shifts()
        _check_share("correlation", self._correlation)
        for name in ("dropout", "deaths", "stopping"):
            if len(shares := _by_arm(given := getattr(self, name))) != 2:
                raise EcborrowError(
                    f"{name} must be a share, or two, for the treated and the "
                    f"controls, not {given!r}."
                )
            for share in shares:
                _check_share(name, share)
        if self.visits == 1 and self._event_columns:
            raise EcborrowError(
                "deaths= and stopping= come after the first visit, so they need "
                "visits=2 or more."
            )
        for slope in self._slopes:
            check_finite("dropout_slope", slope)
        if len(self._slopes) != 2 or max(map(abs, self._slopes)) > _LARGEST_SLOPE:
            raise EcborrowError(
                f"dropout_slope must be a log odds ratio within ±{_LARGEST_SLOPE}, or "
                f"two, for the treated and the controls, not {self.dropout_slope!r}."
            )

    @property
    def outcome(self) -> str:  # type: ignore[override]
        return "y" if self.visits == 1 else f"y{self._at}"

    def restated(self, spec: Specification) -> Self:
        """The same draws, with their effect at the plan's visit and strategies."""
        super().restated(spec)
        left, at, estimand = LeftSide.of(spec), self._at, None
        analysed = left.parts[left.visit_at(spec.at)] if spec.visit is None else None
        for visit in range(1, self.visits + 1):
            at = visit if analysed == Expression.of_column(f"y{visit}") else at
        if spec.intercurrent or self.stopping is not None:
            estimand = planned_estimand(spec, self.visits, self._event_columns)
            estimand = estimand if estimand.events or self.stopping else None
        if (at, estimand) == (self._at, self.estimand):
            return self
        treated, control = self._means_with_no_event
        effect = (treated - control) * at / self._at
        if estimand is None and self.estimand is None:
            effect = float(CONTRASTS[self.contrast].between(control + effect, control))
            return replace(self, at=at, effect=effect)
        if estimand is not None:
            of_treated, of_control = (arm_mean(a, estimand, at) for a in self._arms)
            effect = of_treated.given(control, effect) - of_control.given(control)
        return replace(
            self, at=at, estimand=estimand, effect=effect, contrast=DIFFERENCE.name
        )

    def _true_control_mean(self) -> float:
        level = super()._true_control_mean()
        if self.estimand is None:
            return level
        return arm_mean(self._arms[1], self.estimand, self._at).given(level)

    @cached_property
    def _intercepts(self) -> list[float]:
        return (
            super()._intercepts
            if self.estimand is None
            else [*self._means_with_no_event]
        )

    @cached_property
    def _means_with_no_event(self) -> tuple[float, float]:
        if self.estimand is None:
            return self.means
        level = super()._true_control_mean()
        treated = arm_mean(self._arms[0], self.estimand, self._at)
        return level + (self.means[0] - treated.given(level)) / treated.of_effect, level

    @property
    def _arms(self) -> list[Arm]:
        """The treated, then the controls."""
        shared, noise = self._sd * np.sqrt([self._correlation, 1 - self._correlation])
        by_arm = zip(
            self._log_odds,
            self._slopes,
            _by_arm(self.deaths),
            _by_arm(self.stopping),
            strict=True,
        )
        return [
            Arm(self.visits, self.covariate_strength, shared, noise, *settings)
            for settings in by_arm
        ]

    @property
    def _event_columns(self) -> list[str]:
        given = {DIED: self.deaths, STOPPED: self.stopping}
        return [name for name, share in given.items() if share is not None]

    @property
    def _at(self) -> int:
        return self.at or self.visits

    @property
    def _correlation(self) -> float:
        return 0.6 if self.correlation is None else self.correlation

    @property
    def _slopes(self) -> tuple[float, ...]:
        return _by_arm(self.dropout_slope)

    @property
    def _visit_sd(self) -> float:
        """A visit's standard deviation within a trial arm."""
        return math.hypot(self.covariate_strength, self._sd)

    def rows(
        self, rng: np.random.Generator, n_trial: int, n_external: int
    ) -> tuple[Ints, Floats, Any]:
        treat, x, y = super().rows(rng, n_trial, n_external)
        if self.visits == 1:
            y[self._has_dropped_out(rng, treat, x[None])[0]] = np.nan
            return treat, x, y
        treated, control = self._means_with_no_event
        level = np.full(len(x), control)
        level[n_trial:] += self.drift
        prognosis = self.covariate_strength * x
        # The noise in y becomes the random effect, which a patient's visits share.
        shared = y - level - prognosis - (treated - control) * treat
        visit_noise = self._sd * rng.standard_normal((self.visits, len(x)))
        deviation = prognosis + math.sqrt(self._correlation) * shared
        deviation = deviation + math.sqrt(1 - self._correlation) * visit_noise
        growth = np.arange(1, self.visits + 1)[:, None] / self._at
        visits = level + (treated - control) * growth * treat + deviation
        visits[1:][
            self._has_dropped_out(rng, treat, deviation[:-1] / self._visit_sd)
        ] = np.nan
        events, numbers = {}, np.arange(1, self.visits + 1)[:, None]
        if self.stopping is not None:
            chance = np.where(treat, *_by_arm(self.stopping))
            events[STOPPED] = onsets(rng, chance, self.visits)
            visits -= (
                (treated - control) * growth * treat * (events[STOPPED] <= numbers)
            )
        if self.deaths is not None:
            chances = (chance_of_death(share, x) for share in _by_arm(self.deaths))
            events[DIED] = onsets(rng, np.where(treat, *chances), self.visits)
            visits[events[DIED] <= numbers] = np.nan
        return treat, x, {f"y{j}": v for j, v in enumerate(visits, 1)} | events

    def _has_dropped_out(
        self, rng: np.random.Generator, treat: Ints, z: Floats
    ) -> Mask:
        """By visit and patient. `z` is the standardised value at the visit before."""
        log_odds = np.where(treat, *self._log_odds) + np.where(treat, *self._slopes) * z
        return np.logical_or.accumulate(rng.random(z.shape) < expit(log_odds))

    @cached_property
    def _log_odds(self) -> list[float]:
        """The intercept, in each arm, at which it loses the share `dropout`."""
        from scipy.optimize import brentq

        grid, weights = normal_nodes(-8, 8, 161)
        visit_loading = math.sqrt(1 - self._correlation) * self._sd / self._visit_sd
        visit_loading *= self.visits > 1
        z = math.sqrt(1 - visit_loading**2) * grid[:, None] + visit_loading * grid

        def excess(intercept: float, slope: float, share: float) -> float:
            """Given the patient's random effect, each visit has the same hazard."""
            stays = expit(-intercept - slope * z) @ weights
            return 1 - weights @ stays ** max(self.visits - 1, 1) - share

        return [
            brentq(excess, -800, 80, (slope, share)) if share else -np.inf
            for slope, share in zip(self._slopes, _by_arm(self.dropout), strict=True)
        ]

    def _assumed(self) -> Words:
        words, lost = super()._assumed(), _shares_in_words(self.dropout)
        treated, control = self._slopes
        slope = f"{treated:g}"
        if treated != control:
            slope += f" with treatment and {control:g} without"
        if self.visits == 1:
            text = (
                f"The outcome is missing for {lost}. The covariate's slope on the log "
                f"odds of that is {slope}."
            )
            return words | {"Missing": [text]}
        words["Visits"] = [
            f"There are {self.visits}. Given the covariate, any two have a correlation "
            f"of {self._correlation:g}. The controls' mean stays at "
            f"{self._means_with_no_event[1]:.4g}, and the effect grows evenly."
        ]
        words["Dropout"] = [
            f"After the first visit and before the last, {lost} leave for good. For "
            "each standard deviation by which the latest visit lies above the arm's "
            f"mean, the log odds of leaving change by {slope}."
        ]
        if self.deaths is not None:
            words["Deaths"] = [
                f"In that time, {_shares_in_words(self.deaths)} die. The covariate's "
                "slope on the log odds of death is 1."
            ]
        if self.stopping is not None:
            words["Stopping"] = [
                f"In that time, {_shares_in_words(self.stopping)} stop treatment, "
                "whatever their prognosis. They are still measured, and lose the "
                "effect at once."
            ]
        return words


def _shares_in_words(given: ByArm) -> str:
    treated, control = map(percent_of, _by_arm(given))
    if treated == control:
        return f"{treated} of each arm"
    return f"{treated} of the treated and {control} of the controls"


def _by_arm(given: ByArm | None) -> tuple[float, ...]:
    given = 0 if given is None else given
    return tuple(given) if isinstance(given, tuple | list) else (given, given)


def _check_share(name: str, value: float) -> None:
    check_finite(name, value)
    if not 0 <= value < 1:
        raise EcborrowError(f"{name} must be at least 0 and under 1, not {value!r}.")
