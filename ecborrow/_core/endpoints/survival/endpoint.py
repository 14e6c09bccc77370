"""A time to an event: its restricted mean, or the chance of outlasting a horizon."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from ecborrow._core.arrays import Floats, Mask, scatter
from ecborrow._core.contrasts import CONTRASTS, LOG_ODDS_RATIO, Contrast
from ecborrow._core.endpoints.base import Endpoint, FollowUp, Target, Variance
from ecborrow._core.endpoints.observed import Observed, Request
from ecborrow._core.endpoints.survival.censoring import (
    Censoring,
    NoModel,
    censored_values,
    fit_censoring,
)
from ecborrow._core.endpoints.survival.follow_up import (
    allowed,
    longer_trial,
    longest_horizon,
    require_followed,
    unlike_units,
)
from ecborrow._core.endpoints.survival.kaplan_meier import (
    Curve,
    Summand,
    median_follow_up,
)
from ecborrow._core.endpoints.survival.measures import (
    CHANCES,
    HAZARD,
    INCIDENCE,
    OF_ONE_KIND,
    RMST,
    SURVIVAL,
    TIME_LOST,
)
from ecborrow._core.endpoints.survival.reading import check_request, read_times, tied_to
from ecborrow._core.endpoints.values import Fits, GroupValues
from ecborrow._core.endpoints.wording.survival import SurvivalWording
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import GAUSSIAN
from ecborrow._core.places import Place
from ecborrow.errors import EcborrowError, FitError

# Each in words, with the chance that goes with it.
_MEAN_TIMES = {
    RMST: ("restricted mean", SURVIVAL),
    TIME_LOST: ("mean time lost", INCIDENCE),
}
_ADJECTIVES = {RMST: "RMST", TIME_LOST: "time-lost"}


@dataclass(frozen=True)
class Survival(Endpoint):
    """`time` and `event` are as observed; only `cut` knows the horizon.

    `censoring` is the design of the external rows' Cox model of being lost.
    """

    function = "Surv"
    arguments = ("time", "event")
    options: ClassVar[Mapping[str, Any]] = {
        "measure": RMST,
        "horizon": None,
        "censoring": None,
        "competing": None,
        "borrow_until": None,
    }
    described = "a survival outcome, such as 'Surv(time, event) ~ age'"
    wording = SurvivalWording

    time: Floats
    event: Mask
    censoring: Design
    measure: str
    horizon: float
    time_name: str
    # Shuffles and supposed drifts leave the external rows, and so these, as they were.
    _censoring: dict[bytes, Any] = field(default_factory=dict, init=False)

    @classmethod
    def target(cls, options: Mapping[str, Any]) -> Target:
        return Target(options["measure"] or RMST, options["horizon"])

    @classmethod
    def check(cls, request: Request, arguments: Sequence[str]) -> None:
        check_request(request, arguments)

    @classmethod
    def read(cls, observed: Observed) -> Self:
        return cls._of(observed, *read_times(*observed.parts))

    @classmethod
    def _of(cls, observed: Observed, time: Floats, event: Mask, **more: Any) -> Self:
        """`more` has a subclass's own fields."""
        options, until = observed.options, observed.options["borrow_until"]
        time = tied_to(options["horizon"], tied_to(until, time))
        return cls(
            observed.name,
            GAUSSIAN,
            time,
            event,
            observed.design("censoring" if options["censoring"] else "outcome"),
            options["measure"] or RMST,
            cls._horizon(time, event | more.get("competing", False), observed),
            observed.parts[0].name,
            until=None if until is None else float(until),
            **more,
        )

    @classmethod
    def _horizon(cls, time: Floats, event: Mask, observed: Observed) -> float:
        horizon, groups = observed.options["horizon"], observed.groups
        until = observed.options["borrow_until"]
        if horizon is None:
            binding = [g for g in groups if until is None or not g.is_external]
            longest, _ = longest_horizon(time, event, binding)
            longer = "" if until else longer_trial(time, event, groups)
            raise EcborrowError(
                f"measure={observed.options['measure'] or RMST!r} needs horizon=, a "
                f"time in the units of '{observed.parts[0].name}'. Choose it on "
                f"clinical grounds. {allowed(longest)}{longer}"
            )
        hints = unlike_units(time, groups)
        quantity = INCIDENCE if observed.options["measure"] in OF_ONE_KIND else SURVIVAL
        require_followed(horizon, time, event, groups, hints, until, quantity=quantity)
        return float(horizon)

    @property
    def is_past_until(self) -> bool:
        return self.until is not None and self.until < self.horizon

    def at_until(self) -> Endpoint:
        assert self.until is not None
        return replace(self, horizon=self.until)

    def for_score(self) -> Endpoint:
        return self.measuring(RMST, self.horizon)

    def measuring(self, measure: str, horizon: float) -> "Survival":
        """The same patients, for a restricted mean or a chance of surviving."""
        return Survival(
            name=self.name,
            family=self.family,
            time=tied_to(horizon, self.time),
            event=self.event,
            censoring=self.censoring,
            measure=measure,
            horizon=horizon,
            time_name=self.time_name,
            until=self.until,
        )

    def cut(self, rows: Mask | slice = slice(None)) -> tuple[Floats, Mask]:
        """An event after the horizon counts as none."""
        time = self.time[rows]
        return np.minimum(time, self.horizon), self.event[rows] & (time <= self.horizon)

    @property
    def ended(self) -> Mask:
        """The rows whose time is not a censoring."""
        return self.event

    @property
    def is_chance(self) -> bool:
        return self.measure in CHANCES

    @property
    def variance(self) -> Variance:
        return Variance.CHANCE if self.is_chance else Variance.LINEAR

    @property
    def events(self) -> Mask:
        return self.event & (self.time <= self.horizon)

    @property
    def follow_up(self) -> FollowUp:
        return FollowUp(
            time=self.time,
            event=self.event,
            horizon=self.horizon,
            time_name=self.time_name,
            chance_at=partial(self.measuring, SURVIVAL),
            direction=-1 if self.measure == HAZARD else 1,
            effect_is_a_chance=self.is_chance,
        )

    def fit(self, group: Place, fits: Fits) -> Any:
        """A source's Cox model of censoring, or else the group's own curve."""
        rows = fits.rows[group]
        model = self.censoring_of(rows) if group.is_external else None
        return model if isinstance(model, Censoring) else self.curve_of(rows)

    def curve_of(self, rows: Mask) -> Any:
        return Curve.of(*self.cut(rows))

    def predict(self, group: Place, fits: Fits) -> GroupValues:
        return self.expected(self.summand, fits[group], fits.rows[group])

    def summand(self, time: Floats) -> Floats:
        if self.measure == RMST:
            return np.minimum(time, self.horizon)
        return 1.0 * (time > self.horizon)

    def expected(self, phi: Summand, fit: Censoring | Curve, rows: Mask) -> GroupValues:
        """Values whose mean is that of φ at the event time, despite the censoring."""
        if isinstance(fit, Curve):
            return GroupValues(fit.pseudo_values(self.cut(rows)[1], phi))
        in_time_order = censored_values(fit, *self.cut(), phi)
        return GroupValues(scatter(in_time_order, fit.rows, len(rows))[rows])

    def censoring_of(self, rows: Mask) -> Censoring | NoModel:
        if (key := np.packbits(rows).tobytes()) not in self._censoring:
            lost = ~self.ended & (self.time < self.horizon)
            self._censoring[key] = fit_censoring(
                self.censoring, np.flatnonzero(rows), self.time, lost
            )
        return self._censoring[key]

    def contrast(self, name: str) -> Contrast:
        contrast = CONTRASTS[name]
        if contrast is LOG_ODDS_RATIO and self.measure in _MEAN_TIMES:
            mean_time, chance = _MEAN_TIMES[self.measure]
            raise FitError(
                f"A {mean_time} has no odds ratio. Use contrast='log_ratio', or "
                f"measure={chance!r}."
            )
        kind = _ADJECTIVES.get(self.measure, self.measure)
        return replace(contrast, noun=f"{kind} {contrast.measure}")

    def support(self, rows: Mask) -> dict[str, float]:
        events = int(self.cut(rows)[1].sum())
        if self.is_chance:
            return {"event": events, "non-event": int(rows.sum()) - events}
        return {"event": events}

    def counts(self, rows: Mask) -> dict[str, float]:
        time, event = self.cut(rows)
        events, ended = int(event.sum()), self.ended[rows]
        lost = int((~ended & (time < self.horizon)).sum())
        return {
            "patients": len(time),
            "events": events,
            "censored": lost,
            "event_free": len(time) - events - lost,
            "median_follow_up": median_follow_up(self.time[rows], ended),
        }

    @property
    def settings(self) -> dict[str, Any]:
        settings = {"measure": self.measure, "horizon": self.horizon}
        if self.until is not None:
            settings["borrow_until"] = min(self.until, self.horizon)
        return {"kind": "survival"} | settings
