"""What every endpoint provides. Nothing after it asks which kind it is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.contrasts import CONTRASTS, LOG_ODDS_RATIO, Contrast
from ecborrow._core.glm.families import BINOMIAL, GAUSSIAN, Family
from ecborrow._core.nuisance import Nuisance
from ecborrow._core.places import Places
from ecborrow.errors import FitError


class Part(NamedTuple):
    """One argument of the left side. A factor has `levels`, and no numbers."""

    name: str
    numbers: Floats
    levels: tuple[str, ...] = ()


class Observed(NamedTuple):
    """One frame's left side, with the options of `Model`."""

    name: str
    parts: tuple[Part, ...]
    places: Places
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Endpoint(ABC):
    """The outcomes of one frame's rows. `family` is that of the outcome model.

    Each argument of `function` on a formula's left side is one `Part`. The words
    here suit a plain mean, and an endpoint replaces those that do not suit it.
    """

    function: ClassVar[str] = ""
    name: str
    family: Family

    @classmethod
    @abstractmethod
    def read(cls, observed: Observed) -> Self:
        """Check what was observed, and refuse it with the cause and the cure."""

    @abstractmethod
    def values(self, places: Places) -> Nuisance:
        """A value for each row, whose mean given the covariates is the estimand's."""

    def take(self, rows: Ints) -> Self:
        """Resample. Every array that an endpoint holds has one entry a row."""
        arrays = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        taken: dict[str, Any] = {name: array[rows] for name, array in arrays.items()}
        return replace(self, **taken)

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
    def assumption(self) -> str:
        return f"A {self.family.name} model in each arm. It need not be right."

    def constant_phrase(self, value: float) -> str:
        if value == 0 and self.family is not GAUSSIAN:
            return "There are no events"
        return f"The outcome is constant ({value:g})"
