"""Build a checked study from a specification and frames. All input passes here."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints
from ecborrow._core.endpoints.observed import Group
from ecborrow._core.sample import Sample
from ecborrow._data.checks import allocation, levels, likely_mistakes, sizes
from ecborrow._data.checks.copies import check_copies, repeated_rows
from ecborrow._data.checks.derived_rows import check_derived_rows
from ecborrow._data.checks.spelling import check_formula_labels
from ecborrow._data.columns.frame import Frame
from ecborrow._data.columns.labels import column_labels
from ecborrow._data.formulas.resolved import Formulas, resolve_formulas
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.arms import ArmLabels
from ecborrow._data.patients.identifiers import anonymous_note
from ecborrow._data.patients.reading import Cohort, read_baseline, read_follow_up
from ecborrow._data.patients.table import PatientTable
from ecborrow._data.sample.building import build_sample
from ecborrow._data.sample.endpoint import named_groups
from ecborrow._data.sample.known_shifts import widened
from ecborrow._data.sample.score import with_score
from ecborrow._data.sample.validation import read_validation, stacked_values
from ecborrow._data.subsets.selection import Selection, apply_subsets
from ecborrow._formula.evaluation import Evaluator
from ecborrow._shared.calls import warn
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import listing
from ecborrow.errors import EcborrowError


@dataclass(frozen=True)
class Study:
    """The core's `sample`, with the labels and patients that it came from.

    It shares no memory with the user's frames. `frame` is a copy of the rows in use,
    kept only where a known shift is a function. `cautions` are the warnings about the
    input, and `notes` what is only worth knowing. `column_labels` are for a reader, by
    "column" or "column:level", and so is `time_unit`.
    """

    spec: Specification
    formulas: Formulas
    sample: Sample
    labels: ArmLabels
    patients: PatientTable
    validation: PatientTable | None
    index: pd.Index
    frame: pd.DataFrame | None
    cautions: tuple[Caution, ...]
    notes: tuple[str, ...] = ()
    column_labels: dict[str, str] = field(default_factory=dict)
    time_unit: str = ""

    @property
    def groups(self) -> list[Group]:
        return named_groups(self.sample.places, self.labels)

    def only(self, rows: Ints, sample: Sample) -> "Study":
        """The trial with one of several sources, whose `sample` a fit has made."""
        kept = np.isin(np.arange(len(self.index)), rows)
        patients = self.patients.without(~kept, "source")
        return replace(self, sample=sample, patients=patients, index=self.index[kept])


def build_study(
    spec: Specification,
    data: Any,
    validation_data: Any = None,
    selections: tuple[Selection | None, Selection | None] = (None, None),
    *,
    centred: bool = True,
) -> Study:
    """`selections` are for frames that the subsets have already cut, as files are.

    `stacked_frames.py` passes many replicates as one frame, and centres each itself. A
    check that such a frame can pass while one replicate fails needs a screen there.
    """
    rows = Frame(data, "data")
    formulas = resolve_formulas(spec, rows.names)
    rows, selection = apply_subsets(rows, spec, formulas.source, selections[0])
    try:
        cohort = read_baseline(rows, spec, formulas, selection)
        return _study_of(cohort, validation_data, selections[1], centred)
    except EcborrowError:
        warn(check_derived_rows(rows))  # they may be the cause, as by repeating a visit
        raise


def _study_of(
    cohort: Cohort, validation_data: Any, selection: Selection | None, centred: bool
) -> Study:
    """`selection` is the validation sample's."""
    spec, rows = cohort.spec, cohort.rows
    patients, frame, formulas, labels, cautions = read_follow_up(cohort)
    sizes.refuse_oversized(len(patients), labels, spec)
    sizes.require_rows_in_arms(patients.places, labels)
    if spec.published is not None:
        likely_mistakes.refuse_external_rows(frame, patients, formulas)
    cautions += likely_mistakes.check_censoring(frame, patients, formulas.left)
    cautions += likely_mistakes.check_event_coding(frame, patients, formulas.left, spec)
    cautions += likely_mistakes.check_assumed_baselines(formulas)
    cautions += likely_mistakes.check_offset(formulas.left)
    check_formula_labels(formulas.expressions, patients.columns, "data")
    validation = None
    if validation_data is not None:
        reading = read_validation(validation_data, spec, formulas, labels, selection)
        validation = reading.patients
        cautions += reading.cautions

    cautions += formulas.cautions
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
    values = stacked_values(patients, validation, spec)
    patients, validation, removal = levels.within_trial_levels(
        patients, validation, formulas, values
    )
    if removal:
        cautions.append(removal)
        values = stacked_values(patients, validation, spec)
    if validation is not None:
        sizes.require_validation_sources(
            validation.places, formulas.source, str(removal or "")
        )

    copy = widened(frame.data, patients.keys) if spec.known_functions else None
    sample = build_sample(
        spec, formulas, labels, patients, validation, values, copy, centred
    )
    sample, unused = with_score(
        sample,
        spec,
        formulas,
        values if validation is None else Evaluator(patients.columns, spec.functions),
    )
    cautions += unused
    if sample.validation:
        cautions += repeated_rows(values.table, sample.all_places, len(patients))
    of_design, notes = design_cautions(sample, labels, formulas, spec)
    cautions += of_design
    cautions += check_copies(frame, patients, formulas, spec.id)
    notes += anonymous_note(frame, cohort.patients.places, spec.id)
    index = frame.data.index
    return Study(
        spec=spec,
        formulas=formulas,
        sample=sample,
        labels=labels,
        patients=patients,
        validation=validation,
        index=index.take(patients.keys) if patients.excluded else index,
        frame=copy,
        cautions=tuple(dict.fromkeys(cautions)),
        notes=tuple(notes),
        column_labels=column_labels(rows),
    )


def design_cautions(
    sample: Sample, labels: ArmLabels, formulas: Formulas, spec: Specification
) -> tuple[list[Caution], list[str]]:
    """Of the arms' sizes, outcomes and allocation; and any notes."""
    cautions = outcome_cautions(sample, labels, named_groups(sample.places, labels))
    of_allocation, notes = allocation_cautions(sample, formulas, spec)
    return [*cautions, *of_allocation], notes


def outcome_cautions(
    sample: Sample, labels: ArmLabels, groups: list[Group]
) -> list[Caution]:
    of_sizes = sizes.check_arm_sizes(sample, labels)
    return [*of_sizes, *sample.endpoint.words.cautions(groups)]


def allocation_cautions(
    sample: Sample, formulas: Formulas, spec: Specification
) -> tuple[list[Caution], list[str]]:
    """No outcome moves these."""
    one_arm = sizes.check_strata(sample, spec.strata)
    ratios, notes = allocation.check_ratios(sample, formulas, spec.strata)
    return [*(one_arm or ratios), *allocation.check_balance(sample)], notes
