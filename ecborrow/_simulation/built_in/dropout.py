"""The hybrid trial with repeated visits, and dropout that is missing at random."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import expit

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.contrasts import CONTRASTS
from ecborrow._core.imputation.normal import MOST_VISITS
from ecborrow._core.quadrature import normal_nodes
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.options.specification import Specification
from ecborrow._formula.expression import Expression
from ecborrow._shared.checks import check_count, check_finite
from ecborrow._simulation.built_in.hybrid import HybridTrial
from ecborrow.errors import EcborrowError

_LARGEST_SLOPE = 5


@dataclass(frozen=True)
class VisitTrial(HybridTrial):
    """`scenarios.hybrid` documents the fields. `effect` is that at visit `at`."""

    described = "visits"

    visits: int
    correlation: float | None = None
    dropout: float = 0.2
    dropout_slope: float | tuple[float, float] = 1.0
    at: int | None = None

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
        for name, value in (
            ("correlation", self._correlation),
            ("dropout", self.dropout),
        ):
            check_finite(name, value)
            if not 0 <= value < 1:
                raise EcborrowError(
                    f"{name} must be at least 0 and under 1, not {value!r}."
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
        """The same draws, with the effect that they have at the plan's visit."""
        left = LeftSide.of(spec)
        analysed = left.parts[left.visit_at(spec.at)] if spec.visit is None else None
        for at in range(1, self.visits + 1):
            if at != self._at and analysed == Expression.of_column(f"y{at}"):
                treated, control = self.means
                treated = control + (treated - control) * at / self._at
                effect = float(CONTRASTS[self.contrast].between(treated, control))
                return replace(super().restated(spec), at=at, effect=effect)
        return super().restated(spec)

    @property
    def _at(self) -> int:
        return self.at or self.visits

    @property
    def _correlation(self) -> float:
        return 0.6 if self.correlation is None else self.correlation

    @property
    def _slopes(self) -> tuple[float, ...]:
        given = self.dropout_slope
        return tuple(given) if isinstance(given, tuple | list) else (given, given)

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
        treated, control = self.means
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
        return treat, x, {f"y{j}": v for j, v in enumerate(visits, 1)}

    def _has_dropped_out(
        self, rng: np.random.Generator, treat: Ints, z: Floats
    ) -> Mask:
        """By visit and patient. `z` is the standardised value at the visit before."""
        log_odds = np.where(treat, *self._log_odds) + np.where(treat, *self._slopes) * z
        return np.logical_or.accumulate(rng.random(z.shape) < expit(log_odds))

    @cached_property
    def _log_odds(self) -> list[float]:
        """The intercept, in each arm, at which it loses the share `dropout`."""
        if not self.dropout:
            return [-np.inf, -np.inf]
        from scipy.optimize import brentq

        grid, weights = normal_nodes(-8, 8, 161)
        visit_loading = math.sqrt(1 - self._correlation) * self._sd / self._visit_sd
        visit_loading *= self.visits > 1
        z = math.sqrt(1 - visit_loading**2) * grid[:, None] + visit_loading * grid

        def excess(intercept: float, slope: float) -> float:
            """Given the patient's random effect, each visit has the same hazard."""
            stays = expit(-intercept - slope * z) @ weights
            return 1 - weights @ stays ** max(self.visits - 1, 1) - self.dropout

        return [brentq(excess, -800, 80, (slope,)) for slope in self._slopes]
