"""A time to an event: its restricted mean, or the chance of outlasting a horizon."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.contrasts import CONTRASTS, LOG_ODDS_RATIO, Contrast
from ecborrow._core.endpoints.base import Endpoint, Group, Observed, PlainWords, Request
from ecborrow._core.endpoints.survival import follow_up
from ecborrow._core.endpoints.survival.censoring import (
    LARGEST_WEIGHT,
    Censoring,
    NoModel,
    censored_values,
    fit_censoring,
)
from ecborrow._core.endpoints.survival.kaplan_meier import (
    Summand,
    median_follow_up,
    pseudo_values,
)
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import GAUSSIAN
from ecborrow._core.nuisance import Nuisance
from ecborrow._core.places import Places
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted, figure
from ecborrow.errors import EcborrowError, FitError

RMST, SURVIVAL, HAZARD = MEASURES = "rmst", "survival", "hazard"
FEWEST_AT_RISK = 5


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
    }
    described = "a survival outcome, such as 'Surv(time, event) ~ age'"
    values_are_data = True
    has_curves = True
    at_zero = "no one in the arm survives"

    time: Floats
    event: Mask
    censoring: Design
    measure: str
    horizon: float
    time_name: str
    # Shuffles and supposed drifts leave the external rows, and so these, as they were.
    _fits: dict[bytes, Censoring | NoModel] = field(default_factory=dict, init=False)

    @classmethod
    def planned_effect(
        cls, options: Mapping[str, Any], arguments: Sequence[str], phrase: str
    ) -> str:
        what = "restricted mean survival time to"
        what = (
            "the chance of surviving past" if options["measure"] == SURVIVAL else what
        )
        return f"{phrase} {what} time {figure(options['horizon'] or 0)}"

    @classmethod
    def check(cls, request: Request, arguments: Sequence[str]) -> None:
        follow_up.check_request(request, arguments)

    @classmethod
    def read(cls, observed: Observed) -> Self:
        time, event = follow_up.read_times(*observed.parts)
        options = observed.options
        time = follow_up.tied_to(options["horizon"], time)
        return cls(
            observed.name,
            GAUSSIAN,
            time,
            event,
            observed.design("censoring" if options["censoring"] else "outcome"),
            options["measure"] or RMST,
            cls._horizon(time, event, observed),
            observed.parts[0].name,
        )

    @classmethod
    def _horizon(cls, time: Floats, event: Mask, observed: Observed) -> float:
        horizon, groups = observed.options["horizon"], observed.groups
        if horizon is None:
            longest, _ = follow_up.longest_horizon(time, event, groups)
            raise EcborrowError(
                f"measure={observed.options['measure'] or RMST!r} needs horizon=, a "
                f"time in the units of '{observed.parts[0].name}'. Choose it on "
                f"clinical grounds. {follow_up.allowed(longest)}"
            )
        hints = follow_up.unlike_units(time, groups)
        follow_up.require_followed(horizon, time, event, groups, hints)
        return float(horizon)

    def for_score(self) -> Endpoint:
        return self.measuring(RMST, self.horizon)

    def measuring(self, measure: str, horizon: float) -> "Survival":
        """The same patients, for a restricted mean or a chance of surviving."""
        time = follow_up.tied_to(horizon, self.time)
        kept = (self.name, self.family, time, self.event, self.censoring)
        return Survival(*kept, measure, horizon, self.time_name)

    def cut(self, rows: Mask | slice = slice(None)) -> tuple[Floats, Mask]:
        """An event after the horizon counts as none."""
        time = self.time[rows]
        return np.minimum(time, self.horizon), self.event[rows] & (time <= self.horizon)

    def values(self, places: Places) -> Nuisance:
        values = np.zeros(len(places))
        for rows in places.groups():
            if places.external[rows.argmax()]:
                self._fill_external(values, rows, self._summand)
            else:
                values[rows] = pseudo_values(*self.cut(rows), self._summand)
        return Nuisance(values)

    def _summand(self, time: Floats) -> Floats:
        if self.measure == RMST:
            return np.minimum(time, self.horizon)
        return 1.0 * (time > self.horizon)

    def _fill_external(self, values: Floats, rows: Mask, summand: Summand) -> None:
        if isinstance(model := self._censoring_of(rows), Censoring):
            values[model.rows] = censored_values(model, *self.cut(), summand)
        else:
            values[rows] = pseudo_values(*self.cut(rows), summand)

    def _censoring_of(self, rows: Mask) -> Censoring | NoModel:
        if (key := np.packbits(rows).tobytes()) not in self._fits:
            lost = ~self.event & (self.time < self.horizon)
            self._fits[key] = fit_censoring(
                self.censoring, np.flatnonzero(rows), self.time, lost
            )
        return self._fits[key]

    def contrast(self, name: str) -> Contrast:
        found = CONTRASTS[name]
        if found is LOG_ODDS_RATIO and self.measure == RMST:
            raise FitError(
                "A restricted mean has no odds ratio. Use contrast='log_ratio', or "
                "measure='survival'."
            )
        kind = "RMST" if self.measure == RMST else "survival"
        return replace(found, noun=f"{kind} {found.measure}")

    def support(self, rows: Mask) -> dict[str, float]:
        events = int(self.cut(rows)[1].sum())
        if self.measure == SURVIVAL:
            return {"event": events, "non-event": int(rows.sum()) - events}
        return {"event": events}

    @property
    def _when(self) -> str:
        return f"{self.time_name} = {figure(self.horizon)}"

    @property
    def mean_name(self) -> str:
        if self.measure == RMST:
            return f"restricted mean survival time to {self._when}"
        return f"the chance of surviving past {self._when}"

    @property
    def value_name(self) -> str:
        kind = "RMST to" if self.measure == RMST else "survival at"
        return f"{kind} {figure(self.horizon)} (pseudo-value)"

    @property
    def drift_units(self) -> str:
        if self.measure == RMST:
            return f"restricted mean, in units of {self.time_name}"
        return "chance of surviving"

    def effect_name(self, contrast: Contrast) -> str:
        if contrast.name == LOG_ODDS_RATIO.name:
            return f"Odds ratio of surviving past {self._when}"
        return super().effect_name(CONTRASTS[contrast.name])

    def plain_words(self, name: str, parts: Sequence[str]) -> PlainWords:
        (time, event), horizon = parts, figure(self.horizon)
        outcome = f"time to event ({event})" if time == self.time_name else time
        if self.measure == RMST:
            return PlainWords(
                outcome,
                "mean event-free time",
                "Difference in mean event-free time",
                "Ratio of mean event-free times",
                f"Events, and time free of them, are counted up to time {horizon} (the "
                "restricted mean). A higher mean means later events.",
            )
        return PlainWords(
            outcome,
            "proportion free of the event",
            "Difference in proportions event-free",
            "Ratio of proportions event-free",
            f"The proportions free of the event are compared at time {horizon}.",
            is_share=True,
        )

    @property
    def assumption(self) -> str:
        return "A linear model of pseudo-values in each arm. It need not be right."

    @property
    def _estimand(self) -> str:
        if self.measure == RMST:
            return (
                f"The restricted mean survival time (RMST): the mean time free of the "
                f"event, up to {self._when}. Higher means later events."
            )
        return f"The chance of still being free of the event at {self._when}."

    def assumptions(self, groups: Sequence[Group]) -> dict[str, list[str]]:
        trial = "Assumes that censoring is unrelated to prognosis in each trial arm."
        external = (self._censoring_words(g) for g in groups if g.is_external)
        return {"Estimand": [self._estimand], "Censoring": [trial, *external]}

    def _censoring_words(self, group: Group) -> str:
        model, where = self._censoring_of(group.rows), f"In {group.title}"
        if isinstance(model, Censoring):
            return (
                f"{where} it may depend on {', '.join(self.censoring.names[1:])}, by a "
                "Cox model. Assumes that it is unrelated to prognosis given those."
            )
        if not (lost := self._counts_to_horizon(group.rows)["censored"]):
            return f"{where} no one is censored before the horizon."
        why = ""
        if model.diverged:
            why = ", as its Cox model has no usable limit"
        elif model.coefficients:
            why = (
                f", as {lost:,} censored before the horizon are too few for a Cox "
                f"model with {counted(model.coefficients, 'coefficient')}"
            )
        return f"{where} the same is assumed{why}."

    def cautions(self, groups: Sequence[Group]) -> Iterator[Caution]:
        yield from follow_up.unlike_units(self.time, groups)
        if self.measure == SURVIVAL:
            for title, text in self._few_at_risk(groups):
                yield Caution("few_at_risk", text, title)
        for group in (group for group in groups if group.is_external):
            model = self._censoring_of(group.rows)
            if isinstance(model, NoModel) and model.diverged:
                text = (
                    f"Covariates all but foretell who is censored in {group.title}, so "
                    "the Cox model of censoring has no usable limit. Censoring there "
                    "is taken to be unrelated to prognosis. Shorten the horizon, or "
                    "give censoring= fewer terms."
                )
                yield Caution("censoring_model_abandoned", text, group.title)

    def notes(self, groups: Sequence[Group]) -> Iterator[str]:
        if self.measure == RMST:
            yield from (text for _, text in self._few_at_risk(groups))
        for group in (group for group in groups if group.is_external):
            if isinstance(model := self._censoring_of(group.rows), Censoring) and (
                capped := np.count_nonzero(
                    model.weights(model.passed) >= LARGEST_WEIGHT
                )
            ):
                yield (
                    f"In {group.title}, {counted(capped, 'row')} had under a 1 in "
                    f"{LARGEST_WEIGHT:g} chance of being followed so long, and got a "
                    f"weight of only {LARGEST_WEIGHT:g}. A shorter horizon avoids this."
                )

    def _few_at_risk(self, groups: Sequence[Group]) -> Iterator[tuple[str, str]]:
        for group in groups:
            left = np.count_nonzero(self.time[group.rows] >= self.horizon)
            if left < FEWEST_AT_RISK:
                text = (
                    f"At the horizon, {group.title} has {counted(left, 'patient')} "
                    "still at risk. The end of its curve rests on few patients, and "
                    "the standard error may be too small. Consider a shorter horizon."
                )
                yield group.title, text

    def _counts_to_horizon(self, rows: Mask) -> dict[str, int]:
        time, event = self.cut(rows)
        events, lost = int(event.sum()), int((~event & (time < self.horizon)).sum())
        return {
            "patients": len(time),
            "events": events,
            "censored": lost,
            "event_free": len(time) - events - lost,
        }

    def counts(self, rows: Mask) -> dict[str, float]:
        median = median_follow_up(self.time[rows], self.event[rows])
        return {**self._counts_to_horizon(rows), "median_follow_up": median}

    @property
    def counts_title(self) -> str:
        return f"Follow-up to the horizon ({self._when})"

    @property
    def settings(self) -> dict[str, Any]:
        return {"kind": "survival", "measure": self.measure, "horizon": self.horizon}

    def constant_phrase(self, value: float) -> str:
        if value == self._summand(np.array([np.inf]))[0]:
            return "There are no events before the horizon"
        return "No one survives" if value == 0 else super().constant_phrase(value)
