"""The options of a fit."""

from dataclasses import dataclass
from typing import Any

from ecborrow._core.contrasts import CONTRASTS
from ecborrow._core.estimators import TRIAL_ONLY, UNADJUSTED
from ecborrow._shared.options import Options, option


def _choice(default: str, *others: str) -> Any:
    return option(default, choices=(default, *others), always_saved=True)


@dataclass(frozen=True)
class FitOptions(Options):
    """How a study is analysed; `Model.fit` documents each field."""

    baseline: str = _choice(TRIAL_ONLY, UNADJUSTED)
    rule: str = _choice("standardized", "paper")
    effect: str = _choice("direct", "by_arm")
    contrast: str = _choice(*CONTRASTS)
    cov_type: str = option("HC2", choices=("HC0", "HC2", "HC3"), always_saved=True)
