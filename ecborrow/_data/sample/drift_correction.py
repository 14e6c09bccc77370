"""A study's sample as it would be, were the external outcomes lower by an amount."""

from dataclasses import replace

import numpy as np

from ecborrow._core.arrays import Floats
from ecborrow._core.glm.design import Design
from ecborrow._core.sample import Sample
from ecborrow._data.formulas.roles import Role
from ecborrow._data.options.known import Known, stated
from ecborrow._data.sample.designs import shift_values
from ecborrow._data.sample.known_shifts import known_shift
from ecborrow._data.sample.validation import stacked_values
from ecborrow._data.study import Study
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import Expression
from ecborrow._formula.matrices import build_design
from ecborrow._formula.terms import RightSide
from ecborrow._formula.values import Columns
from ecborrow.errors import FitError

_MAX_STEPS = 60


def without_drift(study: Study, amount: float) -> Sample:
    """Suppose that the primary external outcomes are too high by `amount`.

    The concept shift is evaluated again, as it may use the outcome in any way.
    """
    sample, formulas = replace(study.sample, drift=amount), study.formulas
    if not (sample.concept_shift and amount) or not sample.family.is_linear:
        return sample
    if not formulas.left.has(Role.OUTCOME):  # each fit fills in outcome() itself
        return sample
    shift, value = formulas.shifts["concept_shift"], formulas.left.value
    y, name = sample.value.values, formulas.left.outcome_columns[0]

    if isinstance(shift, Known):
        if study.frame is None or not callable(stated(shift)[1]):
            return sample
        frame = study.frame.copy()
        at = [str(column) for column in frame.columns].index(name)
        frame.isetitem(at, _outcome_column_giving(study, y))
        known = known_shift(
            "concept_shift", shift, study.patients.columns, sample.places, frame
        )
        return replace(sample, concept_shift=known)

    using = set(filter(formulas.uses_outcome, shift.inputs))
    if not using:
        return sample
    if _is_last_column(value, shift, using):
        change = sample.padded(-amount * sample.places.external)
        assert isinstance(sample.concept_shift, Design)
        return replace(sample, concept_shift=sample.concept_shift.moved(-1, change))
    patients = study.patients
    if using != {value}:
        table = _with_outcome_column(study, _outcome_column_giving(study, y))
        patients = replace(patients, columns=table)
    primary = Evaluator(patients.columns, study.spec.functions)
    stacked = stacked_values(patients, study.validation, study.spec)
    values = shift_values(shift, formulas, stacked, sample.all_places, primary)
    if value in values:
        values[value] = np.r_[y, values[value][len(y) :]]
    design = build_design(shift, values, len(sample.all_places))
    return replace(sample, concept_shift=design)


def _is_last_column(value: Expression, side: RightSide, using: set[Expression]) -> bool:
    """Whether the outcome is a plain term and nothing more, as it usually is."""
    return using == {value} and [t for t in side.terms if value in t] == [(value,)]


def _with_outcome_column(study: Study, column: Floats) -> Columns:
    table = study.patients.columns
    return replace(
        table, by_name=table.by_name | {study.formulas.left.outcome_columns[0]: column}
    )


def _outcome_column_giving(study: Study, y: Floats) -> Floats:
    """Solve "left side = y" for the outcome's column, by Newton's method."""
    response, name = study.formulas.left.value, study.formulas.left.outcome_columns[0]
    if response.is_column:
        return y

    def excess(column: Floats) -> Floats:
        table = _with_outcome_column(study, column)
        return Evaluator(table, study.spec.functions)(response) - y

    column = study.patients.columns[name]
    tolerance = 1e-11 * np.abs(y).max()
    with np.errstate(all="ignore"):
        for _ in range(_MAX_STEPS if isinstance(column, np.ndarray) else 0):
            gap = excess(column)
            unsolved = ~(np.abs(gap) <= tolerance)
            if not unsolved.any():
                return column
            nudge = 1e-6 * (np.abs(column) + 1e-3 * np.abs(column).mean())
            step = np.where(unsolved, gap * nudge / (excess(column + nudge) - gap), 0)
            if not np.isfinite(step).all():
                break
            for _ in range(_MAX_STEPS):  # stay inside the domain of log, say
                if not (outside := ~np.isfinite(excess(column - step))).any():
                    break
                step[outside] /= 2
            column = column - step
    raise FitError(
        f"The concept shift uses '{name}', and no value of it moves the left side "
        f"'{response.text}' by this drift. Compute the left side as a column, and "
        "use that column in the concept shift."
    )
