"""Read a frame into the table of patients, in two stages.

`read_baseline` reads no arm and no outcome, and `read_follow_up` adds both.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints, Mask, every
from ecborrow._core.places import EXTERNAL
from ecborrow._data.checks.derived_rows import check_derived_rows
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.left_side import ANALYSED_VALUE
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients import blanks, flags, outcomes
from ecborrow._data.patients.arms import (
    ArmLabels,
    assign_arms,
    assign_sources,
    blinded_places,
)
from ecborrow._data.patients.column_rules import ColumnRule, column_rules
from ecborrow._data.patients.identifiers import check_one_row_each
from ecborrow._data.patients.long_form import LongRows
from ecborrow._data.patients.onsets import read_onsets
from ecborrow._data.patients.replaced_outcomes import without_replaced_outcomes
from ecborrow._data.patients.table import Identities, PatientTable
from ecborrow._data.subsets.selection import Selection
from ecborrow._formula.expression import columns_of
from ecborrow._formula.values import Columns, is_missing
from ecborrow._shared.caution import Caution


class Purpose(Enum):
    ANALYSIS = auto()
    VALIDATION = auto()
    REGISTRY = auto()  # every row is an external control
    BLIND = auto()  # only the first stage is read


@dataclass(frozen=True)
class Cohort:
    """Every patient that the subsets kept, at baseline, with the trial's arms blinded.

    `rows` is the user's frame, and `frame` has a row for each patient.
    """

    spec: Specification
    formulas: Formulas
    purpose: Purpose
    rows: Frame
    long: LongRows | None
    frame: Frame
    patients: PatientTable
    external_sources: tuple[str, ...]
    blank_strata: dict[str, Mask]

    def complete(self) -> PatientTable:
        """Without the patients whose blanks exclude them."""
        return blanks.complete_patients(
            self.patients, self.blank_strata, self.spec, self.formulas, self.frame.title
        )


class Reading(NamedTuple):
    """`frame` is indexed by the patients' keys. `formulas` know the visits."""

    patients: PatientTable
    frame: Frame
    formulas: Formulas
    labels: ArmLabels
    cautions: list[Caution]


def read_baseline(
    rows: Frame,
    spec: Specification,
    formulas: Formulas,
    selection: Selection,
    purpose: Purpose = Purpose.ANALYSIS,
) -> Cohort:
    """`rows` are those that `selection` kept."""
    is_validation = purpose is Purpose.VALIDATION
    rules = column_rules(spec, formulas, of_validation=is_validation)
    rules = {name: rule for name, rule in rules.items() if rule.is_blind}
    frame, long = rows, None
    if spec.visit is not None:
        long = LongRows(rows, spec, formulas.source)
        if _reads_outcomes(purpose, formulas):
            long.check_visits()
        frame = long.settled(rows.take(long.first), (*spec.strata, *rules))

    external_sources: tuple[str, ...] = ()
    if purpose is Purpose.REGISTRY:
        source = np.full(len(frame), EXTERNAL)
    else:
        source, external_sources = assign_sources(frame, spec, formulas.source)
    places = blinded_places(source)
    columns, blank_cells = _read_columns(frame, rules)
    filled = blanks.fill_trial_covariates(
        columns, rules, blank_cells, places.trial, formulas, frame.title
    )
    strata, blank_strata = _read_strata(frame, () if is_validation else spec.strata)
    patients = PatientTable(
        keys=np.arange(len(frame)),
        places=places,
        strata=strata,
        columns=columns,
        rules=rules,
        blanks=blank_cells,
        filled=filled,
        selection=selection,
        identities=Identities(
            frame.data.index,
            _copied(frame, spec.id),
            _copied(frame, formulas.source if len(external_sources) > 1 else None),
        ),
    )
    return Cohort(
        spec=spec,
        formulas=formulas,
        purpose=purpose,
        rows=rows,
        long=long,
        frame=frame,
        patients=patients,
        external_sources=external_sources,
        blank_strata=blank_strata,
    )


def read_follow_up(cohort: Cohort, labels: ArmLabels | None = None) -> Reading:
    """A validation sample is read with the `labels` of the primary data."""
    spec, purpose = cohort.spec, cohort.purpose
    cautions = [*cohort.patients.selection.cautions, *check_derived_rows(cohort.rows)]
    in_shifts = any(map(cohort.formulas.uses_outcome, cohort.formulas.inputs))
    if purpose is not Purpose.VALIDATION or in_shifts:
        flags.refuse_blank_flags(cohort.rows, cohort.formulas)
    has_events = spec.intercurrent and _reads_outcomes(purpose, cohort.formulas)
    may_end_early = purpose is Purpose.REGISTRY and cohort.long is not None
    if has_events:
        cohort = _without_replaced_outcomes(cohort, may_end_early)
    if cohort.long is not None:
        cohort, about_visits = _with_visits(cohort, cohort.long)
        if purpose is Purpose.ANALYSIS:
            cautions += about_visits
    frame, formulas, baseline = cohort.frame, cohort.formulas, cohort.patients

    if purpose is Purpose.REGISTRY:
        places, labels = baseline.places, ArmLabels(spec.control_label, (), (), ())
    else:
        places, labels = assign_arms(
            frame, spec, baseline.places, cohort.external_sources, labels
        )
    cautions += check_one_row_each(frame, places, spec.id, formulas.source)

    rules = column_rules(spec, formulas, of_validation=purpose is Purpose.VALIDATION)
    unread = {name: rule for name, rule in rules.items() if name not in baseline.rules}
    later, blank_cells = _read_columns(frame, unread)
    both = baseline.columns.by_name | later.by_name
    everyone = replace(
        baseline,
        places=places,
        columns=Columns(
            {name: both[name] for name in rules},
            len(frame),
            baseline.columns.finite | later.finite,
        ),
        rules=rules,
        blanks=baseline.blanks | blank_cells,
        visit_rows=None if cohort.long is None else places[cohort.long.patient],
    )
    if has_events:
        onsets, of_events = read_onsets(
            cohort.rows, cohort.long, formulas, spec, may_end_early=may_end_early
        )
        everyone, cautions = replace(everyone, onsets=onsets), cautions + of_events
    everyone = outcomes.with_unfilled_baselines(everyone, formulas)
    everyone = outcomes.without_unused_blanks(everyone, formulas.left, spec)
    patients = replace(cohort, patients=everyone).complete()
    if purpose is Purpose.ANALYSIS and patients.excluded:
        cautions += blanks.check_external_losses(everyone, patients)
        cautions += outcomes.check_dropped_outcomes(everyone, formulas.left, spec)
    if purpose is not Purpose.VALIDATION:
        cautions += flags.check_composites(
            cohort.rows, everyone, patients, formulas.left, spec
        )
    return Reading(patients, frame, formulas, labels, cautions)


def _reads_outcomes(purpose: Purpose, formulas: Formulas) -> bool:
    if purpose is Purpose.VALIDATION:
        return ANALYSED_VALUE in formulas.inputs
    return purpose is not Purpose.BLIND


def _without_replaced_outcomes(cohort: Cohort, may_end_early: bool) -> Cohort:
    """Its `rows` stay as they are, since an event may be read from the outcome."""
    spec, formulas, long = cohort.spec, cohort.formulas, cohort.long
    rows = without_replaced_outcomes(
        cohort.rows, long, formulas, spec, may_end_early=may_end_early
    )
    if rows is cohort.rows:
        return cohort
    if long is None:
        return replace(cohort, frame=rows)
    return replace(cohort, long=LongRows(rows, spec, formulas.source))


def _with_visits(cohort: Cohort, long: LongRows) -> tuple[Cohort, list[Caution]]:
    """The left side, evaluated on the long rows, gives a column for each visit."""
    spec, formulas = cohort.spec, cohort.formulas
    by_visit: dict[str, Floats] = {}
    cautions: list[Caution] = []
    if _reads_outcomes(cohort.purpose, formulas):
        left, by_visit, cautions = outcomes.by_visit(long, formulas, spec)
        formulas = replace(formulas, left=left)
    constant = (spec.treatment, *spec.known_columns.values())
    constant += columns_of(formulas.expressions)
    unread = [name for name in constant if name not in cohort.patients.rules]
    frame = long.settled(cohort.frame, unread)
    frame = Frame(frame.data.assign(**by_visit), frame.title)
    return replace(cohort, frame=frame, formulas=formulas), cautions


def _read_columns(
    frame: Frame, rules: dict[str, ColumnRule]
) -> tuple[Columns, dict[str, Mask]]:
    """Each is typed and checked once. Only one of finite numbers has no `blanks`."""
    columns, blank_cells = {}, {}
    for name, rule in rules.items():
        columns[name] = column = frame.typed(name, as_numbers=rule.as_numbers)
        if name in frame.finite_numbers:
            continue
        if not (isinstance(column, np.ndarray) and every(np.isfinite(column))):
            blank_cells[name] = is_missing(column)
    finite = frozenset(columns.keys() - blank_cells.keys())
    return Columns(columns, len(frame), finite), blank_cells


def _copied(frame: Frame, name: str | None) -> pd.api.extensions.ExtensionArray | None:
    return frame[name].array.copy() if name and name in frame.names else None


def _read_strata(
    frame: Frame, names: tuple[str, ...]
) -> tuple[Ints | None, dict[str, Mask]]:
    strata: Ints | None = None
    blank_cells = {}
    for name in names:
        codes, labels = frame.encoded(name)
        blank_cells[name] = codes < 0
        earlier = 0 if strata is None else strata * (len(labels) + 1)
        strata = pd.factorize(codes + earlier)[0]
    return strata, blank_cells
