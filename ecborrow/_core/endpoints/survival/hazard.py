"""A time to an event, compared by the marginal hazard ratio."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.contrasts import LOG_ODDS_RATIO, LOG_RATIO, Contrast
from ecborrow._core.endpoints.base import Endpoint, Variance
from ecborrow._core.endpoints.observed import Observed, Request
from ecborrow._core.endpoints.survival.endpoint import Survival
from ecborrow._core.endpoints.survival.follow_up import (
    longest_horizon,
    require_followed,
    unlike_units,
)
from ecborrow._core.endpoints.survival.log_hazard import (
    Arm,
    HazardValues,
    has_estimate,
    hazard_values,
)
from ecborrow._core.endpoints.survival.measures import HAZARD, RMST
from ecborrow._core.endpoints.values import Fits, GroupValues
from ecborrow._core.endpoints.wording.survival import HazardWording
from ecborrow._core.places import CONTROL, CONTROL_ARM, TRIAL, Place, Places
from ecborrow.errors import DataError, EcborrowError, FitError

# The values are already on the log scale, so the link is the identity.
_HAZARD_RATIO = Contrast(LOG_RATIO.name, noun="hazard ratio")


@dataclass(frozen=True)
class Hazard(Survival):
    """Each treated arm has its own values. The controls have those that suit `arm`."""

    wording = HazardWording
    takes_validation = False
    count_is_information = True

    arm: int = 1
    horizon_is_stated: bool = True
    # Cox's fits by their data, where many endpoints have the same trial.
    known_fits: dict[bytes, HazardValues] | None = None

    @classmethod
    def claims(cls, request: Request) -> bool:
        return super().claims(request) and request.options["measure"] == HAZARD

    @classmethod
    def check_fit(cls, options: Mapping[str, Any]) -> None:
        if options["effect"] == "by_arm":
            raise EcborrowError(
                f"measure={HAZARD!r} has no arm means to shrink, so effect='by_arm' "
                "has no meaning. Remove it."
            )

    @classmethod
    def read(cls, observed: Observed) -> Self:
        hazard = super().read(observed)
        when = HazardWording(hazard).when
        *treated, control = (g for g in observed.groups if not g.is_external)
        for group in (*treated, control):
            if not hazard.cut(group.rows)[1].any():
                raise DataError(
                    f"There are no events in {group.title} by {when}, so the "
                    "hazard ratio is 0 or infinite. Use measure='rmst' or 'survival'."
                )
        for group in treated:
            if not has_estimate(*(Arm(*hazard.cut(g.rows)) for g in (group, control))):
                raise DataError(
                    f"The hazard ratio of {group.title} is 0 or infinite: one of the "
                    "two arms has no event until the other's follow-up has ended. Use "
                    "measure='rmst' or 'survival'."
                )
            early = (Arm(*hazard.as_borrowed.cut(g.rows)) for g in (group, control))
            if observed.places.external.any() and not has_estimate(*early):
                raise DataError(
                    f"By borrow_until={hazard.until:.10g}, the hazard ratio of "
                    f"{group.title} is 0 or infinite, as an arm has no event. Give a "
                    "later time, or use measure='rmst' or 'survival'."
                )
        return replace(
            hazard, horizon_is_stated=observed.options["horizon"] is not None
        )

    @classmethod
    def _horizon(cls, time: Floats, event: Mask, observed: Observed) -> float:
        external = [group for group in observed.groups if group.is_external]
        hints = unlike_units(time, observed.groups)
        until = observed.options["borrow_until"]
        if (horizon := observed.options["horizon"]) is not None:
            require_followed(horizon, time, event, external, hints, until)
            return float(horizon)
        trial = observed.places.trial
        last = time[trial & event if event[trial].any() else trial].max()
        if until is not None:
            require_followed(last, time, event, external, hints, until)
            return float(last)
        longest, _ = longest_horizon(time, event, external)
        if hints and longest < np.median(time[trial]):
            raise DataError(f"{hints[0]} If they have, state horizon=.")
        return float(min(last, longest))

    def at_until(self) -> Endpoint:
        assert self.until is not None
        return replace(self, horizon=self.until, horizon_is_stated=True)

    def uncut(self, trial: Mask) -> Endpoint | None:
        last = self.time[trial & self.event].max(initial=0)
        if self.horizon_is_stated or last <= self.horizon:
            return None
        return replace(self, horizon=float(last))

    def for_each_effect(self, n_effects: int) -> list[Endpoint]:
        arms = range(1, n_effects + 1)
        return [
            self if arm == self.arm else self.with_same_fits(arm=arm) for arm in arms
        ]

    def of_controls(self, places: Places) -> Endpoint:
        horizon = self.horizon
        if not self.horizon_is_stated:  # it may then be a treated patient's time
            untreated = (r for g, r in places.groups.items() if g.arm == CONTROL)
            horizon = min(float(self.time[rows].max()) for rows in untreated)
        return self.measuring(RMST, horizon).of_controls(places)

    def fit(self, group: Place, fits: Fits) -> Any:
        """For a treated arm, Cox's model of that arm and the control."""
        if group.is_external:
            return super().fit(group, fits)
        arm = Arm(*self.cut(fits.rows[group]))
        if group == CONTROL_ARM:
            return arm
        if (known := self.known_fits) is None:
            return hazard_values(arm, fits[CONTROL_ARM])
        key = b"|".join(part.tobytes() for part in (*arm, *fits[CONTROL_ARM]))
        if key not in known:
            known[key] = hazard_values(arm, fits[CONTROL_ARM])
        return known[key]

    def predict(self, group: Place, fits: Fits) -> GroupValues:
        if group.arm != CONTROL:
            return GroupValues(fits[group].treated)
        cox: HazardValues = fits[Place(TRIAL, self.arm)]
        if group.is_external:
            return self.expected(cox.summand, fits[group], fits.rows[group])
        return GroupValues(cox.control)

    @property
    def variance(self) -> Variance:
        return Variance.HAZARD

    def contrast(self, name: str) -> Contrast:
        if name == LOG_ODDS_RATIO.name:
            raise FitError(
                "measure='hazard' gives a log hazard ratio, never an odds ratio. "
                "Remove contrast=, or use measure='survival'."
            )
        return _HAZARD_RATIO
