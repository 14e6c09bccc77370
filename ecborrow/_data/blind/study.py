"""Read every patient at baseline, and the external patients' follow-up too."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Mask
from ecborrow._core.endpoints.complete import Complete
from ecborrow._core.endpoints.observed import Part
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import GAUSSIAN
from ecborrow._core.places import EXTERNAL
from ecborrow._core.sample import KnownShift, Sample
from ecborrow._data.blind.plan import BlindPlan, blind_plan
from ecborrow._data.checks.levels import within_trial_levels
from ecborrow._data.checks.likely_mistakes import check_censoring, check_event_coding
from ecborrow._data.checks.spelling import check_formula_labels
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.formulas.roles import Role
from ecborrow._data.options.known import Known
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.arms import assign_sources
from ecborrow._data.patients.identifiers import check_one_row_each
from ecborrow._data.patients.outcomes import observed_parts
from ecborrow._data.patients.reading import (
    Cohort,
    Purpose,
    read_baseline,
    read_follow_up,
)
from ecborrow._data.patients.table import PatientTable
from ecborrow._data.sample.designs import design_of
from ecborrow._data.sample.known_shifts import known_shift, widened
from ecborrow._data.subsets.selection import Selection, apply_subsets
from ecborrow._formula.evaluation import Evaluator
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import listing
from ecborrow.errors import DataError


class ExternalOutcomes(NamedTuple):
    """The left side's `parts`, for the external patients who are kept, in order."""

    left: LeftSide
    parts: tuple[Part, ...]


@dataclass(frozen=True)
class BlindStudy:
    """`everyone` is `patients` before any was dropped, and `blanks` marks theirs.

    `sample` serves to fit the covariate shift, and its outcomes are all 0. `outcomes`
    is None if the external patients lack columns that it needs, the `unrecorded`.
    `validation` is there so that this can stand in for a `Study`.
    """

    spec: Specification
    formulas: Formulas
    everyone: PatientTable
    blanks: dict[str, Mask]
    patients: PatientTable
    external_sources: tuple[str, ...]
    sample: Sample
    outcomes: ExternalOutcomes | None
    unrecorded: list[str]
    cautions: list[Caution]
    validation: None = None


def read_blind(
    spec: Specification, data: Any, selection: Selection | None = None
) -> BlindStudy:
    """A `selection` is for a frame that `blind_plan`'s conditions have already cut."""
    rows = Frame(data, "data")
    plan = blind_plan(spec, rows.names)
    spec, formulas = plan.spec, plan.formulas
    rows, selection = apply_subsets(
        _blinded(rows, plan), spec, formulas.source, selection
    )
    cohort = read_baseline(rows, spec, formulas, selection, Purpose.BLIND)
    everyone, frame = cohort.patients, cohort.frame
    cautions = [*plan.cautions, *selection.cautions, *_check_external_arms(cohort)]
    cautions += check_one_row_each(frame, everyone.places, spec.id, formulas.source)

    blanks = _needed_blanks(cohort)
    patients = _with_both_sources(cohort.complete(), blanks)
    outcomes, keys = None, np.flatnonzero(everyone.places.external)
    unrecorded = _unrecorded(cohort)
    if not unrecorded:
        left, external, of_follow_up = _external_follow_up(cohort)
        cautions += of_follow_up
        keys = keys[external.keys]
        lost = patients.places.external & ~np.isin(patients.keys, keys)
        patients = _with_both_sources(patients.without(lost, "outcome"))
    check_formula_labels(formulas.baseline_inputs, patients.columns, "data")
    values = Evaluator(patients.columns, spec.functions)
    patients, _, removal = within_trial_levels(patients, None, formulas, values)
    patients = _with_both_sources(patients)
    if not unrecorded:
        kept = external.columns.take(np.flatnonzero(np.isin(keys, patients.keys)))
        parts = observed_parts(left, Evaluator(kept, spec.functions))
        outcomes = ExternalOutcomes(left, parts)
    return BlindStudy(
        spec=spec,
        formulas=formulas,
        everyone=everyone,
        blanks=blanks,
        patients=patients,
        external_sources=cohort.external_sources,
        sample=_sample(cohort, patients),
        outcomes=outcomes,
        unrecorded=unrecorded,
        cautions=[*cautions, *formulas.cautions, *filter(None, [removal])],
    )


def _blinded(rows: Frame, plan: BlindPlan) -> Frame:
    """A copy in which only the external rows have the hidden columns' values.

    All else reads this copy, so no later step can see a trial patient's.
    """
    source = assign_sources(rows, plan.spec, plan.formulas.source)[0]
    external, hidden = np.flatnonzero(source >= EXTERNAL), {}
    for name in plan.hidden:
        known = rows[name].take(external) if name in rows.names else pd.Series()
        known = known.set_axis(external[: len(known)]).infer_objects()
        is_visit = name == plan.spec.visit and not getattr(
            known.dtype, "ordered", False
        )
        if (name in plan.numeric or is_visit) and known.dtype.kind == "O":
            with suppress(ValueError, TypeError):  # a word in the trial made all text
                known = pd.to_numeric(known.astype(object).map(_truth_as_number))
        hidden[name] = known.reindex(range(len(rows))).array
    data = rows.data.set_axis(rows.names, axis=1)
    data = data.drop(columns=list(hidden), errors="ignore").reset_index(drop=True)
    return Frame(data.assign(**hidden), rows.title)


def _truth_as_number(cell: Any) -> Any:
    return {"true": 1, "false": 0}.get(str(cell).casefold(), cell)


def _with_both_sources(
    patients: PatientTable, gaps: Collection[str] = ()
) -> PatientTable:
    places = patients.places
    for rows, name in ((places.trial, "trial"), (places.external, "external")):
        if not rows.any():
            raise DataError(
                f"No {name} patient is left to compare. Check the source column, and "
                f"{listing(gaps) or 'the covariates and outcomes'} for missing values."
            )
    return patients


def _is_external(cohort: Cohort) -> Mask:
    """For each of the user's rows."""
    external = cohort.patients.places.external
    return external if cohort.long is None else external[cohort.long.patient]


def _check_external_arms(cohort: Cohort) -> list[Caution]:
    """Without the trial's labels, only 0 and 1 say for sure who was treated."""
    spec = cohort.spec
    arms = cohort.rows.encoded(spec.treatment)[1]
    if not (others := [name for name in arms if name != spec.control_label]):
        return []
    start = f"Some external rows have {listing(others)} in '{spec.treatment}'"
    cure = "Leave the treated out with external_subset."
    if spec.control is None and "1" in others:
        raise DataError(f"{start}, and external rows must be untreated. {cure}")
    text = f"{start}, and all were counted as untreated. {cure}"
    return [Caution("external_arms", text)]


def _unrecorded(cohort: Cohort) -> list[str]:
    left, rows = cohort.formulas.left, cohort.rows.take(_is_external(cohort))
    needed = [*left.follow_up_columns, *filter(None, [cohort.spec.visit])]
    absent = [name for name in needed if rows.is_blank(name)]
    # A source need not record every visit.
    has_visits = left.has(Role.VISIT) and len(left.parts) > 1
    return [] if has_visits and absent != needed else absent


def _external_follow_up(cohort: Cohort) -> tuple[LeftSide, PatientTable, list[Caution]]:
    """Read as a registry is, so that it loses the patients whom the fit would."""
    spec = replace(cohort.spec, strata=())
    rows = Frame(cohort.rows.take(_is_external(cohort)).data, "external data")
    patients, frame, formulas, _, cautions = read_follow_up(
        read_baseline(rows, spec, cohort.formulas, Selection(), Purpose.REGISTRY)
    )
    cautions += check_censoring(frame, patients, formulas.left)
    cautions += check_event_coding(frame, patients, formulas.left, spec)
    # Repeated patients were looked for in both sources.
    return formulas.left, patients, [c for c in cautions if c.code != "patients_repeat"]


def _needed_blanks(cohort: Cohort) -> dict[str, Mask]:
    patients = cohort.patients
    blanks = {
        name: rows & patients.places.trial for name, rows in cohort.blank_strata.items()
    }
    for name, rows in patients.blanks.items():
        blanks[name] = rows & patients.rules[name].needed_by.among(patients.places)
    return {name: rows for name, rows in blanks.items() if rows.any()}


def _sample(cohort: Cohort, patients: PatientTable) -> Sample:
    given, size = cohort.formulas.shifts["covariate_shift"], len(patients)
    shift: Design | KnownShift
    if isinstance(given, Known):
        frame = widened(cohort.frame.data, patients.keys)
        shift = known_shift(
            "covariate_shift", given, patients.columns, patients.places, frame
        )
    else:
        shift = design_of(given, Evaluator(patients.columns, cohort.spec.functions))
    nothing = Complete("", GAUSSIAN, np.zeros(size))
    return Sample(nothing, patients.places, (), Design.intercept_only(size), shift)
