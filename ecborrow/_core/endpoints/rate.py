"""Events per unit of exposure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.contrasts import LOG_ODDS_RATIO, Contrast
from ecborrow._core.endpoints.base import (
    Endpoint,
    Group,
    Observed,
    PlainWords,
    Request,
    suggest_other_units,
    trial_rows,
)
from ecborrow._core.endpoints.complete import check_outcome
from ecborrow._core.glm.families import GAUSSIAN, POISSON
from ecborrow._core.nuisance import Nuisance
from ecborrow._core.places import Places
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted, figure
from ecborrow.errors import DataError, FitError


@dataclass(frozen=True)
class Rate(Endpoint):
    has_exposure = True
    values_are_data = True

    y: Floats
    exposure: Floats
    exposure_name: str

    @classmethod
    def planned_effect(
        cls, options: Mapping[str, Any], arguments: Sequence[str], phrase: str
    ) -> str:
        return f"{phrase} the rate of {arguments[0]}"

    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.has_offset and request.options["family"] == POISSON.name

    @classmethod
    def read(cls, observed: Observed) -> Self:
        count, exposure = observed.parts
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
        return cls(count.name, GAUSSIAN, count.numbers, exposure.numbers, exposure.name)

    def values(self, places: Places) -> Nuisance:
        """λ + (y − λ t) / mean(t), where λ = Σy / Σt in the patient's group."""
        values = np.zeros(len(places))
        for rows in places.groups():
            y, t = self.y[rows], self.exposure[rows]
            rate = y.sum() / t.sum()
            values[rows] = rate + (y - rate * t) / t.mean()
        return Nuisance(values)

    def contrast(self, name: str) -> Contrast:
        if name == LOG_ODDS_RATIO.name:
            raise FitError("A rate has no odds ratio. Use contrast='log_ratio'.")
        found = super().contrast(name)
        return replace(found, noun=f"rate {found.measure}")

    def support(self, rows: Mask) -> dict[str, float]:
        return {"event": max(self.y[rows].sum(), np.count_nonzero(self.y[rows]))}

    @property
    def mean_name(self) -> str:
        return f"{self.name} per unit of {self.exposure_name}"

    value_name = drift_units = mean_name

    def effect_name(self, contrast: Contrast) -> str:
        return f"{contrast.measure.capitalize()} of {self.mean_name}"

    def plain_words(self, name: str, parts: Sequence[str]) -> PlainWords:
        meaning = f"The rate is the number of events per unit of exposure ({parts[1]})."
        return PlainWords(
            name, "event rate", "Difference in rates", "Rate ratio", meaning
        )

    @property
    def assumption(self) -> str:
        return "A linear model of the rate in each arm. It need not be right."

    def assumptions(self, groups: Sequence[Group]) -> dict[str, list[str]]:
        text = (
            f"An arm's mean is its {self.mean_name}. Assumes that, within each arm and "
            "source, how long a patient is followed is unrelated to their rate."
        )
        return {"Exposure": [text]}

    def cautions(self, groups: Sequence[Group]) -> list[Caution]:
        own = self.exposure[trial_rows(groups)].mean()
        means = {g.title: self.exposure[g.rows].mean() for g in groups if g.is_external}
        return [
            Caution(
                "exposure_units",
                f"The mean of '{self.exposure_name}' is {figure(own)} in the trial and "
                f"{figure(mean)} in {title}. Check that both have the same unit.",
                title,
            )
            for title, mean in means.items()
            if suggest_other_units(own, mean)
        ]

    def counts(self, rows: Mask) -> dict[str, float]:
        events, exposure = float(self.y[rows].sum()), float(self.exposure[rows].sum())
        return {
            "patients": int(rows.sum()),
            "events": int(events) if events.is_integer() else events,
            "exposure": exposure,
            "rate": events / exposure,
        }

    @property
    def counts_title(self) -> str:
        return "Events and exposure"

    def constant_phrase(self, value: float) -> str:
        return f"The rate is constant ({value:g})" if value else "There are no events"
