"""The options of a fit."""

from dataclasses import dataclass

from ecborrow._shared.checks import check_choice

FIT_CHOICES = {
    "baseline": ("trial_only", "unadjusted"),
    "rule": ("standardized", "paper"),
    "effect": ("direct", "by_arm"),
    "contrast": ("difference", "log_ratio", "log_odds_ratio"),
    "cov_type": ("HC0", "HC2", "HC3"),
}


@dataclass(frozen=True)
class FitOptions:
    """How a study is analysed; `Model.fit` documents each field."""

    baseline: str = "trial_only"
    rule: str = "standardized"
    effect: str = "direct"
    contrast: str = "difference"
    cov_type: str = "HC2"

    def __post_init__(self) -> None:
        for name, choices in FIT_CHOICES.items():
            check_choice(name, getattr(self, name), choices)
