"""The one door for input: a specification and frames in, a checked study out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.endpoints.complete import response_values, without_rounding_noise
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import FAMILIES
from ecborrow._core.sample import CONTROL, EXTERNAL, KnownShift, Sample
from ecborrow._data import levels, sizes
from ecborrow._data.arms import ArmLabels, assign_arms
from ecborrow._data.columns import stack
from ecborrow._data.designs import DesignStore, shift_values
from ecborrow._data.frames import Frame
from ecborrow._data.independence import repeated_rows
from ecborrow._data.known import known_shift, widened
from ecborrow._data.model_formulas import Formulas, resolve_formulas
from ecborrow._data.rows import Rows, primary_rows, validation_rows
from ecborrow._data.specification import Specification
from ecborrow._formula.evaluation import Evaluator
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError, EcborrowError


@dataclass(frozen=True)
class Study:
    """The core's `sample`, with the labels and rows that it came from.

    It shares no memory with the user's frames. `frame` is a copy of the rows in
    use, kept only where a known shift is a function. `cautions` are the warnings
    that the input has earned.
    """

    spec: Specification
    formulas: Formulas
    sample: Sample
    labels: ArmLabels
    rows: Rows
    validation: Rows | None
    index: pd.Index
    frame: pd.DataFrame | None
    cautions: tuple[str, ...]


def build_study(spec: Specification, data: Any, validation_data: Any = None) -> Study:
    frame = Frame(data, "data")
    formulas = resolve_formulas(spec, frame.names)
    arm, labels = assign_arms(frame, spec, formulas.source)
    rows = primary_rows(frame, arm, spec, formulas)
    sizes.require_rows_in_arms(rows.arm, labels)
    levels.check_compared_labels(
        (formulas.response, *formulas.inputs), rows.table, "data"
    )
    validation = None
    if validation_data is not None:
        validation = _read_validation(validation_data, spec, formulas, labels)

    cautions = [text for side in formulas.right_sides for text in side.cautions]
    if len(labels.external_sources) > 1:
        cautions.append(
            f"The sources {listing(labels.external_sources)} are not the trial, so "
            "their rows are analysed together as one external source."
        )
    values = stacked_values(rows, validation, spec)
    rows, validation, removal = _within_trial_levels(rows, validation, formulas, values)
    if removal:
        cautions.append(removal)
        values = stacked_values(rows, validation, spec)
    if validation is not None:
        sizes.require_validation_sources(validation.arm, formulas.source, removal)
        _check_validation_values(validation, spec, formulas)

    copy = widened(frame.data, rows.positions) if spec.known_functions else None
    sample = _sample(spec, formulas, labels, rows, validation, values, copy)
    if sample.has_validation:
        cautions += repeated_rows(values.table, sample.all_arms, len(sample.y))
    cautions += sizes.check_arm_sizes(sample, labels)
    cautions += sizes.check_strata(sample, spec.strata)
    index = frame.data.index.take(rows.positions)
    return Study(
        spec,
        formulas,
        sample,
        labels,
        rows,
        validation,
        index,
        copy,
        tuple(dict.fromkeys(cautions)),
    )


def stacked_values(
    rows: Rows, validation: Rows | None, spec: Specification
) -> Evaluator:
    table = rows.table if validation is None else stack(rows.table, validation.table)
    return Evaluator(table, spec.functions)


def _read_validation(
    data: Any, spec: Specification, formulas: Formulas, labels: ArmLabels
) -> Rows:
    if not formulas.fitted_shifts:
        raise EcborrowError(
            "A validation sample serves to fit a shift formula, and this model has "
            "none. Remove validation=, or give a shift as a formula."
        )
    frame = Frame(data, "validation data")
    arm, _ = assign_arms(frame, spec, formulas.source, labels)
    return validation_rows(frame, arm, spec, formulas)


def _check_validation_values(
    rows: Rows, spec: Specification, formulas: Formulas
) -> None:
    """Hold its labels and outcomes to the rules of the primary data."""
    used = [v for side in formulas.fitted_shifts.values() for v in side.inputs]
    levels.check_compared_labels(used, rows.table, "validation data")
    if set(formulas.response.columns) <= set(rows.table.columns):
        controls = rows.table.take(np.flatnonzero(rows.arm <= CONTROL))
        try:
            response_values(
                formulas.response, Evaluator(controls, spec.functions), spec.family
            )
        except DataError as error:
            raise DataError(f"In the validation data: {error}") from None


def _within_trial_levels(
    rows: Rows, validation: Rows | None, formulas: Formulas, values: Evaluator
) -> tuple[Rows, Rows | None, str]:
    """Remove the patients of a kind that the trial excluded, and say so."""
    n_primary = len(rows.arm)
    trial = np.zeros(values.table.n_rows, dtype=bool)
    trial[:n_primary] = rows.arm >= CONTROL
    levels.refuse_identifiers(formulas, values, trial)
    outside, found = levels.outside_trial(formulas, values, trial)
    if not found:
        return rows, validation, ""

    in_primary, in_validation = np.split(outside, [n_primary])
    removed = [counted(in_primary.sum(), "external row")] if in_primary.any() else []
    if removed and "covariate_shift" in formulas.known_shifts:
        raise DataError(
            f"No trial row has {found}, as {removed[0]} do. Remove those rows, and "
            "state the known covariate shift for the rows that remain."
        )
    if validation is not None and in_validation.any():
        removed.append(counted(in_validation.sum(), "validation row"))
        validation = validation.without(in_validation, "level")
    return (
        rows.without(in_primary, "level"),
        validation,
        f"Removed {' and '.join(removed)} with a level that no trial row has: {found}.",
    )


def _sample(
    spec: Specification,
    formulas: Formulas,
    labels: ArmLabels,
    rows: Rows,
    validation: Rows | None,
    stacked: Evaluator,
    frame: pd.DataFrame | None,
) -> Sample:
    primary = stacked if validation is None else Evaluator(rows.table, spec.functions)
    y = response_values(formulas.response, primary, spec.family)
    y = without_rounding_noise(y, rows.arm)
    all_arms = rows.arm
    store = DesignStore(len(y))
    shifts: dict[str, Design | KnownShift] = {}

    if (rows.arm == EXTERNAL).any():
        if validation is not None:
            all_arms = np.concatenate([rows.arm, validation.arm])
        shift_store = store if validation is None else DesignStore(len(all_arms))
        shifts |= _fitted_shifts(formulas, stacked, all_arms, y, shift_store)
        for name, known in formulas.known_shifts.items():
            shifts[name] = known_shift(name, known, rows.table, rows.arm, frame)

    values = {
        variable: primary.finite(variable) for variable in formulas.outcome.inputs
    }
    return Sample(
        y,
        all_arms,
        labels.treated,
        FAMILIES[spec.family],
        store.design(formulas.outcome, values),
        shifts.get("covariate_shift"),
        shifts.get("concept_shift"),
        bool(spec.recalibrate),
        rows.strata,
    )


def _fitted_shifts(
    formulas: Formulas,
    stacked: Evaluator,
    all_arms: Ints,
    y: Floats,
    store: DesignStore,
) -> dict[str, Design]:
    designs = {}
    # The concept shift first: it is usually the widest, and the others a part of it.
    for name, side in reversed(formulas.fitted_shifts.items()):
        values = shift_values(side, formulas, stacked, all_arms, y)
        if len(all_arms) > len(y):
            levels.require_validation_levels(name, values, all_arms, len(y))
        designs[name] = store.design(side, values)
    return designs
