"""The exact mean of an arm of the built-in trial with visits, under any strategies.

It is a sum over each patient's pattern: when they die, stop treatment and leave. It
shares no code with the fit, so that a simulation tests one against the other.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ecborrow._core.arrays import Floats
from ecborrow._core.imputation.strategies import (
    COMPOSITE,
    HYPOTHETICAL,
    REFERENCE_BASED,
    TREATMENT_POLICY,
    Event,
)
from ecborrow._core.quadrature import normal_nodes
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.options.specification import Specification
from ecborrow._formula.expression import Expression, parse_expression
from ecborrow._formula.terms import parse_right_side, split_sides
from ecborrow.errors import EcborrowError

DIED, STOPPED = "died", "stopped"  # the columns of the first visit that each affects
NEVER = math.inf
_GRID, _MASSES = normal_nodes(-8, 8, 161)
_CURE = "Change the plan, or state the truth with Scenario(scenario.draw, truth)."


class PlannedEvents(NamedTuple):
    """A plan's events but for treatment policy, and how many visits it analyses."""

    events: tuple[Event, ...]
    n_visits: int

    def strategy(self, when: str) -> str:
        """An event that the plan does not declare changes nothing in its analysis."""
        return next(
            (e.strategy for e in self.events if e.when == when), TREATMENT_POLICY
        )


@dataclass(frozen=True)
class Arm:
    """On treatment, a visit is the arm's mean + w + e, with e drawn for each visit.

    w is `prognosis` · x and the patient's random effect, whose spread is `shared`, and
    e has the spread `noise`. The log odds of leaving are linear in w + e, standardised.
    """

    visits: int
    prognosis: float
    shared: float
    noise: float
    leaving_intercept: float
    leaving_slope: float
    deaths: float
    stopping: float

    def patterns(self) -> Iterator[tuple[float, float, int, float, float]]:
        """The visits of death and of stopping, and the last before leaving; then the
        pattern's chance, and the mean of w times its indicator.
        """
        spread = math.hypot(self.prognosis, self.shared)
        z = (spread * _GRID[:, None] + self.noise * _GRID) / math.hypot(
            spread, self.noise
        )
        stays = expit(-self.leaving_intercept - self.leaving_slope * z) @ _MASSES
        loading = self.prognosis / spread if spread else 0
        x = loading * _GRID[:, None] + math.sqrt(max(0, 1 - loading**2)) * _GRID
        dies = chance_of_death(self.deaths, x) @ _MASSES
        deaths = self._onsets(dies) if self.deaths else {NEVER: 1}
        stops = self._onsets(self.stopping) if self.stopping else {NEVER: 1}
        for (death, given_w), last in product(
            deaths.items(), range(1, self.visits + 1)
        ):
            leaves = 1 - stays if last < self.visits else 1
            masses = _MASSES * given_w * stays ** (last - 1) * leaves
            chance, moment = masses.sum(), spread * _GRID @ masses
            for stop, share in stops.items():
                yield death, stop, last, share * chance, share * moment

    def _onsets(self, chance: Floats | float) -> dict[float, Floats | float]:
        later: list[float] = [*range(2, self.visits + 1)]
        each = dict.fromkeys(later, chance / len(later))
        return {NEVER: 1 - chance} | each


def chance_of_death(share: float, x: Floats) -> Floats:
    """Its log odds rise by 1 with x, and its mean in the trial is `share`."""
    return expit(_death_intercept(share) + x)


@lru_cache
def _death_intercept(share: float) -> float:
    from scipy.optimize import brentq

    if not share:
        return -math.inf
    return brentq(lambda a: expit(a + _GRID) @ _MASSES - share, -800, 80, xtol=1e-14)


def onsets(rng: np.random.Generator, chance: Floats, visits: int) -> Floats:
    """The first visit affected, which is any but the first; NaN with no event."""
    visit = rng.integers(2, visits + 1, len(chance))
    return np.where(rng.random(len(chance)) < chance, visit, np.nan)


class Mean(NamedTuple):
    """`constant` + `of_level` · the controls' mean + `of_effect` · the effect, where
    both of those are at the analysed visit, with no event.
    """

    constant: float
    of_level: float
    of_effect: float

    def given(self, level: float, effect: float = 0) -> float:
        return self.constant + self.of_level * level + self.of_effect * effect


@lru_cache(maxsize=64)
def arm_mean(arm: Arm, estimand: PlannedEvents, at: int) -> Mean:
    """Dropout is at random, so imputation recovers the mean of w in all patterns."""
    correlation = arm.shared**2 / (arm.shared**2 + arm.noise**2)
    constant = of_level = of_effect = 0.0
    for death, stop, last, chance, moment in arm.patterns():
        last = int(min(last, death - 1, estimand.n_visits))
        visit = {DIED: death, STOPPED: stop, None: last + 1}
        # Sorting is stable, so at a tie the first listed comes first.
        had = sorted(
            ((visit[e.when], e) for e in estimand.events), key=lambda pair: pair[0]
        )
        settled = [(j, e) for j, e in had if e.strategy == COMPOSITE and j <= at]
        if settled:
            # The visits that a death ends are no sign of leaving.
            _, event = min(settled, key=lambda pair: (pair[0], pair[1].when is None))
            constant += chance * (event.value or 0)
            continue
        deciding = (
            (first, e.strategy)
            for first, e in had
            if e.strategy != COMPOSITE and first <= estimand.n_visits
        )
        first, strategy = next(deciding, (NEVER, TREATMENT_POLICY))
        if strategy == HYPOTHETICAL and estimand.strategy(STOPPED) != TREATMENT_POLICY:
            stop = NEVER
        effect = _effect(strategy, first, stop, last, at, correlation)
        constant, of_level = constant + moment, of_level + chance
        of_effect += chance * effect / at
    return Mean(float(constant), float(of_level), float(of_effect))


def _effect(
    strategy: str, first: float, stop: float, last: int, at: int, correlation: float
) -> float:
    """What treatment adds to the analysed value, if it adds j at the j-th visit.

    It adds nothing once it has stopped. A missing value has the strategy's own mean,
    and its regression on how far the observed visits lie from theirs.
    """

    def real(visit: int) -> float:
        return visit if visit < stop else 0

    def assumed(visit: int) -> float:
        if strategy == "copy_reference":
            return 0
        if visit < first:
            return visit
        return first - 1 if strategy == "copy_increments" else 0

    if strategy not in REFERENCE_BASED or at <= last:
        return real(at)
    slope = correlation / (1 + (last - 1) * correlation)
    return assumed(at) + slope * sum(real(j) - assumed(j) for j in range(1, last + 1))


def acting_events(spec: Specification) -> list[Event]:
    return [event for event in spec.intercurrent if event.strategy != TREATMENT_POLICY]


def planned_estimand(
    spec: Specification, visits: int, drawn: Sequence[str]
) -> PlannedEvents:
    """Refuses a plan whose truth is not known exactly. `drawn` are events' columns."""
    parts = LeftSide.of(spec).parts
    events = tuple(
        Event("", e.strategy, _column(e, drawn), e.value) for e in acting_events(spec)
    )
    if any(
        e.when == DIED and e.strategy == TREATMENT_POLICY for e in spec.intercurrent
    ):
        raise EcborrowError(
            "No outcome follows a death, so it has no truth under 'treatment_policy'. "
            "Use 'composite' or 'hypothetical'."
        )
    if not events:
        return PlannedEvents((), visits)
    estimand = PlannedEvents(events, len(parts))
    strategies = {e.strategy for e in events}
    first_visits = [Expression.of_column(f"y{j}") for j in range(1, visits + 1)]
    why = ""
    if visits == 1:
        why = "there is one visit"
    elif len(parts) < 2 or list(parts) != first_visits[: len(parts)]:
        why = "the left side is not cbind(y1, y2, ...), in order and with none left out"
    elif strategies & set(REFERENCE_BASED):
        right = parse_right_side(split_sides(spec.outcome)[1], (), ["x"])
        if STOPPED in drawn and estimand.strategy(STOPPED) == TREATMENT_POLICY:
            why = (
                "a strategy is reference-based, and values after stopping inform the "
                "treated arm's model"
            )
        elif (Expression.of_column("x"),) not in right.terms:
            why = "a strategy is reference-based, and x is not a term of the model"
    if why:
        raise EcborrowError(
            f"The scenario does not know this plan's truth, as {why}. {_CURE}"
        )
    return estimand


def _column(event: Event, drawn: Sequence[str]) -> str | None:
    if event.when is None:
        return None
    for name in drawn:
        if parse_expression(event.when, ()) == Expression.of_column(name):
            return name
    raise EcborrowError(
        f"The scenario does not know the truth under '{event.name}', which has "
        f"when={event.when!r}. It knows when={DIED!r} if it has deaths=, "
        f"when={STOPPED!r} if it has stopping=, and leaving, with no when. {_CURE}"
    )
