"""A validation sample: a second frame, which serves only to fit the shifts."""

from typing import Any

import numpy as np

from ecborrow._core.sample import Validation
from ecborrow._data.checks import levels
from ecborrow._data.checks.likely_mistakes import carried_forward
from ecborrow._data.columns.frame import Frame
from ecborrow._data.columns.types import stack
from ecborrow._data.formulas.left_side import ANALYSED_VALUE
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.arms import ArmLabels, assign_arms
from ecborrow._data.patients.identifiers import check_one_row_each
from ecborrow._data.patients.long_form import validation_by_patient
from ecborrow._data.patients.rows import Rows, validation_rows
from ecborrow._data.sample.endpoint import read_endpoint
from ecborrow._data.subsets.selection import Selection, apply_subsets
from ecborrow._formula.evaluation import Evaluator
from ecborrow._shared.caution import Caution
from ecborrow.errors import DataError, EcborrowError


def read_validation(
    data: Any,
    spec: Specification,
    formulas: Formulas,
    labels: ArmLabels,
    made: Selection | None,
) -> tuple[Rows, list[Caution]]:
    _require_a_use(spec, formulas)
    frame, selection = apply_subsets(
        Frame(data, "validation data"), spec, formulas.source, made
    )
    cautions, patient = [*selection.cautions, *carried_forward(frame)], None
    if spec.visit is not None:
        frame, patient = validation_by_patient(frame, spec, formulas)
    places, _ = assign_arms(frame, spec, formulas.source, labels)
    cautions += check_one_row_each(frame, places, spec.id, formulas.source)
    rows = validation_rows(frame, places, spec, formulas)
    return rows.traced(selection, places, patient), cautions


def _require_a_use(spec: Specification, formulas: Formulas) -> None:
    if not formulas.left.kind.takes_validation:
        raise EcborrowError(
            f"measure={spec.measure!r} takes no validation sample, as its values rest "
            "on the trial's own arms. Remove validation=, or use another measure."
        )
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
    rows: Rows, spec: Specification, formulas: Formulas, labels: ArmLabels
) -> Validation:
    """Hold its labels and its controls' outcomes to the rules of the primary data."""
    used = [v for side in formulas.fitted_shifts.values() for v in side.inputs]
    levels.check_compared_labels(used, rows.table, "validation data")
    if not any(map(formulas.uses_outcome, used)) and not formulas.left.kind.is_observed:
        return Validation(rows.places)
    if not set(formulas.left.columns) <= set(rows.table.columns):
        return Validation(rows.places)
    controls = np.flatnonzero(rows.places.untreated)
    values = Evaluator(rows.table.take(controls), spec.functions)
    try:
        endpoint = read_endpoint(spec, formulas, labels, values, rows.places[controls])
    except DataError as error:
        raise DataError(f"In the validation data: {error}") from None
    if ANALYSED_VALUE not in used:
        return Validation(rows.places)
    # No fit reads a treated row's value, so each may repeat a control's outcome.
    return Validation(rows.places, endpoint.take(rows.places.untreated.cumsum() - 1))


def stacked_values(
    rows: Rows, validation: Rows | None, spec: Specification
) -> Evaluator:
    table = rows.table if validation is None else stack(rows.table, validation.table)
    return Evaluator(table, spec.functions)
