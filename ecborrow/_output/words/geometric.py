"""A difference in mean log(y) is the log of a ratio of y's geometric means."""

import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._data.formulas.roles import Role
from ecborrow._data.study import Study
from ecborrow._formula.logarithm import Logarithm, as_logarithm


def logged_outcome(study: Study, analysis: Analysis) -> Logarithm | None:
    left = study.formulas.left.as_written
    if analysis.contrast.is_ratio or left.has(Role.EVENT):
        return None
    return as_logarithm(left.parts[0]) if left.text == left.parts[0].text else None


def rescaled(rows: pd.DataFrame, factor: float) -> pd.DataFrame:
    """The estimates in other units. A negative factor swaps an interval's ends."""
    ends = rows[["lower", "upper"]] * factor
    return rows.assign(
        estimate=rows["estimate"] * factor,
        std_err=rows["std_err"] * abs(factor),
        lower=ends.min(axis=1),
        upper=ends.max(axis=1),
    )
