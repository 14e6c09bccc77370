"""The left side's values where some of its columns are blank.

An outcome is missing only if it needs the blank. In `ifelse(died == 1, 0, score)`, the
dead have no score, but their outcome is known.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.endpoints.complete import check_outcome
from ecborrow._core.endpoints.observed import Part
from ecborrow._core.glm.families import GAUSSIAN
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.formulas.roles import Role, undeclared_long_baselines
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.long_form import LongRows
from ecborrow._data.patients.table import PatientTable
from ecborrow._formula.conditions import value_with_gaps
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import Expression, columns_of
from ecborrow._formula.values import Column, Columns, is_missing
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError, EcborrowError, FormulaError


def observed_parts(left: LeftSide, values: Evaluator) -> tuple[Part, ...]:
    """What the endpoint reads. Only an outcome at a visit or a condition can be NaN."""
    if not left.has(Role.VISIT):
        return tuple(
            Part(part.text, where_observed(part, values))
            if part.is_condition
            or (
                left.has(Role.EVENT)
                and part.chooses
                and _lacks(part, values.table).any()
            )
            else _as_part(part.text, values.finite(part))
            for part in left.parts
        )
    names = [part.text for part in left.parts] if left.visits else left.visit_keys
    return tuple(
        Part(str(name), where_observed(part, values))
        for name, part in zip(names, left.parts, strict=True)
    )


def where_observed(part: Expression, values: Evaluator) -> Floats:
    """NaN where it needs a column that is missing, or that was until it was filled."""
    if not part.columns:
        raise FormulaError(f"'{part.text}' on the left side names no column.")
    given = Columns(values.table.by_name | values.table.unfilled, values.table.n_rows)
    if part.is_condition:
        return np.asarray(value_with_gaps(part, Evaluator(given, values.functions)))

    def among(rows: Ints) -> Evaluator:
        columns = {name: given[name][rows] for name in part.columns}
        return Evaluator(Columns(columns, len(rows)), values.functions)

    numbers, lacking = np.full(given.n_rows, np.nan), _lacks(part, given)
    if len(rows := np.flatnonzero(~lacking)):
        if (complete := _as_part(part.text, among(rows).finite(part))).levels:
            check_outcome(complete, GAUSSIAN)
        numbers[rows] = complete.numbers
    if len(rows := np.flatnonzero(lacking)):
        numbers[rows] = _despite_blanks(part, among(rows))
        if np.isinf(numbers).any():
            raise _unclear_blanks(part)
    return numbers


def values_in(frame: Frame, part: Expression, spec: Specification) -> Evaluator:
    """For one part, on rows that are not yet patients."""
    columns = {c: frame.typed(c, as_numbers=c in part.as_numbers) for c in part.columns}
    return Evaluator(Columns(columns, len(frame)), spec.functions)


def _as_part(name: str, column: Column) -> Part:
    if isinstance(column, pd.Categorical):
        return Part(name, np.empty(0), tuple(column.categories))
    if column.ndim != 1:
        raise FormulaError(f"The left side '{name}' must give one number for each row.")
    return Part(name, column)


def _lacks(part: Expression, columns: Columns) -> Mask:
    return np.any([is_missing(columns[name]) for name in part.columns], axis=0)


def _despite_blanks(part: Expression, values: Evaluator) -> Floats | float:
    """For rows that each lack a column: R's value, which is NaN if it needs that."""
    function = part.whole_column_call
    if function and len(part.columns) > 1:  # sd(base) would see only the observed
        raise FormulaError(
            f"'{part.text}' uses {function}(), whose value would depend on whose "
            "outcome is missing. Write that value as a number."
        )
    if part.chooses:
        if not part.is_plain or function:
            raise _unclear_blanks(part)
        return np.asarray(value_with_gaps(part, values), dtype=float)
    if part.is_plain:
        return np.nan
    # Python's functions may fill a gap on purpose, or take it for false by accident.
    try:
        result = values(part)
    except EcborrowError:
        return np.nan
    if isinstance(result, np.ndarray) and np.isfinite(result).any():
        raise _unclear_blanks(part)
    return np.nan


def _unclear_blanks(part: Expression) -> FormulaError:
    return FormulaError(
        f"'{part.text}' uses a column that has missing values, and it is unclear "
        "whether those outcomes are missing too. Compute the outcome as a column, "
        "blank only where it should be imputed."
    )


def with_unfilled_baselines(patients: PatientTable, formulas: Formulas) -> PatientTable:
    """A filled-in baseline value serves as a covariate, but gives no outcome."""
    left, unfilled = formulas.left, {}
    for name in filter(left.roles.__contains__, patients.filled):
        sides = formulas.outcome, formulas.shifts.get("covariate_shift")
        covariates = columns_of(v for s in sides for v in getattr(s, "inputs", ()))
        if name not in covariates and not left.is_declared:
            # In `base - y`, with `y` in the concept shift, `y` has a baseline's role.
            raise DataError(
                f"'{name}' has missing values, and is both on the left side and in the "
                "concept shift. If it is the outcome, write outcome() in that shift. "
                "If it is a baseline value, name the outcome with outcomes=."
            )
        unfilled[name] = patients.columns[name].copy()
        unfilled[name][patients.blanks[name]] = np.nan
    if not unfilled:
        return patients
    return replace(patients, columns=replace(patients.columns, unfilled=unfilled))


def without_unused_blanks(
    patients: PatientTable, left: LeftSide, spec: Specification
) -> PatientTable:
    """Forget the blanks of a column that leave every patient's outcome defined.

    If some were undefined, keeping the others would select patients by their outcome.
    """
    if not (unused := {c for c in patients.blanks if patients.rules[c].may_be_unused}):
        return patients
    values = Evaluator(patients.columns, spec.functions)
    for part in (part for part in left.parts if not unused.isdisjoint(part.columns)):
        is_defined = False
        with suppress(EcborrowError):  # the blanks are then refused or dropped
            is_defined = not np.isnan(where_observed(part, values)).any()
        if not is_defined:
            unused -= set(part.columns)
    cleared = dict.fromkeys(unused, np.zeros(len(patients), dtype=bool))
    return replace(patients, blanks=patients.blanks | cleared)


def check_dropped_outcomes(
    everyone: PatientTable, left: LeftSide, spec: Specification
) -> Iterator[Caution]:
    """A blank drops its patient, even where the outcome has no need of it."""
    if left.has(Role.VISIT):
        return
    for part in (part for part in left.parts if part.chooses and part.columns):
        lost = np.any([everyone.was_blank(name) for name in part.columns], axis=0)
        with suppress(EcborrowError):  # then any of those outcomes may be known
            values = Evaluator(everyone.columns, spec.functions)
            lost &= ~np.isnan(where_observed(part, values))
        if lost.any():
            text = (
                f"missing='drop' left out {counted(lost.sum(), 'row')} where "
                f"'{part.text}' lacks a column that it may not need. Losing known "
                "outcomes can bias the result badly. Compute the outcome as a column."
            )
            yield Caution("known_outcomes_dropped", text, part.text)


def by_visit(
    long: LongRows, formulas: Formulas, spec: Specification
) -> tuple[LeftSide, dict[str, Floats], list[Caution]]:
    """The left side of long data with a part for each visit, and those parts' columns.

    A validation sample takes the visits that `formulas` have from the primary data.
    """
    left = formulas.left
    (part,) = left.as_written.parts
    if function := part.whole_column_call:
        raise FormulaError(
            f"The left side '{part.text}' uses {function}(), which in long data would "
            "count each patient once for each row. Write its value as a number."
        )
    values = values_in(with_baselines(long, part, spec, formulas), part, spec)
    outcome = where_observed(part, values)
    if not left.visits:
        # A part that chooses may not need its baseline, so a blank one decides nothing.
        baseline = tuple(
            name
            for name, role in left.roles.items()
            if role is Role.BASELINE and not (part.chooses or long.n_changing(name))
        )
        left = left.at_visits(long.visit_column, long.visits.labels, baseline)
    matrix = long.by_visit(outcome, left.visits)
    columns = dict(zip(left.outcome_columns, matrix, strict=True))

    decided = long.patient[~np.isnan(outcome) & _lacks(part, values.table)]
    count = np.isnan(matrix[-1, np.unique(decided)]).sum()
    if not count or any(event.value is not None for event in spec.intercurrent):
        return left, columns, []
    text = (
        f"For {counted(count, 'patient')}, '{part.text}' is settled without a "
        "measurement at one visit, as by a death, but is missing at the last, "
        "where it is imputed. If it stays settled, declare a composite event with "
        "intercurrent=, or give them a row at every visit."
    )
    return left, columns, [Caution("settled_then_imputed", text, part.text)]


def with_baselines(
    long: LongRows, part: Expression, spec: Specification, formulas: Formulas
) -> Frame:
    """In `y - base`, a `base` that is given on one row serves the patient's others.

    Any other column, such as a flag that is set from some visit on, must be filled in
    already.
    """
    if len(part.columns) < 2:
        return long.frame
    constant = {name for name in part.columns if not long.n_changing(name)}
    if (left := formulas.left.as_written).is_declared:
        baselines = set(part.columns) - set(left.follow_up_columns)
        if changing := sorted(baselines - constant):
            raise DataError(
                f"In the {long.frame.title}, {listing(changing)} changes within a "
                "patient, so it is no baseline value. Add it to outcomes=."
            )
        return long.repeated(baselines)
    if len(constant) == len(part.columns):  # nothing then tells outcome from baseline
        return long.frame
    known = undeclared_long_baselines(part, constant, columns_of(formulas.covariates))
    frame = long.repeated(known)
    if doubtful := constant - known:
        one, other = (
            where_observed(part, values_in(each, part, spec))
            for each in (frame, long.repeated(constant))
        )
        if not np.array_equal(one, other, equal_nan=True):
            raise DataError(
                f"'{part.text}' uses {listing(sorted(doubtful))}, which is blank on "
                "some of a patient's rows and given on others. It is unclear whether "
                "that value holds at every visit, so fill it in on each row, or say "
                "with outcomes= which columns are not baseline values."
            )
    return frame
