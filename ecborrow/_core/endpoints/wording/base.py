"""The words for a plain mean. An endpoint replaces those that do not suit it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from ecborrow._core.contrasts import LOG_RATIO, Contrast
from ecborrow._core.endpoints.observed import Group
from ecborrow._core.glm.families import BINOMIAL, GAUSSIAN
from ecborrow._core.slopes import COMMON, SEPARATE
from ecborrow._shared.caution import Caution

if TYPE_CHECKING:
    from ecborrow._core.endpoints.base import Endpoint

# How a model is fitted to the arms, by the option `slopes`.
ARMS = {
    SEPARATE: "in each arm",
    COMMON: "across the arms (common slopes, and an intercept for each arm)",
}


class PlainWords(NamedTuple):
    """An endpoint for a clinician, with no term of the method.

    `quantity` is what is higher in one arm than in another, `difference` and `ratio`
    name the effect, and `meaning` has any sentences that explain the outcome.
    """

    outcome: str
    quantity: str
    difference: str
    ratio: str
    meaning: str = ""
    is_share: bool = False


@dataclass(frozen=True)
class Wording:
    """The class methods describe a plan, before there are data."""

    at_zero: ClassVar[str] = "the arm has no events"

    endpoint: "Endpoint"

    @classmethod
    def planned_effect(
        cls, options: Mapping[str, Any], arguments: Sequence[str], phrase: str
    ) -> str:
        """`phrase` is such as "the difference in"."""
        mean = "chance" if options["family"] == BINOMIAL.name else "mean"
        return f"{phrase} the {mean} of {arguments[0]}"

    @classmethod
    def planned_model(cls, options: Mapping[str, Any]) -> list[str]:
        family = options["family"]
        named = f" with the {family} family" * (family != GAUSSIAN.name)
        arms = ARMS[options["slopes"]]
        return [f"The outcome model is {options['outcome']}, fitted {arms}{named}."]

    @classmethod
    def planned_missing(cls, options: Mapping[str, Any]) -> list[str]:
        dropped = options["missing"] == "drop"
        return ["Patients with a missing value are left out."] * dropped

    @property
    def is_binary(self) -> bool:
        return self.endpoint.family is BINOMIAL

    @property
    def drift_units(self) -> str:
        if self.endpoint.family is GAUSSIAN:
            return f"units of {self.value_name}"
        return "log odds ratio" if self.is_binary else "log rate ratio"

    @property
    def mean_name(self) -> str:
        return f"mean {self.value_name}"

    @property
    def value_name(self) -> str:
        """Of one patient's analysed value."""
        return self.endpoint.name

    def effect_name(self, contrast: Contrast) -> str:
        if not contrast.is_ratio:
            return f"Difference in {self.mean_name}"
        of = self.mean_name if contrast.name == LOG_RATIO.name else self.endpoint.name
        return f"{contrast.measure.capitalize()} of {of}"

    def plain_words(self, name: str, parts: Sequence[str]) -> PlainWords:
        """`name` is the left side and `parts` its parts, by their labels if any."""
        if not self.is_binary:
            return PlainWords(
                name, "mean outcome", "Difference in means", "Ratio of means"
            )
        return PlainWords(
            name,
            "proportion with the event",
            "Difference in proportions",
            "Ratio of proportions",
            "A patient has the event if this is 1 or true.",
            is_share=True,
        )

    def assumption(self, slopes: str) -> str:
        """Of the outcome model."""
        family = self.endpoint.family.name
        return f"A {family} model {ARMS[slopes]}. It need not be right."

    def assumptions(self, groups: Sequence[Group]) -> dict[str, list[str]]:
        """More items for the summary's "Models": paragraphs, by a short title."""
        return {}

    def cautions(self, groups: Sequence[Group]) -> Iterable[Caution]:
        return ()

    def notes(self, groups: Sequence[Group]) -> Iterable[str]:
        return ()

    @property
    def counts_title(self) -> str:
        return "Outcomes"

    def constant_phrase(self, value: float) -> str:
        if value == 0 and self.endpoint.family is not GAUSSIAN:
            return "There are no events"
        return f"The outcome is constant ({value:g})"
