"""A warning for each call that does not obey the fit's cap, interval or looks."""

import numpy as np

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimands import Estimand
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.options import SCORE
from ecborrow._inference.intervals.rules import conclusion


def not_capped(analysis: Analysis, method: str) -> list[str]:
    if analysis.options.max_inflation is None:
        return []
    return [
        f"{method}() is not capped: max_inflation does not bound the error of its "
        "intervals or tests. Draw conclusions from confint() and test()."
    ]


def not_score(analysis: Analysis) -> list[str]:
    if analysis.options.interval != SCORE:
        return []
    return [
        "t_test() is Wald's test, whatever the fit's interval. For the score test of "
        "an effect, use test()."
    ]


def not_adjusted(analysis: Analysis, what: str) -> list[str]:
    if analysis.options.boundary is None:
        return []
    return [
        f"{what} is not adjusted for the interim looks. Draw conclusions from `looks`, "
        "confint() and test()."
    ]


def other_outcomes(analysis: Analysis, what: str) -> list[str]:
    if analysis.options.boundary is None:
        return []
    return [
        f"The effects at other {what} use this look's boundary, which was derived for "
        "the analysed outcome. They are descriptive, and decide nothing."
    ]


def baseline_fails_score_test(
    analysis: Analysis, estimand: Estimand, hypothesis: Hypothesis
) -> bool:
    """An infinite tipping point, which is of Wald's kind, then shows nothing."""
    is_score = analysis.options.interval == SCORE and analysis.options.boundary is None
    return is_score and not conclusion(
        analysis, hypothesis, analysis.baseline, estimand
    )


def tipping_cautions(
    analysis: Analysis, estimand: Estimand, hypothesis: Hypothesis, point: float
) -> list[str]:
    """Where an infinite tipping point would reassure for the wrong reason."""
    if np.isfinite(point):
        return []
    if analysis.sample.imputed.any() and not analysis.models.sources:
        return [
            "tipping_point() concerns a bias from borrowing, and this fit has no "
            "external data. For the missing outcomes, use tipping_delta()."
        ]
    if baseline_fails_score_test(analysis, estimand, hypothesis):
        return [
            "The tipping point is infinite only because the trial's own Wald interval "
            "excludes the null. The fit's score interval of the trial alone does not, "
            "so use tipping_drift()."
        ]
    return []
