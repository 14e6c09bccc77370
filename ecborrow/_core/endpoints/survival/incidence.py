"""An event that another may forestall: its chance by a horizon, or the time lost."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.endpoints.base import Endpoint, FollowUp
from ecborrow._core.endpoints.observed import Observed, Request
from ecborrow._core.endpoints.survival.aalen_johansen import IncidenceCurve
from ecborrow._core.endpoints.survival.endpoint import Survival
from ecborrow._core.endpoints.survival.measures import INCIDENCE, OF_ONE_KIND, TIME_LOST
from ecborrow._core.endpoints.survival.reading import (
    read_competing,
    read_times,
    tied_to,
)
from ecborrow._core.endpoints.values import Fits, GroupValues
from ecborrow._core.endpoints.wording.incidence import IncidenceWording
from ecborrow._core.places import Place


@dataclass(frozen=True)
class Incidence(Survival):
    """`event` marks the kind analysed, and `competing` the rows that met `condition`.

    With no `condition`, no row has a competing event.
    """

    wording = IncidenceWording

    competing: Mask
    condition: str | None

    @classmethod
    def claims(cls, request: Request) -> bool:
        return super().claims(request) and request.options["measure"] in OF_ONE_KIND

    @classmethod
    def read(cls, observed: Observed) -> Self:
        time, event = read_times(*observed.parts[:2])
        competing = read_competing(observed.parts)
        condition = observed.options["competing"]
        return cls._of(observed, time, event, competing=competing, condition=condition)

    def for_score(self) -> Endpoint:
        return self.measuring(TIME_LOST, self.horizon)

    def measuring(self, measure: str, horizon: float) -> Self:
        """The same patients, for an incidence or a time lost."""
        time = tied_to(horizon, self.time)
        return replace(self, time=time, measure=measure, horizon=horizon)

    @property
    def ended(self) -> Mask:
        return self.event | self.competing

    @property
    def follow_up(self) -> FollowUp:
        return super().follow_up._replace(
            chance_at=partial(self.measuring, INCIDENCE),
            direction=-1,
            competing=self.competing,
        )

    def curve_of(self, rows: Mask) -> IncidenceCurve:
        ended = self.ended[rows] & (self.time[rows] <= self.horizon)
        return IncidenceCurve.of(*self.cut(rows), ended)

    def predict(self, group: Place, fits: Fits) -> GroupValues:
        if isinstance(fit := fits[group], IncidenceCurve):
            return GroupValues(fit.pseudo_values(self.summand))
        return super().predict(group, fits)

    def summand(self, time: Floats) -> Floats:
        """After a competing event the analysed one never comes, so its time is ∞."""
        if self.measure == TIME_LOST:
            return np.maximum(self.horizon - time, 0)
        return 1.0 * (time <= self.horizon)

    def counts(self, rows: Mask) -> dict[str, float]:
        counts = super().counts(rows)
        if self.condition is None:
            return counts
        competing = int((self.competing & (self.time <= self.horizon))[rows].sum())
        counts["event_free"] -= competing
        first = {name: counts[name] for name in ("patients", "events")}
        return first | {"competing": competing} | counts

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | {"competing": self.condition}
