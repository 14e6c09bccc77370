"""The options of a fit."""

from dataclasses import dataclass, field
from typing import Any

from ecborrow._core.contrasts import CONTRASTS
from ecborrow._core.estimators import TRIAL_ONLY, UNADJUSTED
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.sequential.boundary import Boundary
from ecborrow._core.sequential.schedule import Schedule
from ecborrow._shared.checks import check_finite
from ecborrow._shared.options import Options, option
from ecborrow.errors import EcborrowError

WALD, SCORE = "wald", "score"


def _choice(default: str, *others: str) -> Any:
    return option(default, choices=(default, *others), always_saved=True)


def _check_inflation(name: str, value: float) -> None:
    check_finite(name, value)
    if value < 1:
        raise EcborrowError(
            f"{name}={value:g} is below 1. It is the factor by which drift may raise "
            "the type I error, so 1 allows no rise, and 2 lets 2.5% become 5%."
        )


def _check_looks(name: str, looks: object) -> None:
    if not isinstance(looks, Schedule):
        raise EcborrowError(
            f"{name} must be a Looks, such as Looks([0.5, 1], size=200), not {looks!r}."
        )


@dataclass(frozen=True)
class FitOptions(Options):
    """How a study is analysed; `Model.fit` documents each field."""

    baseline: str = _choice(TRIAL_ONLY, UNADJUSTED)
    rule: str = _choice("standardized", "paper")
    effect: str = _choice("direct", "by_arm")
    contrast: str = _choice(*CONTRASTS)
    cov_type: str = option("HC2", choices=("HC0", "HC2", "HC3"), always_saved=True)
    max_inflation: float | None = option(None, read=_check_inflation)
    augment: str | None = option(None, choices=("both", "control"))
    alpha: float = option(0.05)
    null: float = option(0)
    alternative: str = option("two-sided")
    interval: str | None = option(None, choices=(WALD, SCORE))
    looks: Schedule | None = option(None, read=_check_looks)
    # No option: the look that a fit is, so that every refit has the same boundaries.
    boundary: Boundary | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.hypothesis  # which checks its own parts
        if self.max_inflation is not None and self.rule == "paper":
            raise EcborrowError(
                "max_inflation needs rule='standardized': its interval is calibrated "
                "for that guard, and the paper's depends on the outcome's units. "
                "Remove rule='paper'."
            )
        if self.max_inflation is not None and self.effect == "by_arm":
            raise EcborrowError(
                "max_inflation needs effect='direct': under 'by_arm' the effect has no "
                "weight of its own to calibrate. Remove effect='by_arm'."
            )
        if self.looks and self.looks.futility and self.alternative == "two-sided":
            raise EcborrowError(
                "futility needs to know which direction is a benefit. Give "
                "alternative='larger' or 'smaller', with an alpha such as 0.025."
            )

    @property
    def hypothesis(self) -> Hypothesis:
        return Hypothesis(self.alpha, self.null, self.alternative)
