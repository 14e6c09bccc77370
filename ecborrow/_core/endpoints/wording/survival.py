"""The words for a time to an event, under each measure."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ecborrow._core.contrasts import CONTRASTS, LOG_ODDS_RATIO, Contrast
from ecborrow._core.endpoints.observed import Group, trial_rows
from ecborrow._core.endpoints.survival.censoring import (
    LARGEST_WEIGHT,
    Censoring,
    NoModel,
)
from ecborrow._core.endpoints.survival.follow_up import (
    FEWEST_AT_RISK,
    borrow_less,
    longest_horizon,
    unlike_units,
)
from ecborrow._core.endpoints.survival.measures import RMST, SURVIVAL, TIME_LOST
from ecborrow._core.endpoints.wording.base import ARMS, PlainWords, Wording
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted, figure

if TYPE_CHECKING:
    from ecborrow._core.endpoints.survival.endpoint import Survival

CUT_SHORT = "trial_cut_short"
_FEWEST_LOST, _SHARE_LOST = 3, 0.05


class SurvivalWording(Wording):
    at_zero = "no one in the arm survives"
    values = "pseudo-values"

    endpoint: "Survival"

    @classmethod
    def planned_effect(
        cls, options: Mapping[str, Any], arguments: Sequence[str], phrase: str
    ) -> str:
        what = "restricted mean survival time to"
        if options["measure"] == SURVIVAL:
            what = "the chance of surviving past"
        return f"{phrase} {what} time {figure(options['horizon'] or 0)}"

    @classmethod
    def planned_model(cls, options: Mapping[str, Any]) -> list[str]:
        # A reader would take a formula with Surv for a Cox model.
        return [
            f"The outcome model is {options['outcome']}, fitted "
            f"{ARMS[options['slopes']]} as a linear model of {cls.values}.",
            "Censoring is assumed to be unrelated to prognosis in each trial arm.",
        ]

    @property
    def when(self) -> str:
        return f"{self.endpoint.time_name} = {figure(self.endpoint.horizon)}"

    @property
    def mean_name(self) -> str:
        if self.endpoint.measure == RMST:
            return f"restricted mean survival time to {self.when}"
        return f"the chance of surviving past {self.when}"

    @property
    def value_name(self) -> str:
        kind = "RMST to" if self.endpoint.measure == RMST else "survival at"
        return f"{kind} {figure(self.endpoint.horizon)} (pseudo-value)"

    @property
    def drift_units(self) -> str:
        if self.endpoint.measure == RMST:
            return f"restricted mean, in units of {self.endpoint.time_name}"
        return "chance of surviving"

    def effect_name(self, contrast: Contrast) -> str:
        if contrast.name == LOG_ODDS_RATIO.name:
            return f"Odds ratio of surviving past {self.when}"
        return super().effect_name(CONTRASTS[contrast.name])

    def plain_words(self, name: str, parts: Sequence[str]) -> PlainWords:
        (time, event), horizon = parts, figure(self.endpoint.horizon)
        outcome = (
            f"time to event ({event})" if time == self.endpoint.time_name else time
        )
        if self.endpoint.measure == RMST:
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

    def assumption(self, slopes: str) -> str:
        return f"A linear model of {self.values} {ARMS[slopes]}. It need not be right."

    @property
    def _estimand(self) -> str:
        if self.endpoint.measure == RMST:
            return (
                f"The restricted mean survival time (RMST): the mean time free of the "
                f"event, up to {self.when}. Higher means later events."
            )
        return f"The chance of still being free of the event at {self.when}."

    def assumptions(self, groups: Sequence[Group]) -> dict[str, list[str]]:
        trial = "Assumes that censoring is unrelated to prognosis in each trial arm."
        external = (self._censoring_words(*one) for one in self._censoring(groups))
        return {"Estimand": [self._estimand], "Censoring": [trial, *external]}

    def _censoring(
        self, groups: Sequence[Group]
    ) -> list[tuple[Group, Censoring | NoModel]]:
        early = self.endpoint.as_borrowed
        return [(g, early.censoring_of(g.rows)) for g in groups if g.is_external]

    def _censoring_words(self, group: Group, model: Censoring | NoModel) -> str:
        endpoint, end = self.endpoint.as_borrowed, self._end(group)
        where = f"In {group.title}"
        if isinstance(model, Censoring):
            terms = ", ".join(self.endpoint.censoring.names[1:])
            return (
                f"{where} it may depend on {terms}, by a "
                "Cox model. Assumes that it is unrelated to prognosis given those."
            )
        if not (lost := endpoint.counts(group.rows)["censored"]):
            return f"{where} no one is censored before {end}."
        why = ""
        if model.diverged:
            why = ", as its Cox model has no usable limit"
        elif model.coefficients:
            why = (
                f", as {lost:,} censored before {end} are too few for a Cox "
                f"model with {counted(model.coefficients, 'coefficient')}"
            )
        return f"{where} the same is assumed{why}."

    def _end(self, group: Group) -> str:
        """What the group's follow-up is cut at."""
        is_earlier = self.endpoint.of_group(group) is not self.endpoint
        return "borrow_until" if is_earlier else "the horizon"

    def cautions(self, groups: Sequence[Group]) -> Iterator[Caution]:
        yield from unlike_units(self.endpoint.time, groups)
        if self.endpoint.is_chance:
            for title, text in self._few_at_risk(groups):
                yield Caution("few_at_risk", text, title)
        for group, model in self._censoring(groups):
            if isinstance(model, NoModel) and model.diverged:
                text = (
                    f"Covariates all but foretell who is censored in {group.title}, so "
                    "the Cox model of censoring has no usable limit. Censoring there "
                    "is taken to be unrelated to prognosis. Shorten "
                    f"{self._end(group)}, or give censoring= fewer terms."
                )
                yield Caution("censoring_model_abandoned", text, group.title)

    def notes(self, groups: Sequence[Group]) -> Iterator[str]:
        if self.endpoint.measure in (RMST, TIME_LOST):
            yield from (text for _, text in self._few_at_risk(groups))
        for group, model in self._censoring(groups):
            if isinstance(model, NoModel):
                continue
            weights = model.weights(model.passed)
            if capped := np.count_nonzero(weights >= LARGEST_WEIGHT):
                yield (
                    f"In {group.title}, {counted(capped, 'row')} had under a 1 in "
                    f"{LARGEST_WEIGHT:g} chance of being followed so long, and got a "
                    f"weight of only {LARGEST_WEIGHT:g}. A shorter "
                    f"{self._end(group).removeprefix('the ')} avoids this."
                )

    def _few_at_risk(self, groups: Sequence[Group]) -> Iterator[tuple[str, str]]:
        for group in groups:
            horizon, end = self.endpoint.of_group(group).horizon, self._end(group)
            left = np.count_nonzero(self.endpoint.time[group.rows] >= horizon)
            if left < FEWEST_AT_RISK:
                text = (
                    f"At {end}, {group.title} has {counted(left, 'patient')} "
                    "still at risk. The end of its curve rests on few patients, and "
                    "the standard error may be too small. Consider a shorter "
                    f"{end.removeprefix('the ')}."
                )
                yield group.title, text

    @property
    def counts_title(self) -> str:
        title = f"Follow-up to the horizon ({self.when})"
        if self.endpoint.is_past_until:
            title += f", and of external rows to {figure(self.endpoint.until or 0)}"
        return title

    def constant_phrase(self, value: float) -> str:
        if value == self.endpoint.summand(np.array([np.inf]))[0]:
            return "There are no events before the horizon"
        return "No one survives" if value == 0 else super().constant_phrase(value)


class HazardWording(SurvivalWording):
    values = "Cox's score residuals"

    @classmethod
    def planned_effect(
        cls, options: Mapping[str, Any], arguments: Sequence[str], phrase: str
    ) -> str:
        horizon = options["horizon"]
        until = f" up to time {figure(horizon)}" if horizon else ""
        return f"the marginal log hazard ratio{until}"

    @property
    def mean_name(self) -> str:
        return f"log hazard up to {self.when}"

    @property
    def value_name(self) -> str:
        return "log hazard (score residual)"

    @property
    def drift_units(self) -> str:
        return "log hazard; higher means earlier events"

    def effect_name(self, contrast: Contrast) -> str:
        return f"Hazard ratio up to {self.when}"

    def plain_words(self, name: str, parts: Sequence[str]) -> PlainWords:
        meaning = (
            f"Events are counted up to time {figure(self.endpoint.horizon)}. A hazard "
            "ratio below 1 means later events with treatment. It compares the arms as "
            "wholes (a marginal ratio), even when adjusted."
        )
        outcome = super().plain_words(name, parts).outcome
        return PlainWords(outcome, "hazard of the event", "", "Hazard ratio", meaning)

    @property
    def _estimand(self) -> str:
        return (
            f"The marginal hazard ratio up to {self.when}: what a Cox model of the "
            "arm alone estimates. Below 1 means later events. If hazards are not "
            "proportional, it is an average that depends on the trial's follow-up."
        )

    def cautions(self, groups: Sequence[Group]) -> Iterator[Caution]:
        yield from super().cautions(groups)
        if self._loses_much(groups):
            text, title = self._cut_short(groups)
            external = [group for group in groups if group.is_external]
            text += (
                " A fit's summary shows the whole trial's result beside them. "
                f"{borrow_less(self.endpoint.time, self.endpoint.event, external)} To "
                "accept a trial cut short, state horizon=."
            )
            yield Caution(CUT_SHORT, text, title)

    def notes(self, groups: Sequence[Group]) -> Iterator[str]:
        if not self._loses_much(groups) and (text := self._cut_short(groups)[0]):
            yield f"{text} borrow_until= would keep them."
        yield from super().notes(groups)

    def _events(self, groups: Sequence[Group]) -> tuple[int, int]:
        """The trial's: those after the horizon, and all."""
        times = self.endpoint.time[trial_rows(groups) & self.endpoint.event]
        return int((times > self.endpoint.horizon).sum()), len(times)

    def _loses_much(self, groups: Sequence[Group]) -> bool:
        """By chance, even a source followed as long may end before an event or two."""
        later, events = self._events(groups)
        is_much = later >= max(_FEWEST_LOST, _SHARE_LOST * events)
        return is_much and self.endpoint.uncut(trial_rows(groups)) is not None

    def _cut_short(self, groups: Sequence[Group]) -> tuple[str, str]:
        """What is lost, if anything, and the title of the source that ends first."""
        later, events = self._events(groups)
        external = [group for group in groups if group.is_external]
        longest, title = longest_horizon(
            self.endpoint.time, self.endpoint.event, external
        )
        if not later or longest != self.endpoint.horizon or self.endpoint.until:
            return "", title
        text = (
            f"The horizon, {self.when}, is the end of follow-up in {title}. It leaves "
            f"out {counted(later, 'later event')} of the trial's {events:,}, from the "
            "trial-only estimates too."
        )
        return text, title
