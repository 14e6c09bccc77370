"""How an effect is worded, alike in the summary, the plots and the report."""

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.contrasts import LOG_RATIO
from ecborrow._core.estimands import Estimand
from ecborrow._data.study import Study
from ecborrow._output.formats import formatter


def estimate_text(rows: pd.DataFrame, *, as_ratio: bool) -> pd.DataFrame:
    """The estimates, limits and errors of one estimand, in one format."""
    numbers, std_err = rows[["estimate", "std_err", "lower", "upper"]], rows["std_err"]
    if as_ratio:
        with np.errstate(over="ignore"):
            numbers = np.exp(numbers)
        std_err = std_err * numbers["estimate"]
        # A ratio's error is not shown, so past three decimals two of its digits do.
        std_err = std_err.where(std_err >= 0.1, 10 * std_err)
    return numbers.map(formatter(numbers[["estimate", "lower", "upper"]], std_err))


def effect_text(analysis: Analysis, rows: pd.DataFrame) -> pd.DataFrame:
    return estimate_text(rows, as_ratio=analysis.contrast.is_ratio)


def arm_of(study: Study, effect: Estimand) -> str:
    """Such as "treat = 1"."""
    return f"{study.spec.treatment} = {study.sample.effects[effect]}"


def scale_name(analysis: Analysis, treated: str = "treated", gap: str = "\n") -> str:
    """What the effect measures and then, after `gap`, which way round."""
    contrast, endpoint = analysis.contrast, analysis.sample.endpoint
    if not contrast.is_ratio:
        return f"Difference in {endpoint.mean_name}{gap}({treated} minus control)"
    of = endpoint.mean_name if contrast == LOG_RATIO else endpoint.name
    return f"{contrast.measure.capitalize()} of {of}{gap}({treated} over control)"
