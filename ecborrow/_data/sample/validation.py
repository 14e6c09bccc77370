"""A validation sample: a second frame, which serves only to fit the shifts."""

from typing import Any

import numpy as np

from ecborrow._core.sample import Validation
from ecborrow._data.checks.spelling import check_formula_labels
from ecborrow._data.columns.frame import Frame
from ecborrow._data.columns.types import stack
from ecborrow._data.formulas.left_side import ANALYSED_VALUE
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.formulas.roles import Role
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.arms import ArmLabels
from ecborrow._data.patients.reading import (
    Purpose,
    Reading,
    read_baseline,
    read_follow_up,
)
from ecborrow._data.patients.table import PatientTable
from ecborrow._data.sample.endpoint import read_endpoint
from ecborrow._data.subsets.selection import Selection, apply_subsets
from ecborrow._formula.evaluation import Evaluator
from ecborrow.errors import DataError, EcborrowError


def read_validation(
    data: Any,
    spec: Specification,
    formulas: Formulas,
    labels: ArmLabels,
    applied: Selection | None,
) -> Reading:
    _require_a_use(spec, formulas)
    rows = Frame(data, "validation data")
    rows, selection = apply_subsets(rows, spec, formulas.source, applied)
    cohort = read_baseline(rows, spec, formulas, selection, Purpose.VALIDATION)
    return read_follow_up(cohort, labels)


def _require_a_use(spec: Specification, formulas: Formulas) -> None:
    if spec.published is not None:
        raise EcborrowError(
            "A validation sample serves to fit shift formulas, and published studies "
            "have none. Remove validation=."
        )
    spec.endpoint.require_takes_validation(spec.arguments())
    if spec.sources == "separate":
        raise EcborrowError(
            "sources='separate' fits each source's shifts on the primary data. Remove "
            "validation=, or pool the sources."
        )
    if spec.borrows_score_only:
        raise EcborrowError(
            "With a score and no concept_shift, no shift is used, so a validation "
            "sample has no meaning. Remove validation=, or give a concept_shift."
        )
    if not formulas.fitted_shifts:
        raise EcborrowError(
            "A validation sample serves to fit a shift formula, and this model has "
            "none. Remove validation=, or give a shift as a formula."
        )


def validation_sample(
    patients: PatientTable, spec: Specification, formulas: Formulas, labels: ArmLabels
) -> Validation:
    """Hold its labels and its controls' outcomes to the rules of the primary data."""
    used = [v for side in formulas.fitted_shifts.values() for v in side.inputs]
    check_formula_labels(used, patients.columns, "validation data")
    left = formulas.left
    has_outcomes = left.has(Role.OUTCOME) or any(map(formulas.uses_outcome, used))
    if not has_outcomes or not set(left.columns) <= set(patients.rules):
        return Validation(patients.places)
    controls = np.flatnonzero(patients.places.untreated)
    values = Evaluator(patients.columns.take(controls), spec.functions)
    onsets = None if patients.onsets is None else patients.onsets[controls]
    try:
        endpoint = read_endpoint(
            spec, formulas, labels, values, patients.places[controls], onsets
        )
    except DataError as error:
        raise DataError(f"In the validation data: {error}") from None
    if ANALYSED_VALUE not in used:
        return Validation(patients.places)
    # No fit reads a treated row's value, so each may repeat a control's outcome.
    return Validation(
        patients.places, endpoint.take(patients.places.untreated.cumsum() - 1)
    )


def stacked_values(
    patients: PatientTable, validation: PatientTable | None, spec: Specification
) -> Evaluator:
    table = (
        patients.columns
        if validation is None
        else stack(patients.columns, validation.columns)
    )
    return Evaluator(table, spec.functions)
