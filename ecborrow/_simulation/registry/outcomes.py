"""What every model of a registry's outcomes provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ecborrow._core.arrays import Floats, Ints
from ecborrow._data.options.specification import Specification
from ecborrow._shared.checks import check_finite
from ecborrow._shared.phrases import counted
from ecborrow._simulation.built_in.base import Words
from ecborrow._simulation.registry.writing import Writer
from ecborrow.errors import DataError, EcborrowError

_ROWS_PER_COEFFICIENT = 10


class Drawn(NamedTuple):
    """The registry's `rows` that were resampled, the trial's first.

    `lift` is each one's treatment effect and `drift` its drift, on the model's scale.
    `entry` is the share of the accrual that had passed when each trial patient entered,
    if that is settled already.
    """

    rows: Ints
    n_trial: int
    lift: Floats
    drift: Floats
    entry: Floats | None = None


class FollowUp(NamedTuple):
    """How the trial is followed, where that differs from the registry.

    `correlation` and `sd` describe an analysed visit that the registry lacks.
    """

    accrual: float | None = None
    follow_up: float | None = None
    dropout: float | None = None
    correlation: float | None = None
    sd: float | None = None

    def checked(self, outcome: str, *allowed: str) -> Self:
        for name, value in self._asdict().items():
            if value is None:
                continue
            if name not in allowed:
                raise EcborrowError(
                    f"{name}= has no meaning for {outcome}. Remove it, or change the "
                    "plan's outcome."
                )
            check_finite(name, value)
            if value < 0 or (name == "dropout" and value >= 1):
                what = "a share below 1" if name == "dropout" else "0 or more"
                raise EcborrowError(f"{name} must be {what}, not {value!r}.")
        if self.sd == 0:
            raise EcborrowError("sd must be above 0.")
        if self.correlation is not None and self.correlation >= 1:
            raise EcborrowError(f"correlation must be under 1, not {self.correlation}.")
        if self.follow_up == 0 and not self.accrual:
            raise EcborrowError("With no accrual, follow_up must be above 0.")
        return self


@dataclass(frozen=True, eq=False)
class OutcomeGenerator(ABC):
    """Fitted values for each registry patient, and none of their real outcomes.

    `writers` has an entry for each array of `draw`. `words` are paragraphs, by a title.
    """

    # Of a lift or a drift on a link scale; beyond it no outcome is realistic.
    reach: ClassVar[float] = 10.0

    eligible: Ints
    writers: list[Writer]
    words: Words

    @property
    @abstractmethod
    def drift_units(self) -> str:
        """Completes "A drift is in ..."."""

    @abstractmethod
    def mean(self, lift: float) -> float:
        """Of the estimand, over the eligible patients."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, drawn: Drawn) -> list[Any]:
        """New values of the left side's parts."""

    @property
    def has_means(self) -> bool:
        """If not, the lift is itself the marginal effect."""
        return True

    @property
    def entry_span(self) -> float:
        """The time over which a trial enrols. Without a calendar, any will do."""
        return 1.0

    def restated(self, spec: Specification) -> Self:
        """With the means that this plan estimates."""
        return self

    def lift_to(self, wanted: float, effect: float) -> float:
        from scipy.optimize import brentq

        least, most = sorted(map(self.mean, (-self.reach, self.reach)))
        if not least < wanted < most:
            raise EcborrowError(
                f"effect={effect:g} cannot be reached. It would put the treated arm's "
                f"mean at {wanted:.4g}, from the control's {self.mean(0):.4g}, "
                f"but that must lie between {least:.4g} and {most:.4g}. Check that "
                "effect is on the plan's scale, where a ratio is given as its log."
            )
        limits = (-self.reach, self.reach)
        return brentq(lambda lift: self.mean(lift) - wanted, *limits, xtol=1e-13)


def require_support(width: int, support: float, what: str) -> None:
    if support <= width:
        raise DataError(
            f"The registry has {counted(support, what)}, too few for a model with "
            f"{counted(width, 'coefficient')}. Name fewer with terms=, as in "
            "terms='~ age', or use scenarios.hybrid."
        )


def overfitting(width: int, support: float, what: str) -> list[str]:
    if support >= _ROWS_PER_COEFFICIENT * (width - 1):
        return []
    return [
        f"With {counted(support, what)} for {counted(width - 1, 'slope')}, the model "
        "probably overstates how well the covariates predict, and so the power."
    ]
