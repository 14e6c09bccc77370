"""Long data, with a row for each patient and visit, as one row a patient.

The left side is evaluated on the long rows and becomes a column for each visit, so
that all that follows sees the wide form alone.
"""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.imputation.normal import MOST_VISITS
from ecborrow._data.columns.frame import Frame
from ecborrow._data.columns.types import typed
from ecborrow._data.formulas.left_side import ANALYSED_VALUE, LeftSide, where_observed
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.identifiers import (
    patient_codes,
    patients_by_source,
    what_differs,
)
from ecborrow._data.patients.visit_order import ordered_visits
from ecborrow._formula.conditions import whole_column_call
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import Expression, reference_columns
from ecborrow._formula.missing_logic import can_skip_gaps
from ecborrow._formula.values import Columns
from ecborrow._shared.labels import label
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError, FormulaError


def by_patient(
    frame: Frame, spec: Specification, formulas: Formulas
) -> tuple[Frame, Formulas, Ints]:
    """The wide frame, formulas that have a part for each visit, and each row's patient.

    A patient keeps the index of their first row.
    """
    patients, (part,) = Patients(frame, spec, formulas.source), formulas.left.parts
    matrix, visits = _by_visit(patients, part, spec, formulas)
    # Any other column of the left side may change by visit, or be a baseline value.
    baseline = tuple(c for c in part.columns[1:] if not patients.changing(c))
    if can_skip_gaps(part):  # a missing baseline then need not cost the outcome
        baseline = ()
    parts = []
    for visit in visits:
        text = visit if isinstance(visit, str) else f"{spec.visit} = {label(visit)}"
        column = Expression.of_column(f"{part.text} at {text}")
        parts.append(replace(column, text=text, columns=column.columns + baseline))
    left = replace(formulas.left, parts=tuple(parts), visits=tuple(visits))
    formulas = replace(formulas, left=left)
    return _wide(patients, spec, formulas, matrix), formulas, patients.codes


def validation_by_patient(
    frame: Frame, spec: Specification, formulas: Formulas
) -> tuple[Frame, Ints]:
    """With the visits that `by_patient` has given `formulas`, if a shift needs them."""
    patients, matrix = Patients(frame, spec, formulas.source), None
    if ANALYSED_VALUE in formulas.inputs:
        (part,) = LeftSide.of(spec, frame.names).parts
        own, found = _by_visit(patients, part, spec, formulas)
        visits = [label(visit) for visit in formulas.left.visits]
        if strange := [one for one in map(label, found) if one not in visits]:
            raise DataError(
                f"In the validation data, the visit column '{spec.visit}' has "
                f"{listing(strange)}, but the data's visits are {listing(visits)}. Use "
                "the same visits."
            )
        matrix = np.full((len(visits), own.shape[1]), np.nan)
        matrix[[visits.index(label(one)) for one in found]] = own
    return _wide(patients, spec, formulas, matrix), patients.codes


def _by_visit(
    patients: "Patients", part: Expression, spec: Specification, formulas: Formulas
) -> tuple[Floats, list[Hashable]]:
    """The outcomes, with a line for each visit and an entry for each patient."""
    frame, name = patients.frame, str(spec.visit)
    if function := whole_column_call(part):
        raise FormulaError(
            f"The left side '{part.text}' uses {function}(), which in long data would "
            "count each patient once for each row. Write its value as a number."
        )
    filled = with_baselines(patients, part, spec, formulas)
    outcome = observed_outcomes(filled, part, spec)
    visit, visits = ordered_visits(frame[name], name)
    _check_visits(frame, name, visits, (visit < 0) & ~np.isnan(outcome))
    rows = np.flatnonzero(visit >= 0)
    patients.require_one_row_a_visit(rows, visit[rows], name)
    matrix = np.full((len(visits), len(patients.first)), np.nan)
    matrix[visit[rows], patients.codes[rows]] = outcome[rows]
    return matrix, visits


def with_baselines(
    patients: "Patients", part: Expression, spec: Specification, formulas: Formulas
) -> Frame:
    """In `y - base`, a `base` that is given on one row serves the patient's others.

    A column is known for a baseline by being subtracted, divided by or a covariate.
    Any other, such as a flag that is set from some visit on, must be filled in already.
    """
    frame = patients.frame
    if len(part.columns) < 2:
        return frame
    fixed = {column for column in part.columns if not patients.changing(column)}
    if len(fixed) == len(part.columns):  # nothing then tells outcome from baseline
        return frame
    known = reference_columns(part)
    if known and not can_skip_gaps(part):
        known = fixed
    known |= {column for v in formulas.covariates for column in v.columns}
    frame = patients.filled_in(fixed & known)
    if doubtful := fixed - known:
        one, other = (
            observed_outcomes(each, part, spec)
            for each in (frame, patients.filled_in(fixed))
        )
        if not np.array_equal(one, other, equal_nan=True):
            raise DataError(
                f"'{part.text}' uses {listing(sorted(doubtful))}, which is blank on "
                "some of a patient's rows and given on others. It is unclear whether "
                "that value holds at every visit, so fill it in on each row."
            )
    return frame


def _wide(
    patients: "Patients",
    spec: Specification,
    formulas: Formulas,
    matrix: Floats | None,
) -> Frame:
    frame = patients.frame
    fixed = [spec.treatment, *spec.strata, *spec.known_columns.values()]
    fixed += [
        column for variable in formulas.expressions for column in variable.columns
    ]
    wide = frame.data.take(patients.first)
    for column in dict.fromkeys(c for c in fixed if c in frame.names):
        wide.isetitem(frame.names.index(column), patients.constant(column))
    if matrix is not None:
        wide = wide.assign(
            **dict(zip(formulas.left.outcome_columns, matrix, strict=True))
        )
    return Frame(wide, frame.title)


class Patients:
    """`codes` has each row's patient, and `first` each patient's first row."""

    def __init__(self, frame: Frame, spec: Specification, source: str | None) -> None:
        self.frame, self.id_column = frame, str(spec.id)
        self.codes = patients_by_source(frame, self.id_column, source)
        if blank := np.count_nonzero(self.codes < 0):
            raise DataError(
                f"In the {frame.title}, the id column '{spec.id}' is blank in "
                f"{counted(blank, 'row')}, whose visits therefore belong to no "
                "patient. Fill it in, or leave those rows out with a subset."
            )
        self.first = np.unique(self.codes, return_index=True)[1]

    def changing(self, column: str) -> int:
        """How many patients have two values of a column. A blank is no value."""
        values, filled = self._filled(column)
        differs = (values >= 0) & (values != values[filled][self.codes])
        return len(np.unique(self.codes[differs]))

    def constant(self, column: str) -> pd.api.extensions.ExtensionArray:
        if changing := self.changing(column):
            raise DataError(
                f"In the {self.frame.title}, '{column}' changes within "
                f"{counted(changing, 'patient')}. The arm, the strata and the "
                "covariates must be settled at baseline, so give each patient one "
                f"value, and check that '{self.id_column}' identifies the patients."
            )
        return self.frame[column].array.take(self._filled(column)[1])

    def filled_in(self, columns: Iterable[str]) -> Frame:
        """With each patient's one value of those columns on all of their rows."""
        data = self.frame.data.copy(deep=False)
        for column in columns:
            values = self.constant(column).take(self.codes)
            data.isetitem(self.frame.names.index(column), values)
        return Frame(data, self.frame.title)

    def _filled(self, column: str) -> tuple[Ints, Ints]:
        """The column's codes, and a row of each patient that has a value, if any."""
        values, rows = patient_codes(self.frame[column]), self.first.copy()
        present = np.flatnonzero(values >= 0)
        rows[self.codes[present]] = present
        return values, rows

    def require_one_row_a_visit(self, rows: Ints, visit: Ints, name: str) -> None:
        cell = pd.factorize(self.codes[rows] * MOST_VISITS + visit)[0]
        sizes = np.bincount(cell)
        if not (repeated := sizes[cell] > 1).any():
            return
        first = rows[repeated.argmax()]
        differs = what_differs(self.frame, rows[repeated], cell[repeated])
        who, when = (self.frame[c].iloc[first] for c in (self.id_column, name))
        raise DataError(
            f"The {self.frame.title} have more than one row for a patient and visit in "
            f"{counted((sizes > 1).sum(), 'case')} (the first is '{label(who)}' at "
            f"'{label(when)}'). {differs} Keep one row for each patient and visit "
            "with subset=."
        )


def observed_outcomes(frame: Frame, part: Expression, spec: Specification) -> Floats:
    columns = {
        name: typed(frame[name], name, declared_factor=name not in part.as_numbers)
        for name in part.columns
    }
    values = Evaluator(Columns(columns, len(frame.data)), spec.functions)
    return where_observed(part, values)


def _check_visits(frame: Frame, name: str, visits: list[Hashable], lost: Mask) -> None:
    if lost.any() or not visits:
        where = (
            f"{counted(lost.sum(), 'row')} with an outcome" if visits else "every row"
        )
        raise DataError(
            f"In the {frame.title}, the visit column '{name}' is blank in {where}. "
            f"Fill it in, or leave those rows out with subset='!is.na({name})'."
        )
    if len(visits) > MOST_VISITS:
        raise DataError(
            f"The visit column '{name}' has {len(visits):,} values, and each would get "
            f"its own mean and variance; the most is {MOST_VISITS}. Name the column of "
            "scheduled visits, not one of days or dates."
        )
