"""Missing covariates under `missing="impute"`, which loses no randomized patient.

What fills a gap ignores the arm and the outcome, so randomization still holds.
"""

from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Mask
from ecborrow._data.columns.frame import Frame
from ecborrow._data.columns.types import is_missing
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._formula.missing_logic import can_skip_gaps, unclear_gaps
from ecborrow._formula.values import Column
from ecborrow.errors import DataError


def fill_trial_covariates(
    columns: dict[str, Column], trial: Mask, frame: Frame, formulas: Formulas
) -> dict[str, int]:
    """Fill `columns` in place, and count the rows that were filled in each."""
    variables = [v for v in formulas.inputs if not formulas.uses_outcome(v)]
    filled = {}
    for name in dict.fromkeys(c for variable in variables for c in variable.columns):
        if name not in columns or not (rows := is_missing(columns[name]) & trial).any():
            continue
        if name in formulas.left.columns and not formulas.left.kind.imputes:
            continue  # a time or an exposure needs it, so the gap is refused later
        if not (known := trial & ~rows).any():
            raise DataError(
                f"In the {frame.title}, '{name}' is missing in every trial row, so "
                "nothing can fill it in. Take it out of the formulas."
            )
        _refuse_possible_outcome(name, formulas)
        _blank_outcomes_from(name, rows, columns, formulas)
        has_levels = any(
            name in v.columns and name not in v.as_numbers for v in variables
        )
        columns[name][rows] = _typical(columns[name][known], has_levels)
        filled[name] = int(rows.sum())
    return filled


def _typical(values: Column, has_levels: bool) -> Any:
    """The mean, or the commonest level; of tied levels, the first as they sort."""
    if isinstance(values, pd.Categorical):
        counts = np.bincount(values.codes)
        return min(values.categories[np.flatnonzero(counts == counts.max())])
    levels, counts = np.unique(values, return_counts=True)
    # An infinite value is refused later, by name.
    is_mean = not has_levels and len(levels) > 1 and np.isfinite(levels).all()
    return values.mean() if is_mean else levels[counts.argmax()]


def _refuse_possible_outcome(name: str, formulas: Formulas) -> None:
    """In `base - y`, with `y` in the concept shift, `y` passes for a baseline."""
    sides = formulas.outcome, formulas.shifts["covariate_shift"]
    baseline = (v for side in sides for v in getattr(side, "inputs", ()))
    if name in formulas.left.columns and not any(name in v.columns for v in baseline):
        raise DataError(
            f"'{name}' has missing values, and is both on the left side and in the "
            "concept shift. If it is the outcome, write outcome() in that shift. If it "
            "is a baseline value, add it to the outcome model's terms."
        )


def _blank_outcomes_from(
    name: str, rows: Mask, columns: dict[str, Column], formulas: Formulas
) -> None:
    """A change from a baseline that was not measured is not observed."""
    for part in formulas.left.parts:
        if name in part.columns and part.columns[0] in columns:
            if can_skip_gaps(part):
                raise unclear_gaps(part)
            columns[part.columns[0]][rows] = np.nan
