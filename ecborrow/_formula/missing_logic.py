"""An outcome that has a value although one of its columns has none.

In `ifelse(died == 1, 0, score)`, the dead have no score, but their outcome is known.
"""

import ast
import re

import numpy as np

from ecborrow._core.arrays import Floats
from ecborrow._formula.conditions import value_with_gaps, whole_column_call
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import Expression
from ecborrow.errors import EcborrowError, FormulaError

_CHOOSES = re.compile(
    r"[.'](ifelse|where|mask|fillna|combine_first|nan_to_num|fmax|fmin)['(]|na_rm="
)


def can_skip_gaps(part: Expression) -> bool:
    """Whether it chooses among its columns, and so may not need all of them."""
    if part.is_column:
        return False
    return bool(_CHOOSES.search(part.code)) or any(
        isinstance(node, ast.BoolOp) for node in ast.walk(ast.parse(part.code))
    )


def value_in_gaps(part: Expression, values: Evaluator) -> Floats:
    """For rows that each lack a column: R's value, which is NaN if it needs that."""
    unknown = np.full(values.table.n_rows, np.nan)
    of_column = whole_column_call(part)
    if of_column and len(part.columns) > 1:  # sd(base) would see only the observed
        raise FormulaError(
            f"'{part.text}' uses {of_column}(), whose value would depend on whose "
            "outcome is missing. Write that value as a number."
        )
    if can_skip_gaps(part):
        if not part.is_plain or of_column:
            raise unclear_gaps(part)
        return np.asarray(value_with_gaps(part, values), dtype=float)
    if part.is_plain:
        return unknown
    # Python's functions may fill a gap on purpose, or take it for false by accident.
    try:
        found = values(part)
    except EcborrowError:
        return unknown
    if isinstance(found, np.ndarray) and np.isfinite(found).any():
        raise unclear_gaps(part)
    return unknown


def unclear_gaps(part: Expression) -> FormulaError:
    return FormulaError(
        f"'{part.text}' uses a column that has missing values, and it is unclear "
        "whether those outcomes are missing too. Compute the outcome as a column, "
        "blank only where it should be imputed."
    )
