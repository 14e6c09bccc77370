"""The levels of factors: IDs, misspelled labels, and levels that a source lacks."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints, Mask
from ecborrow._core.sample import CONTROL
from ecborrow._data.columns import Column, Table
from ecborrow._data.evaluation import Evaluator
from ecborrow._data.expression import Expression
from ecborrow._data.formulas import Formulas
from ecborrow._data.labels import encode
from ecborrow._data.phrases import listing, nearest
from ecborrow.errors import DataError, FormulaError

_FEWEST_IDS = 20
_ID_NAME = re.compile(
    r"(^|[\W_])id([\W_]|$)|(pat|patient|subj|subject|p|u|row|case|record)_?id|^unnamed",
    re.IGNORECASE,
)


def refuse_absent_labels(variables: Iterable[Expression], table: Table) -> None:
    """`I(y == "Yes")` on a column of "yes" would be false in every row."""
    for variable in variables:
        for name, wanted in variable.labels:
            column = table.columns[name]
            if isinstance(column, pd.Categorical) and wanted not in column.categories:
                raise FormulaError(
                    f"'{variable.text}' looks for '{wanted}', which the column "
                    f"'{name}' never has. {nearest(wanted, column.categories)}"
                )


def refuse_identifiers(formulas: Formulas, values: Evaluator, trial: Mask) -> None:
    n_trial = int(trial.sum())
    for variable in formulas.covariates:
        column = values(variable)
        if isinstance(column, pd.Categorical):
            distinct = len(pd.unique(column.codes[trial]))
            is_id, cure = distinct > max(_FEWEST_IDS, n_trial / 2), "group its levels"
        elif variable.text.strip("`") in variable.columns and _ID_NAME.search(
            variable.text
        ):
            own = column[trial]
            distinct = len(pd.unique(own))
            is_id = distinct == n_trial > _FEWEST_IDS and not (own % 1).any()
            cure = f"write I({variable.text}) if it is a measurement"
        else:
            continue
        if is_id:
            raise DataError(
                f"'{variable.text}' has {distinct:,} distinct values in {n_trial:,} "
                "trial rows, so it looks like an ID, not a covariate. Take it out "
                f"of the formula, or {cure}."
            )


def _levels(column: Column) -> tuple[Ints, list[str]] | None:
    """The codes and labels of a factor or a two-valued column."""
    if isinstance(column, pd.Categorical):
        return column.codes, list(column.categories)
    if column.ndim > 1:
        return None
    at_ends = (column == column.min()) | (column == column.max())
    return encode(column) if at_ends.all() else None


def _unmatched(column: Column, rows: Mask, reference: Mask) -> tuple[Mask, list[str]]:
    """Those of `rows` whose level no `reference` row has, and those levels."""
    # Two values of which one is unmatched leave `reference` constant: a quick test.
    is_numeric = isinstance(column, np.ndarray)
    if (is_numeric and np.ptp(column[reference]) > 0) or not (
        levels := _levels(column)
    ):
        return np.zeros_like(rows), []
    codes, labels = levels
    unmatched = rows & (codes >= 0) & ~np.isin(codes, codes[reference])
    return unmatched, [labels[code] for code in np.unique(codes[unmatched])]


def outside_trial(
    formulas: Formulas, values: Evaluator, trial: Mask
) -> tuple[Mask, str]:
    """The rows with a level that no trial row has, and those levels in words."""
    outside, found = np.zeros_like(trial), []
    for variable in formulas.covariates:
        rows, labels = _unmatched(values(variable), ~trial, trial)
        if labels:
            outside |= rows
            found.append(f"{variable.text} = {listing(labels)}")
    return outside, "; ".join(found)


def require_validation_levels(
    formulas: Formulas, values: Evaluator, all_arms: Ints, n_primary: int
) -> None:
    """A shift cannot be carried to a level that it was not fitted on."""
    primary = np.arange(len(all_arms)) < n_primary
    for name, side in formulas.fitted_shifts.items():
        covered = (all_arms <= CONTROL) | (name == "covariate_shift")
        for variable in side.variables:
            if formulas.uses_outcome(variable):
                continue
            _, lacking = _unmatched(
                values(variable), covered & primary, covered & ~primary
            )
            if lacking:
                among = "rows" if name == "covariate_shift" else "control rows"
                raise DataError(
                    f"No {among} of the validation data have the level "
                    f"{listing(lacking)} of '{variable.text}', which the data have, "
                    f"so {name} cannot be fitted for it. Merge that level with "
                    "another, or use a validation sample that has it."
                )
