"""The words for events per unit of exposure."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ecborrow._core.contrasts import Contrast
from ecborrow._core.endpoints.observed import Group, suggest_other_units, trial_rows
from ecborrow._core.endpoints.wording.base import ARMS, PlainWords, Wording
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import figure

if TYPE_CHECKING:
    from ecborrow._core.endpoints.rate import Rate


class RateWording(Wording):
    endpoint: "Rate"

    @classmethod
    def planned_effect(
        cls, options: Mapping[str, Any], arguments: Sequence[str], phrase: str
    ) -> str:
        return f"{phrase} the rate of {arguments[0]}"

    @property
    def mean_name(self) -> str:
        return f"{self.endpoint.name} per unit of {self.endpoint.exposure_name}"

    value_name = drift_units = mean_name

    def effect_name(self, contrast: Contrast) -> str:
        return f"{contrast.measure.capitalize()} of {self.mean_name}"

    def plain_words(self, name: str, parts: Sequence[str]) -> PlainWords:
        meaning = f"The rate is the number of events per unit of exposure ({parts[1]})."
        return PlainWords(
            name, "event rate", "Difference in rates", "Rate ratio", meaning
        )

    def assumption(self, slopes: str) -> str:
        return f"A linear model of the rate {ARMS[slopes]}. It need not be right."

    def assumptions(self, groups: Sequence[Group]) -> dict[str, list[str]]:
        text = (
            f"An arm's mean is its {self.mean_name}. Assumes that, within each arm and "
            "source, how long a patient is followed is unrelated to their rate."
        )
        return {"Exposure": [text]}

    def cautions(self, groups: Sequence[Group]) -> list[Caution]:
        in_trial = self.endpoint.exposure[trial_rows(groups)].mean()
        means = {
            g.title: self.endpoint.exposure[g.rows].mean()
            for g in groups
            if g.is_external
        }
        return [
            Caution(
                "exposure_units",
                f"The mean of '{self.endpoint.exposure_name}' is {figure(in_trial)} in "
                f"the trial and {figure(mean)} in {title}. Check that both have the "
                "same unit.",
                title,
            )
            for title, mean in means.items()
            if suggest_other_units(in_trial, mean)
        ]

    @property
    def counts_title(self) -> str:
        return "Events and exposure"

    def constant_phrase(self, value: float) -> str:
        return f"The rate is constant ({value:g})" if value else "There are no events"
