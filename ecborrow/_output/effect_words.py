"""The tables and words that the plots of an effect are drawn from."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from ecborrow._core.analysis import Analysis
from ecborrow._data.study import Study
from ecborrow._diagnostics.covariates import require_external_rows
from ecborrow._inference import intervals as wald
from ecborrow._inference import tables
from ecborrow._inference.drift_range import default_drifts
from ecborrow._inference.sensitivity import sensitivity_table
from ecborrow._output.formats import level_text
from ecborrow._output.summary.sections import estimate_text, ratio_name
from ecborrow._shared.checks import check_flag
from ecborrow.errors import EcborrowError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def effect_text(analysis: Analysis, rows: pd.DataFrame) -> pd.DataFrame:
    """Estimates of one effect as the summary words them: a ratio is not a log."""
    return estimate_text(rows, as_ratio=analysis.options.contrast != "difference")


def arm_of(study: Study, effect: str) -> str:
    """Such as "treat = 1"."""
    arm = study.labels.treated[list(study.sample.effects).index(effect)]
    return f"{study.spec.treatment} = {arm}"


def scale_name(
    study: Study, analysis: Analysis, treated: str = "treated", gap: str = "\n"
) -> str:
    """What the effect measures and then, after `gap`, which way round."""
    contrast, outcome = analysis.options.contrast, study.formulas.response.text
    if contrast == "difference":
        return f"Difference in mean {outcome}{gap}({treated} minus control)"
    of = "of mean" if contrast == "log_ratio" else "of"
    measure = ratio_name(contrast).capitalize()
    return f"{measure} {of} {outcome}{gap}({treated} over control)"


def forest_rows(
    analysis: Analysis, effects: Iterable[str], comparators: bool, alpha: float
) -> dict[str, pd.DataFrame]:
    check_flag("comparators", comparators)
    if comparators:
        return {e: tables.comparison_table(analysis, e, None, alpha) for e in effects}
    table = wald.estimate_table(analysis.estimates, analysis.options.cov_type, alpha)
    return {effect: table.xs(effect, level="estimand") for effect in effects}


def forest(
    study: Study, analysis: Analysis, effects: Mapping[str, pd.DataFrame], alpha: float
) -> "Figure":
    """`effects` has, for each effect, a row for each estimator."""
    from ecborrow._output.plots.forest import forest_plot

    groups = {}
    for effect, rows in effects.items():
        text = [
            f"{row.estimate} ({row.lower} to {row.upper})" if row.estimate else "none"
            for row in effect_text(analysis, rows).itertuples()
        ]
        heading = arm_of(study, effect) if len(study.labels.treated) > 1 else ""
        groups[heading] = rows.assign(text=text)
    as_ratio = analysis.options.contrast != "difference"
    scale = scale_name(study, analysis)
    return forest_plot(groups, scale, level_text(alpha), as_ratio=as_ratio)


def sensitivity_curve(
    study: Study, analysis: Analysis, drift: ArrayLike | None, effect: str, alpha: float
) -> pd.DataFrame:
    require_external_rows(study, "sensitivity to their drift")

    def refit(amounts: ArrayLike) -> pd.DataFrame:
        return sensitivity_table(study, analysis, amounts, effect, alpha)

    if drift is not None:
        return refit(drift)
    try:
        return refit(
            default_drifts(analysis, effect, lambda x: refit(x)["augmented"].item())
        )
    except EcborrowError as error:  # such as log(y), once y is moved below 0
        raise type(error)(
            f"The default drifts go further than this model allows. {error} Or give "
            "plot_sensitivity smaller drifts, with drift=."
        ) from None


def sensitivity(
    study: Study, analysis: Analysis, curve: pd.DataFrame, effect: str, alpha: float
) -> "Figure":
    from ecborrow._output.plots.sensitivity import sensitivity_plot

    treated = arm_of(study, effect) if len(study.labels.treated) > 1 else "treated"
    scale = scale_name(study, analysis, treated)
    return sensitivity_plot(study, analysis, curve, effect, scale, level_text(alpha))
