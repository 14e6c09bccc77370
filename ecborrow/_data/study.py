"""The one door for input: a specification and frames in, a checked study out."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Mask
from ecborrow._core.endpoints.base import Endpoint, Group
from ecborrow._core.glm.design import Design
from ecborrow._core.sample import Sample, Validation
from ecborrow._data import allocation, levels, oversights, sizes
from ecborrow._data.arms import ArmLabels, assign_arms
from ecborrow._data.carried_forward import carried_forward
from ecborrow._data.column_labels import column_labels
from ecborrow._data.columns import is_missing, stack, typed
from ecborrow._data.copies import check_copies
from ecborrow._data.designs import DesignStore, shift_values
from ecborrow._data.frames import Frame
from ecborrow._data.independence import repeated_rows
from ecborrow._data.known import known_shift, widened
from ecborrow._data.left_side import ANALYSED_VALUE
from ecborrow._data.long_form import by_patient, validation_by_patient
from ecborrow._data.model_formulas import Formulas, resolve_formulas
from ecborrow._data.outcomes import named_groups, read_endpoint
from ecborrow._data.patients import anonymous_note, check_one_row_each
from ecborrow._data.rows import Rows, primary_rows, validation_rows
from ecborrow._data.score import with_score
from ecborrow._data.selection import Selection, select
from ecborrow._data.specification import Specification
from ecborrow._formula.evaluation import Evaluator
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError, EcborrowError


@dataclass(frozen=True)
class Study:
    """The core's `sample`, with the labels and rows that it came from.

    It shares no memory with the user's frames. `frame` is a copy of the rows in
    use, kept only where a known shift is a function. `cautions` are the warnings
    that the input has earned, and `notes` what is only worth knowing. `filled_in`
    marks the gaps of each covariate that was imputed; index it by `rows.positions`.
    """

    spec: Specification
    formulas: Formulas
    sample: Sample
    labels: ArmLabels
    rows: Rows
    validation: Rows | None
    index: pd.Index
    frame: pd.DataFrame | None
    cautions: tuple[Caution, ...]
    notes: tuple[str, ...] = ()
    column_labels: dict[str, str] = field(default_factory=dict)
    filled_in: dict[str, Mask] = field(default_factory=dict)

    @property
    def groups(self) -> list[Group]:
        return named_groups(self.sample.places, self.labels)

    def only(self, source: int, sample: Sample) -> "Study":
        """The trial with one of several sources, whose `sample` a fit has made."""
        kept = np.isin(np.arange(len(self.index)), self.sample.rows_with(source))
        rows = self.rows.without(~kept, "source")
        return replace(self, sample=sample, rows=rows, index=self.index[kept])

    def require_external_rows(self, what: str) -> None:
        if self.sample.places.trial.all():
            raise EcborrowError(
                f"There are no external rows, so there is no {what} to show. Add them "
                "to the data, and name the source column."
            )


def build_study(
    spec: Specification,
    data: Any,
    validation_data: Any = None,
    selections: tuple[Selection | None, Selection | None] = (None, None),
    *,
    centred: bool = True,
) -> Study:
    """`selections` are for frames that the subsets have already cut, as files are.

    `end_to_end.py` passes many replicates as one frame, and centres each itself. A
    check that such a frame can pass while one replicate fails needs a screen there.
    """
    frame = Frame(data, "data")
    formulas = resolve_formulas(spec, frame.names)
    frame, selection = _selected(frame, spec, formulas, selections[0])
    cautions, patient = [*selection.cautions, *carried_forward(frame)], None
    described = column_labels(frame)
    if spec.visit is not None:
        frame, formulas, patient = by_patient(frame, spec, formulas)
    places, labels = assign_arms(frame, spec, formulas.source)
    cautions += check_one_row_each(frame, places, spec.id, formulas.source)
    rows = primary_rows(frame, places, spec, formulas)
    rows = rows.traced(selection, places, patient)
    sizes.require_rows_in_arms(rows.places, labels)
    cautions += oversights.check_external_losses(frame, rows)
    cautions += oversights.check_censoring(frame, rows, formulas)
    cautions += oversights.check_offset(formulas)
    levels.check_compared_labels(formulas.expressions, rows.table, "data")
    validation = None
    if validation_data is not None:
        validation, earned = _read_validation(
            validation_data, spec, formulas, labels, selections[1]
        )
        cautions += earned

    cautions += [
        found
        for side in (*formulas.right_sides, *formulas.external.values())
        for found in side.cautions
    ]
    if (
        len(labels.external_sources) > 1
        and spec.sources == "pooled"
        and not spec.borrows_score_only
    ):
        text = (
            f"The sources {listing(labels.external_sources)} are not the trial, so "
            "their rows are analysed together as one external source, and a drift in "
            "one spoils all. To weigh each by itself, use sources='separate'."
        )
        cautions.append(Caution("sources_pooled", text))
    values = stacked_values(rows, validation, spec)
    rows, validation, removal = _within_trial_levels(rows, validation, formulas, values)
    if removal:
        cautions.append(removal)
        values = stacked_values(rows, validation, spec)
    if validation is not None:
        sizes.require_validation_sources(
            validation.places, formulas.source, str(removal or "")
        )

    copy = widened(frame.data, rows.positions) if spec.known_functions else None
    sample = _sample(spec, formulas, labels, rows, validation, values, copy, centred)
    sample, unused = with_score(
        sample,
        spec,
        formulas,
        values if validation is None else Evaluator(rows.table, spec.functions),
    )
    cautions += unused
    if sample.validation:
        cautions += repeated_rows(values.table, sample.all_places, len(rows.places))
    earned, notes = design_cautions(sample, labels, formulas, spec)
    cautions += earned
    cautions += check_copies(frame, rows, formulas, spec.id)
    notes += anonymous_note(frame, places, spec.id)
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
        notes=tuple(notes),
        column_labels=described,
        filled_in={
            name: is_missing(typed(frame[name], name, declared_factor=True))
            for name in rows.filled
        },
    )


def design_cautions(
    sample: Sample, labels: ArmLabels, formulas: Formulas, spec: Specification
) -> tuple[list[Caution], list[str]]:
    """Of the arms' sizes, outcomes and allocation; and any notes."""
    cautions = sizes.check_arm_sizes(sample, labels)
    cautions += sample.endpoint.cautions(named_groups(sample.places, labels))
    one_arm = sizes.check_strata(sample, spec.strata)
    ratios, notes = allocation.check_ratios(sample, formulas, spec.strata)
    return [*cautions, *(one_arm or ratios), *allocation.check_balance(sample)], notes


def stacked_values(
    rows: Rows, validation: Rows | None, spec: Specification
) -> Evaluator:
    table = rows.table if validation is None else stack(rows.table, validation.table)
    return Evaluator(table, spec.functions)


def _selected(
    frame: Frame, spec: Specification, formulas: Formulas, made: Selection | None
) -> tuple[Frame, Selection]:
    selection = made or select(frame, spec, formulas.source)
    return frame if made else selection.of(frame), selection


def _read_validation(
    data: Any,
    spec: Specification,
    formulas: Formulas,
    labels: ArmLabels,
    made: Selection | None,
) -> tuple[Rows, list[Caution]]:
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
    frame, selection = _selected(Frame(data, "validation data"), spec, formulas, made)
    cautions, patient = [*selection.cautions, *carried_forward(frame)], None
    if spec.visit is not None:
        frame, patient = validation_by_patient(frame, spec, formulas)
    places, _ = assign_arms(frame, spec, formulas.source, labels)
    cautions += check_one_row_each(frame, places, spec.id, formulas.source)
    rows = validation_rows(frame, places, spec, formulas)
    return rows.traced(selection, places, patient), cautions


def _validation(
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


def _within_trial_levels(
    rows: Rows, validation: Rows | None, formulas: Formulas, values: Evaluator
) -> tuple[Rows, Rows | None, Caution | None]:
    """Remove the patients of a kind that the trial excluded, and say so."""
    n_primary = len(rows.places)
    trial = np.zeros(values.table.n_rows, dtype=bool)
    trial[:n_primary] = rows.places.trial
    levels.refuse_identifiers(formulas, values, trial)
    outside, found = levels.outside_trial(formulas, values, trial)
    if not found:
        return rows, validation, None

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
    text = (
        f"Removed {' and '.join(removed)} with a level that no trial row has: {found}."
    )
    return (
        rows.without(in_primary, "level"),
        validation,
        Caution("level_removed", text, found),
    )


def _sample(
    spec: Specification,
    formulas: Formulas,
    labels: ArmLabels,
    rows: Rows,
    validation: Rows | None,
    stacked: Evaluator,
    frame: pd.DataFrame | None,
    centred: bool,
) -> Sample:
    later = validation and _validation(validation, spec, formulas, labels)
    primary = stacked if validation is None else Evaluator(rows.table, spec.functions)
    store = DesignStore(len(rows.places), centred)
    shifts: dict[str, Any] = {}

    def outcome() -> Design:
        inputs = formulas.outcome.inputs
        return store.design(formulas.outcome, {v: primary.finite(v) for v in inputs})

    def read() -> Endpoint:
        return read_endpoint(spec, formulas, labels, primary, rows.places, outcome)

    # An observed outcome is checked before a shift uses it. Any other is read last,
    # when the outcome model's design can share a shift's memory.
    endpoint = read() if formulas.left.kind.is_observed else None
    if rows.places.external.any():
        places = rows.places.followed_by(later.places) if later else rows.places
        shift_store = DesignStore(len(places), centred) if later else store
        # The concept shift first: it is usually the widest, and the others part of it.
        for name, side in reversed(formulas.fitted_shifts.items()):
            values = shift_values(side, formulas, stacked, places, primary)
            if later:
                levels.require_validation_levels(name, values, places, len(rows.places))
            shifts[name] = shift_store.design(side, values)
            if ANALYSED_VALUE in values:
                shifts["value_column"] = len(shifts[name].names) - 1
        for name, known in formulas.known_shifts.items():
            shifts[name] = known_shift(name, known, rows.table, rows.places, frame)
        shifts["validation"] = later

    return Sample(
        endpoint or read(),
        rows.places,
        labels.treated,
        outcome(),
        recalibrate=bool(spec.recalibrate),
        strata=rows.strata,
        **shifts,
    )
