"""What every endpoint provides. Nothing after it asks which kind it is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.contrasts import CONTRASTS, LOG_ODDS_RATIO, LOG_RATIO, Contrast
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import BINOMIAL, GAUSSIAN, Family
from ecborrow._core.nuisance import Nuisance
from ecborrow._core.places import Places
from ecborrow._shared.caution import Caution
from ecborrow.errors import FitError


class Part(NamedTuple):
    """One argument of the left side. A factor has `levels`, and no numbers."""

    name: str
    numbers: Floats
    levels: tuple[str, ...] = ()


class Request(NamedTuple):
    """What was asked for, before any data: `options` are those of `Model`.

    `function` is the call that is the whole left side, if there is one.
    """

    function: str
    has_offset: bool
    options: Mapping[str, Any]


class Group(NamedTuple):
    """A trial arm or an external source. `key` is for files, `title` for sentences."""

    key: str
    title: str
    rows: Mask
    is_external: bool = False


def trial_rows(groups: Sequence[Group]) -> Mask:
    return np.any([group.rows for group in groups if not group.is_external], axis=0)


def suggest_other_units(one: float, other: float) -> bool:
    """Whether two sources' times are too far apart to be likely to share a unit."""
    return max(one, other) > 10 * min(one, other)


class Observed(NamedTuple):
    """One frame's left side, with the options of `Model`.

    `design("outcome")` builds the outcome model's design on these rows. Any other
    name is an option of the endpoint that holds a formula about the external rows.
    Where the parts are visits, `at` is the position of the one to analyse.
    """

    name: str
    parts: tuple[Part, ...]
    places: Places
    options: Mapping[str, Any]
    groups: Sequence[Group]
    design: Callable[[str], Design]
    at: int = 0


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
class Endpoint(ABC):
    """The outcomes of one frame's rows. `family` is that of the outcome model.

    Each argument of `function` on a formula's left side is one `Part`. The words
    here suit a plain mean, and an endpoint replaces those that do not suit it.
    """

    function: ClassVar[str] = ""
    arguments: ClassVar[tuple[str, ...]] = ()  # of `function`, if they have names
    # The options that only some endpoints take, each with its default here.
    options: ClassVar[Mapping[str, Any]] = {}
    described: ClassVar[str] = ""  # completes "horizon= is for ..."
    is_observed: ClassVar[bool] = False  # the left side is the analysed value itself
    # Its values have no parents, leverage or cautions, so a batch needs only them.
    values_are_data: ClassVar[bool] = False
    imputes: ClassVar[bool] = False  # a part is then NaN where it is missing
    has_exposure: ClassVar[bool] = False  # exp(offset) is then the last part
    # If not, only effects are reported, and each has its own values: see `against`.
    has_arm_means: ClassVar[bool] = True
    has_curves: ClassVar[bool] = False  # each group has a Kaplan–Meier curve
    takes_validation: ClassVar[bool] = True
    at_zero: ClassVar[str] = "the arm has no events"

    name: str
    family: Family

    @classmethod
    def claims(cls, request: Request) -> bool:
        """The first in `ENDPOINTS` to claim a request gets it."""
        return bool(cls.function) and request.function == cls.function

    @classmethod
    def planned_effect(
        cls, options: Mapping[str, Any], arguments: Sequence[str], phrase: str
    ) -> str:
        """Its name before there are data. `phrase` is such as "the difference in"."""
        mean = "chance" if options["family"] == BINOMIAL.name else "mean"
        return f"{phrase} the {mean} of {arguments[0]}"

    @classmethod
    def check(cls, request: Request, arguments: Sequence[str]) -> None:
        """Refuse what is wrong whatever the data are."""
        return

    @classmethod
    @abstractmethod
    def read(cls, observed: Observed) -> Self:
        """Check what was observed, and refuse it with the cause and the cure."""

    @abstractmethod
    def values(self, places: Places) -> Nuisance:
        """A value for each row, whose mean given the covariates is the estimand's."""

    def take(self, rows: Ints) -> Self:
        """Resample. Each array or design of an endpoint has one entry a row."""
        taken: dict[str, Any] = {
            name: held.take(rows) if isinstance(held, Design) else held[rows]
            for name, held in vars(self).items()
            if isinstance(held, np.ndarray | Design)
        }
        return replace(self, **taken)

    def leverage(self, value: Nuisance, fitted: Floats) -> Floats:
        """The rows' leverage, from that in an estimator's own model of `value`."""
        return fitted

    def value_cautions(self, value: Nuisance) -> Iterable[Caution]:
        """The warnings that making `value` has earned."""
        return ()

    @property
    def imputed(self) -> Mask:
        """The rows whose value is a model's prediction."""
        return np.zeros(1, dtype=bool)

    def shifted(self, amounts: Floats) -> Self:
        """With each row's amount added to its value if imputed, on the link scale."""
        return self

    def at_each_visit(self) -> list["Endpoint"]:
        """Empty unless there are visits, of which this endpoint analyses one."""
        return []

    def against(self, arm: int) -> Self:
        """Without arm means: the endpoint whose controls suit this treated arm."""
        return self

    def of_controls(self, places: Places) -> "Endpoint":
        """For the untreated rows alone, with values that no treated outcome moves."""
        return self.take(np.flatnonzero(places.untreated))

    def for_score(self) -> "Endpoint":
        """The endpoint whose values a prognostic score learns to predict."""
        return self

    def contrast(self, name: str) -> Contrast:
        if CONTRASTS[name] is LOG_ODDS_RATIO and not self.is_binary:
            raise FitError(
                f"An odds ratio needs a binary outcome, and the family is "
                f"{self.family.name}. Use family='binomial', or another contrast."
            )
        return CONTRASTS[name]

    def support(self, rows: Mask) -> dict[str, float]:
        """What, beside their number, limits the terms that these rows can carry."""
        return {}

    @property
    def is_binary(self) -> bool:
        return self.family is BINOMIAL

    @property
    def drifts_on_link_scale(self) -> bool:
        """If not, a drift is subtracted from the external rows' values."""
        return self.family is not GAUSSIAN

    @property
    def drift_units(self) -> str:
        if self.drifts_on_link_scale:
            return "log odds ratio" if self.is_binary else "log rate ratio"
        return f"units of {self.name}"

    @property
    def mean_name(self) -> str:
        return f"mean {self.name}"

    @property
    def value_name(self) -> str:
        """Of one patient's analysed value."""
        return self.name

    def effect_name(self, contrast: Contrast) -> str:
        if not contrast.is_ratio:
            return f"Difference in {self.mean_name}"
        of = self.mean_name if contrast.name == LOG_RATIO.name else self.name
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

    @property
    def assumption(self) -> str:
        """Of the outcome model."""
        return f"A {self.family.name} model in each arm. It need not be right."

    def assumptions(self, groups: Sequence[Group]) -> dict[str, list[str]]:
        """More items for the summary's "Models": paragraphs, by a short title."""
        return {}

    def cautions(self, groups: Sequence[Group]) -> Iterable[Caution]:
        return ()

    def notes(self, groups: Sequence[Group]) -> Iterable[str]:
        return ()

    def counts(self, rows: Mask) -> dict[str, float]:
        """One group's line of a table in the summary, the report and the JSON."""
        return {}

    @property
    def counts_title(self) -> str:
        return "Outcomes"

    @property
    def settings(self) -> dict[str, Any]:
        """For the JSON: what was analysed, with every default settled."""
        return {"kind": type(self).__name__.lower()}

    def constant_phrase(self, value: float) -> str:
        if value == 0 and self.family is not GAUSSIAN:
            return "There are no events"
        return f"The outcome is constant ({value:g})"
