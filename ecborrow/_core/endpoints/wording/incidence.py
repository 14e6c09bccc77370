"""The words for a cumulative incidence and a time lost, where lower is better."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ecborrow._core.contrasts import LOG_ODDS_RATIO, Contrast
from ecborrow._core.endpoints.observed import Group, trial_rows
from ecborrow._core.endpoints.survival.measures import INCIDENCE
from ecborrow._core.endpoints.wording.base import PlainWords, Wording
from ecborrow._core.endpoints.wording.survival import SurvivalWording
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import figure

if TYPE_CHECKING:
    from ecborrow._core.endpoints.survival.incidence import Incidence

# Where this many are expected, chance gives none under once in a thousand times.
_SURELY_SOME = 7
_CAN_BE_FORESTALLED = (
    "More competing events can also lower it, so compare those between the arms too."
)


class IncidenceWording(SurvivalWording):
    at_zero = Wording.at_zero

    endpoint: "Incidence"

    @classmethod
    def planned_effect(
        cls, options: Mapping[str, Any], arguments: Sequence[str], phrase: str
    ) -> str:
        what = _quantity(options["measure"])
        other = options["competing"]
        despite = f", with {other} as a competing event" if other else ""
        return f"{phrase} {what} by time {figure(options['horizon'] or 0)}{despite}"

    @property
    def mean_name(self) -> str:
        return f"{_quantity(self.endpoint.measure)} by {self.when}"

    @property
    def value_name(self) -> str:
        kind = "incidence" if self.endpoint.is_chance else "time lost"
        return f"{kind} by {figure(self.endpoint.horizon)} (pseudo-value)"

    @property
    def drift_units(self) -> str:
        if self.endpoint.is_chance:
            return "cumulative incidence"
        return f"mean time lost, in units of {self.endpoint.time_name}"

    def effect_name(self, contrast: Contrast) -> str:
        if contrast.name == LOG_ODDS_RATIO.name:
            return f"Odds ratio of the event by {self.when}"
        return super().effect_name(contrast)

    def plain_words(self, name: str, parts: Sequence[str]) -> PlainWords:
        outcome = super().plain_words(name, parts[:2]).outcome
        horizon, others = figure(self.endpoint.horizon), ""
        if self.endpoint.condition:
            others = (
                f" A patient who first has a competing event ({parts[2]}) counts as "
                f"never having it. {_CAN_BE_FORESTALLED}"
            )
        if self.endpoint.is_chance:
            return PlainWords(
                outcome,
                "proportion with the event",
                "Difference in proportions with the event",
                "Ratio of proportions with the event",
                f"The proportions who have the event by time {horizon} are compared. "
                f"A lower one means fewer events.{others}",
                is_share=True,
            )
        return PlainWords(
            outcome,
            "mean time lost to the event",
            "Difference in mean time lost",
            "Ratio of mean times lost",
            f"A patient loses the time from the event until time {horizon}. A lower "
            f"mean means fewer or later events.{others}",
        )

    @property
    def _estimand(self) -> str:
        text = (
            f"The cumulative incidence: the chance of the event by {self.when}. Lower "
            "means fewer events."
            if self.endpoint.is_chance
            else f"The mean time lost: that from the event until {self.when}, or 0 "
            "with no event by then. Lower means fewer or later events."
        )
        if not (condition := self.endpoint.condition):
            return text
        return (
            f"{text} A patient with a competing event ({condition}) is not censored, "
            f"and counts as never having the event. {_CAN_BE_FORESTALLED}"
        )

    def cautions(self, groups: Sequence[Group]) -> Iterator[Caution]:
        yield from super().cautions(groups)
        endpoint = self.endpoint.as_borrowed
        if endpoint.condition and not self.endpoint.competing.any():
            text = (
                f"No patient has a competing event ({endpoint.condition}). If they are "
                "coded in another way, they count as censored, and the result is too "
                "high. Check the condition against the data."
            )
            yield Caution("competing_unrecorded", text)
        competing = endpoint.competing & (endpoint.time <= endpoint.horizon)
        exposure = endpoint.cut()[0]
        sources = {g.title: g.rows for g in groups if g.is_external}
        for title, rows in (sources | {"the trial": trial_rows(groups)}).items():
            # By chance they fall in proportion to the time at risk.
            expected = competing.sum() * exposure[rows].sum() / (exposure.sum() or 1)
            if expected >= _SURELY_SOME and not endpoint.competing[rows].any():
                text = (
                    f"No one in {title} has a competing event ({endpoint.condition}), "
                    f"but {competing.sum():,} other patients do. If it records them as "
                    "censored, its result is too high. Check that all sources record "
                    "that event in the same way."
                )
                yield Caution("competing_unrecorded", text, title)

    def constant_phrase(self, value: float) -> str:
        if value == 1 and self.endpoint.is_chance:
            return "Everyone has the event"
        return super().constant_phrase(value)


def _quantity(measure: str) -> str:
    if measure == INCIDENCE:
        return "the cumulative incidence"
    return "mean time lost to the event"
