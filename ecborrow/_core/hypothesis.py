"""What is tested, on which side, and at what level."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from ecborrow._shared.checks import check_alpha, check_choice, check_finite


@dataclass(frozen=True)
class Hypothesis:
    """The test of an effect, and with it the interval."""

    shows_both_limits: ClassVar[bool] = False

    alpha: float = 0.05
    null: float = 0
    alternative: str = "two-sided"

    def __post_init__(self) -> None:
        check_alpha(self.alpha)
        check_finite("null", self.null)
        check_choice(
            "alternative", self.alternative, ("two-sided", "larger", "smaller")
        )

    @property
    def tail(self) -> float:
        """The error allowed on one side."""
        return self.alpha / 2 if self.alternative == "two-sided" else self.alpha

    @property
    def sided(self) -> str:
        return "two-sided" if self.alternative == "two-sided" else "one-sided"

    @property
    def critical_value(self) -> float:
        return float(-ndtri(self.tail))

    @property
    def has_two_limits(self) -> bool:
        return self.shows_both_limits or self.alternative == "two-sided"

    @property
    def interval_alpha(self) -> float:
        """One minus the confidence level of the interval that is shown."""
        return self.alpha * (1 + self.shows_both_limits)

    def with_both_limits(self) -> "Hypothesis":
        """At a level of a half or more, the two limits would cross."""
        is_possible = self.alternative != "two-sided" and self.alpha < 0.5
        return WithBothLimits(**vars(self)) if is_possible else self

    def interval(self, lower: Any, upper: Any) -> dict[str, Any]:
        """Left open on the side of a one-sided alternative."""
        lower = lower - (np.inf if self.alternative == "smaller" else 0)
        upper = upper + (np.inf if self.alternative == "larger" else 0)
        return {"lower": lower, "upper": upper}

    def clearance(self, lower: float, upper: float, side: int = 0) -> float:
        """How far an interval is from the null; negative if it holds it.

        With a `side` of 1 only lying above the null counts, and with −1 only below.
        """
        ends = self.interval(
            lower if side >= 0 else -np.inf, upper if side <= 0 else np.inf
        )
        return max(ends["lower"] - self.null, self.null - ends["upper"])

    def overridden(
        self,
        alpha: float | None = None,
        null: float | None = None,
        alternative: str | None = None,
    ) -> "Hypothesis":
        """With those arguments of a call that the user gave."""
        given: dict[str, Any] = {
            "alpha": alpha,
            "null": null,
            "alternative": alternative,
        }
        return replace(self, **{k: v for k, v in given.items() if v is not None})

    def holds_at(self, effect: float) -> bool:
        """Whether rejecting at this true effect is a type I error."""
        gap = effect - self.null
        return {"two-sided": gap == 0, "larger": gap <= 0, "smaller": gap >= 0}[
            self.alternative
        ]

    @property
    def claim(self) -> str:
        """The null hypothesis."""
        sign = {"two-sided": "=", "larger": "<=", "smaller": ">="}[self.alternative]
        return f"effect {sign} {self.null:g}"

    def __str__(self) -> str:
        return f"{self.sided} test of {self.claim} at alpha = {self.alpha:g}"


class WithBothLimits(Hypothesis):
    """A one-sided test, shown with the two-sided interval at twice its level.

    That interval shares the limit that decides, so no conclusion changes.
    """

    shows_both_limits = True
