"""Events per unit of exposure."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.contrasts import CONTRASTS, LOG_ODDS_RATIO, Contrast
from ecborrow._core.endpoints.base import Endpoint, Target
from ecborrow._core.endpoints.complete import check_outcome, event_support
from ecborrow._core.endpoints.observed import Observed, Part, Request
from ecborrow._core.endpoints.values import Fits, GroupValues
from ecborrow._core.endpoints.wording.rate import RateWording
from ecborrow._core.glm.families import GAUSSIAN, POISSON
from ecborrow._core.places import Place
from ecborrow._shared.phrases import counted
from ecborrow.errors import DataError, FitError


@dataclass(frozen=True)
class Rate(Endpoint):
    has_exposure = True
    wording = RateWording

    y: Floats
    exposure: Floats
    exposure_name: str

    @classmethod
    def target(cls, options: Mapping[str, Any]) -> Target:
        return Target("rate")

    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.has_offset and request.options["family"] == POISSON.name

    @classmethod
    def read(cls, observed: Observed) -> Self:
        count, exposure = observed.parts
        check_rate(count, exposure)
        return cls(count.name, GAUSSIAN, count.numbers, exposure.numbers, exposure.name)

    def fit(self, group: Place, fits: Fits) -> float:
        """λ = Σy / Σt."""
        rows = fits.rows[group]
        return self.y[rows].sum() / self.exposure[rows].sum()

    def predict(self, group: Place, fits: Fits) -> GroupValues:
        """λ + (y − λ t) / mean(t)."""
        rate, rows = fits[group], fits.rows[group]
        y, t = self.y[rows], self.exposure[rows]
        return GroupValues(rate + (y - rate * t) / t.mean())

    def contrast(self, name: str) -> Contrast:
        if name == LOG_ODDS_RATIO.name:
            raise FitError("A rate has no odds ratio. Use contrast='log_ratio'.")
        return replace(CONTRASTS[name], noun=f"rate {CONTRASTS[name].measure}")

    @property
    def counts_and_exposures(self) -> tuple[Floats, Floats]:
        return self.y, self.exposure

    def support(self, rows: Mask) -> dict[str, float]:
        return event_support(self.y[rows], POISSON)

    def counts(self, rows: Mask) -> dict[str, float]:
        events, exposure = float(self.y[rows].sum()), float(self.exposure[rows].sum())
        return {
            "patients": int(rows.sum()),
            "events": int(events) if events.is_integer() else events,
            "exposure": exposure,
            "rate": events / exposure,
        }


def check_rate(count: Part, exposure: Part) -> None:
    check_outcome(count, POISSON)
    if exposure.levels:
        raise DataError(
            f"The exposure '{exposure.name}' holds labels. Convert it to numbers."
        )
    if empty := np.count_nonzero(exposure.numbers <= 0):
        raise DataError(
            f"The exposure '{exposure.name}' is 0 or less in "
            f"{counted(empty, 'row')}, and a rate needs time at risk. Correct "
            "those values, or leave the rows out with subset=."
        )
