"""A time to an event, compared by the marginal hazard ratio."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.contrasts import LOG_ODDS_RATIO, LOG_RATIO, Contrast
from ecborrow._core.endpoints.base import (
    Endpoint,
    Group,
    Observed,
    PlainWords,
    Request,
    trial_rows,
)
from ecborrow._core.endpoints.survival import follow_up
from ecborrow._core.endpoints.survival.endpoint import HAZARD, RMST, Survival
from ecborrow._core.endpoints.survival.log_hazard import (
    Arm,
    has_estimate,
    hazard_values,
)
from ecborrow._core.nuisance import Nuisance
from ecborrow._core.places import CONTROL, Places
from ecborrow._shared.phrases import counted, figure
from ecborrow.errors import DataError, FitError

# The values are already on the log scale, so the link is the identity.
_HAZARD_RATIO = Contrast(LOG_RATIO.name, noun="hazard ratio")


@dataclass(frozen=True)
class Hazard(Survival):
    """Each treated arm has its own values. The controls have those that suit `arm`."""

    has_arm_means = False
    takes_validation = False

    arm: int = 1
    horizon_is_stated: bool = True

    @classmethod
    def planned_effect(
        cls, options: Mapping[str, Any], arguments: Sequence[str], phrase: str
    ) -> str:
        horizon = options["horizon"]
        until = f" up to time {figure(horizon)}" if horizon else ""
        return f"the marginal log hazard ratio{until}"

    @classmethod
    def claims(cls, request: Request) -> bool:
        return super().claims(request) and request.options["measure"] == HAZARD

    @classmethod
    def read(cls, observed: Observed) -> Self:
        found = super().read(observed)
        *treated, control = (g for g in observed.groups if not g.is_external)
        for group in (*treated, control):
            if not found.cut(group.rows)[1].any():
                raise DataError(
                    f"There are no events in {group.title} by {found._when}, so the "
                    "hazard ratio is 0 or infinite. Use measure='rmst' or 'survival'."
                )
        for group in treated:
            if not has_estimate(*(Arm(*found.cut(g.rows)) for g in (group, control))):
                raise DataError(
                    f"The hazard ratio of {group.title} is 0 or infinite: one of the "
                    "two arms has no event until the other's follow-up has ended. Use "
                    "measure='rmst' or 'survival'."
                )
        return replace(found, horizon_is_stated=observed.options["horizon"] is not None)

    @classmethod
    def _horizon(cls, time: Floats, event: Mask, observed: Observed) -> float:
        external = [group for group in observed.groups if group.is_external]
        hints = follow_up.unlike_units(time, observed.groups)
        if (horizon := observed.options["horizon"]) is not None:
            follow_up.require_followed(horizon, time, event, external, hints)
            return float(horizon)
        trial = observed.places.trial
        last = time[trial & event if event[trial].any() else trial].max()
        longest, _ = follow_up.longest_horizon(time, event, external)
        if hints and longest < np.median(time[trial]):
            raise DataError(f"{hints[0]} If they have, state horizon=.")
        return float(min(last, longest))

    def against(self, arm: int) -> Self:
        return replace(self, arm=arm)

    def of_controls(self, places: Places) -> Endpoint:
        horizon = self.horizon
        if not self.horizon_is_stated:  # it may then be a treated patient's time
            groups = (rows for rows in places.groups() if places.untreated[rows].all())
            horizon = min(float(self.time[rows].max()) for rows in groups)
        return self.measuring(RMST, horizon).of_controls(places)

    def values(self, places: Places) -> Nuisance:
        values, controls = np.zeros(len(places)), places.in_arm(CONTROL)
        control = Arm(*self.cut(controls))
        for code in range(1, places.arm.max() + 1):
            rows = places.in_arm(code)
            found = hazard_values(Arm(*self.cut(rows)), control)
            values[rows] = found.treated
            if code == self.arm:
                values[controls] = found.control
                for group in places.groups():
                    if places.external[group.argmax()]:
                        self._fill_external(values, group, found.summand)
        return Nuisance(values)

    def contrast(self, name: str) -> Contrast:
        if name == LOG_ODDS_RATIO.name:
            raise FitError(
                "measure='hazard' gives a log hazard ratio, never an odds ratio. "
                "Remove contrast=, or use measure='survival'."
            )
        return _HAZARD_RATIO

    @property
    def mean_name(self) -> str:
        return f"log hazard up to {self._when}"

    @property
    def value_name(self) -> str:
        return "log hazard (score residual)"

    @property
    def drift_units(self) -> str:
        return "log hazard; higher means earlier events"

    def effect_name(self, contrast: Contrast) -> str:
        return f"Hazard ratio up to {self._when}"

    def plain_words(self, name: str, parts: Sequence[str]) -> PlainWords:
        meaning = (
            f"Events are counted up to time {figure(self.horizon)}. A hazard ratio "
            "below 1 means later events with treatment. It compares the arms as "
            "wholes (a marginal ratio), even when adjusted."
        )
        outcome = super().plain_words(name, parts).outcome
        return PlainWords(outcome, "hazard of the event", "", "Hazard ratio", meaning)

    @property
    def assumption(self) -> str:
        return (
            "A linear model of Cox's score residuals in each arm. It need not be right."
        )

    @property
    def _estimand(self) -> str:
        return (
            f"The marginal hazard ratio up to {self._when}: what a Cox model of the "
            "arm alone estimates. Below 1 means later events. If hazards are not "
            "proportional, it is an average that depends on the trial's follow-up."
        )

    def notes(self, groups: Sequence[Group]) -> Iterator[str]:
        trial = trial_rows(groups)
        later = np.count_nonzero(trial & self.event & (self.time > self.horizon))
        external = [group for group in groups if group.is_external]
        longest, title = follow_up.longest_horizon(self.time, self.event, external)
        if later and longest == self.horizon:
            yield (
                f"The horizon, {self._when}, is the end of follow-up in {title}. It "
                f"leaves out {counted(later, 'later event')} of the trial, from the "
                "trial-only estimates too."
            )
        yield from super().notes(groups)
