"""A warning for each call that does not obey the fit's cap, interval or looks."""

from ecborrow._core.analysis import Analysis
from ecborrow._core.options import SCORE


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
