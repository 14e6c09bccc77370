"""What every endpoint provides: it fits each group, then predicts each patient."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.contrasts import CONTRASTS, LOG_ODDS_RATIO, Contrast
from ecborrow._core.endpoints.observed import Group, Observed, Request
from ecborrow._core.endpoints.values import Fits, GroupValues, Values
from ecborrow._core.endpoints.wording.base import Wording
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import BINOMIAL, Family
from ecborrow._core.places import Place, Places
from ecborrow.errors import EcborrowError, FitError


class Target(NamedTuple):
    """What a plan estimates in each arm, as a scenario's truth must match it."""

    measure: str = "mean"
    horizon: float | None = None


class Variance(Enum):
    """How a patient's variance changes with the mean μ, for a score interval."""

    CHANCE = auto()  # as μ (1 − μ)
    HAZARD = auto()  # as μ, so that the information is in the events
    LINEAR = auto()  # along a line, whose slope the skewness gives


class FollowUp(NamedTuple):
    """The times behind survival curves. `chance_at` gives a time's endpoint.

    `direction` is 1 if a larger effect means later events, and else −1. `competing` is
    None unless the curves are of cumulative incidence.
    """

    time: Floats
    event: Mask
    horizon: float
    time_name: str
    chance_at: Callable[[float], "Endpoint"]
    direction: int
    effect_is_a_chance: bool
    competing: Mask | None = None

    @property
    def is_incidence(self) -> bool:
        return self.competing is not None

    @property
    def ended(self) -> Mask:
        """The rows with an event of any kind."""
        return self.event if self.competing is None else self.event | self.competing


@dataclass(frozen=True)
class Endpoint(ABC):
    """The outcomes of one frame's rows. `family` is that of the outcome model.

    The class variables say how a formula's left side is read for it. Each argument of
    `function` there is one `Part`. `until` is how far the external rows are borrowed:
    a time, or a visit's position. Past that they have no values, and 0 stands in.
    """

    function: ClassVar[str] = ""
    arguments: ClassVar[tuple[str, ...]] = ()  # of `function`, if they have names
    # The options that only some endpoints take, each with its default here.
    options: ClassVar[Mapping[str, Any]] = {}
    described: ClassVar[str] = ""  # completes "horizon= is for ..."
    is_observed: ClassVar[bool] = False  # the left side is the analysed value itself
    imputes: ClassVar[bool] = False  # a part is then NaN where it is missing
    has_exposure: ClassVar[bool] = False  # exp(offset) is then the last part
    takes_validation: ClassVar[bool] = True
    # At an interim look. If not, the information is 1 / the baseline's variance.
    count_is_information: ClassVar[bool] = False
    wording: ClassVar[type[Wording]] = Wording

    name: str
    family: Family
    until: float | None = field(default=None, kw_only=True)
    # The fits for the first `Places` that were asked for. `replace` starts it afresh.
    _fitted: list[Fits] = field(default_factory=list, init=False, repr=False)

    @classmethod
    def claims(cls, request: Request) -> bool:
        """The first in `ENDPOINTS` to claim a request gets it."""
        return bool(cls.function) and request.function == cls.function

    @classmethod
    def target(cls, options: Mapping[str, Any]) -> Target:
        return Target(cls.function or "mean")

    @classmethod
    def check(cls, request: Request, arguments: Sequence[str]) -> None:
        """Refuse what is wrong whatever the data are."""
        return

    @classmethod
    def check_fit(cls, options: Mapping[str, Any]) -> None:
        """Refuse an option of the fit that has no meaning here."""
        return

    @classmethod
    @abstractmethod
    def read(cls, observed: Observed) -> Self:
        """Check what was observed, and refuse it with the cause and the cure."""

    def fit(self, group: Place, fits: Fits) -> Any:
        """One group's model. `fits` has the control arm's first, then the others'."""
        return None

    @abstractmethod
    def predict(self, group: Place, fits: Fits) -> GroupValues:
        """Its patients' values, whose mean given the covariates is the estimand's."""

    def values(self, places: Places) -> Values:
        fits, groups = self.fits(places), self._with_values(places)
        return Values.of({g: self.predict(g, fits) for g in groups}, places)

    def fits(self, places: Places) -> Fits:
        is_known = self._fitted and self._fitted[0].places is places
        fits = self._fitted[0] if is_known else Fits(places)
        for group in sorted({*self._with_values(places)} - {*fits}):
            fits[group] = self.fit(group, fits)
        if not self._fitted:
            self._fitted.append(fits)
        return fits

    def _with_values(self, places: Places) -> list[Place]:
        return [g for g in places.groups if not (g.is_external and self.is_past_until)]

    @cached_property
    def _shortened(self) -> Any:
        return self.at_until()

    @property
    def as_borrowed(self) -> Self:
        """The endpoint at which the external rows have values."""
        return self._shortened if self.is_past_until else self

    def of_group(self, group: Group) -> Self:
        """The endpoint that describes one group."""
        return self.as_borrowed if group.is_external else self

    def with_same_fits(self, **changes: Any) -> Self:
        """A copy with changes that only `predict` reads."""
        copy = replace(self, **changes)
        copy._fitted.extend(self._fitted)
        return copy

    def take(self, rows: Ints) -> Self:
        """Resample. Each array or design of an endpoint has one entry a row."""
        taken: dict[str, Any] = {
            name: held.take(rows) if isinstance(held, Design) else held[rows]
            for name, held in vars(self).items()
            if isinstance(held, np.ndarray | Design)
        }
        return replace(self, **taken)

    def resampled_values(self, rows: Ints, places: Places) -> Floats:
        """A line of values for each line of `rows`."""
        return np.array([self.take(line)._as_data(places[line]) for line in rows])

    def shuffled_values(self, arms: Ints, places: Places) -> Floats:
        """A line of values for each line of `arms`."""
        return np.array([self._as_data(replace(places, arm=line)) for line in arms])

    def _as_data(self, places: Places) -> Floats:
        """NaN, which sends a replicate to be fitted alone, if they are not data."""
        try:
            if (values := self.values(places)).are_data:
                return values.values
        except (EcborrowError, np.linalg.LinAlgError):
            pass
        return np.full(len(places), np.nan)

    def contrast(self, name: str) -> Contrast:
        if CONTRASTS[name] is LOG_ODDS_RATIO and self.family is not BINOMIAL:
            raise FitError(
                f"An odds ratio needs a binary outcome, and the family is "
                f"{self.family.name}. Use family='binomial', or another contrast."
            )
        return CONTRASTS[name]

    @property
    def variance(self) -> Variance:
        return Variance.CHANCE if self.family is BINOMIAL else Variance.LINEAR

    def support(self, rows: Mask) -> dict[str, float]:
        """What, beside their number, limits the terms that these rows can carry."""
        return {}

    def counts(self, rows: Mask) -> dict[str, float]:
        """One group's line of a table in the summary, the report and the JSON."""
        return {}

    @property
    def settings(self) -> dict[str, Any]:
        """For the JSON: what was analysed, with every default settled."""
        return {"kind": type(self).__name__.lower()}

    @property
    def words(self) -> Wording:
        return self.wording(self)

    # What only some endpoints offer.

    @property
    def is_past_until(self) -> bool:
        """Whether it is analysed later than the external rows are borrowed."""
        return False

    def at_until(self) -> "Endpoint":
        """The same analysis, at the earlier horizon or visit."""
        return self

    @property
    def imputed(self) -> Mask | None:
        """The rows whose value is a model's prediction."""
        return None

    def shifted(self, amounts: Floats) -> Self:
        """With each row's amount added to its value if imputed, on the link scale."""
        return self

    @property
    def events(self) -> Mask | None:
        """The rows whose time to an event ended in one, by the horizon."""
        return None

    @property
    def follow_up(self) -> FollowUp | None:
        return None

    @property
    def counts_and_exposures(self) -> tuple[Floats, Floats] | None:
        """What was observed, where the analysed value is a rate."""
        return None

    def uncut(self, trial: Mask) -> "Endpoint | None":
        """With all the trial's events, if a source's follow-up has left some out."""
        return None

    def at_each_visit(self) -> list["Endpoint"]:
        return []

    def for_each_effect(self, n_effects: int) -> list["Endpoint"]:
        """If the arms have no means, each treated arm's effect has its own values."""
        return []

    def of_controls(self, places: Places) -> "Endpoint":
        """For the untreated rows alone, with values that no treated outcome moves."""
        return self.take(np.flatnonzero(places.untreated))

    def for_score(self) -> "Endpoint":
        """The endpoint whose values a prognostic score learns to predict."""
        return self
