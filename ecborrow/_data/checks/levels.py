"""The levels of factors: IDs, and levels that a source lacks."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints, Mask
from ecborrow._core.places import Places
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.patients.table import PatientTable
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import Expression
from ecborrow._formula.factors import encode
from ecborrow._formula.matrices import is_one_column
from ecborrow._formula.values import Column
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError

FEWEST_IDS = 20
ID_NAME = re.compile(
    r"(^|[\W_])id([\W_]|$)|^unnamed|^[pu]id(num)?$"
    r"|^(pat|pt|patient|u?subj|subject|participant|record|row)[\W_]?(id|no|num|number)?$",
    re.IGNORECASE,
)


def _refuse_identifiers(formulas: Formulas, values: Evaluator, trial: Mask) -> None:
    n_trial = int(trial.sum())
    for variable in formulas.covariates:
        column = values(variable)
        if isinstance(column, pd.Categorical):
            distinct = len(pd.unique(column.codes[trial]))
            is_id, cure = distinct > max(FEWEST_IDS, n_trial / 2), "group its levels"
        elif variable.text.strip("`") in variable.columns and ID_NAME.search(
            variable.columns[0]
        ):
            numbers = column[trial]
            distinct = len(pd.unique(numbers))
            is_id = distinct == n_trial > FEWEST_IDS and not (numbers % 1).any()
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
    levels = None
    # Two values of which one is unmatched leave `reference` constant: a quick test.
    if isinstance(column, pd.Categorical) or not np.count_nonzero(
        (column != column[reference.argmax()]).T & reference
    ):
        levels = _levels(column)
    if levels is None:
        return np.zeros(len(rows), dtype=bool), []
    codes, labels = levels
    unmatched = rows & (codes >= 0) & ~np.isin(codes, codes[reference])
    return unmatched, [labels[code] for code in np.unique(codes[unmatched])]


def _outside_trial(
    formulas: Formulas, values: Evaluator, trial: Mask
) -> tuple[Mask, str]:
    """The rows with a level that no trial row has, and those levels in words."""
    outside, described = np.zeros_like(trial), []
    first, last = trial.argmax(), -1 - trial[::-1].argmax()
    for variable in formulas.covariates:
        column = values(variable)
        if is_one_column(column) and column[first] != column[last]:
            continue  # the trial has both of its values, or it has more than two
        rows, labels = _unmatched(column, ~trial, trial)
        if labels:
            outside |= rows
            described.append(f"{variable.text} = {listing(labels)}")
    return outside, "; ".join(described)


def require_validation_levels(
    name: str, values: Mapping[Expression, Column], places: Places, n_primary: int
) -> None:
    """The shift `name` cannot be carried to a level that it was not fitted on."""
    primary = np.arange(len(places)) < n_primary
    covered = places.untreated | (name == "covariate_shift")
    for variable, column in values.items():
        _, lacking = _unmatched(column, covered & primary, covered & ~primary)
        if lacking and not variable.is_offset:
            among = "rows" if name == "covariate_shift" else "control rows"
            raise DataError(
                f"No {among} of the validation data have the level "
                f"{listing(lacking)} of '{variable.text}', which the data have, "
                f"so {name} cannot be fitted for it. Code it alike in both frames, "
                "or merge that level with another."
            )


def within_trial_levels(
    patients: PatientTable,
    validation: PatientTable | None,
    formulas: Formulas,
    values: Evaluator,
) -> tuple[PatientTable, PatientTable | None, Caution | None]:
    """Remove the patients of a kind that the trial excluded, and say so."""
    n_primary = len(patients.places)
    trial = np.zeros(values.table.n_rows, dtype=bool)
    trial[:n_primary] = patients.places.trial
    _refuse_identifiers(formulas, values, trial)
    outside, levels = _outside_trial(formulas, values, trial)
    if not levels:
        return patients, validation, None

    in_primary, in_validation = np.split(outside, [n_primary])
    removed = [counted(in_primary.sum(), "external row")] if in_primary.any() else []
    if removed and "covariate_shift" in formulas.known_shifts:
        raise DataError(
            f"No trial row has {levels}, as {removed[0]} do. Remove those rows, and "
            "state the known covariate shift for the rows that remain."
        )
    if validation is not None and in_validation.any():
        removed.append(counted(in_validation.sum(), "validation row"))
        validation = validation.without(in_validation, "level")
    text = (
        f"Removed {' and '.join(removed)} with a level that no trial row has: {levels}."
    )
    return (
        patients.without(in_primary, "level"),
        validation,
        Caution("level_removed", text, levels),
    )
