"""Read one frame's rows: their arms, their typed columns, and which are complete."""

from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints, Mask, every
from ecborrow._core.places import UNKNOWN, Places
from ecborrow._data.columns.frame import Frame
from ecborrow._data.columns.types import is_missing, typed
from ecborrow._data.formulas.left_side import ANALYSED_VALUE
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.filling import fill_trial_covariates
from ecborrow._data.subsets.selection import Selection
from ecborrow._formula.factors import encode
from ecborrow._formula.values import Columns
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError


@dataclass(frozen=True)
class Rows:
    """The rows in use, at `positions` among those of `selection`.

    `excluded` has, for each reason, the places of the rows that it cost. `filled`
    counts the trial rows in which each covariate was filled in. Long data have become
    one row a patient, and `visit_rows` has the places of the rows that they had.
    """

    table: Columns
    places: Places
    positions: Ints
    strata: Ints | None
    excluded: dict[str, Places]
    selection: Selection = field(default_factory=Selection)
    filled: dict[str, int] = field(default_factory=dict)
    visit_rows: Places | None = None

    def traced(
        self, selection: Selection, read: Places, patient: Ints | None
    ) -> "Rows":
        """With how they were chosen. `patient` is each long row's, among `read`."""
        visit_rows = None if patient is None else read[patient]
        return replace(self, selection=selection, visit_rows=visit_rows)

    def without(self, unwanted: Mask, reason: str) -> "Rows":
        if not unwanted.any():
            return self
        kept = np.flatnonzero(~unwanted)
        return replace(
            self,
            table=self.table.take(kept),
            places=self.places[kept],
            positions=self.positions[kept],
            strata=None if self.strata is None else self.strata[kept],
            excluded=self.excluded | {reason: self.places[unwanted]},
        )


def primary_rows(
    frame: Frame, places: Places, spec: Specification, formulas: Formulas
) -> Rows:
    needed: dict[str, Mask | bool] = {}
    for name, column in spec.known_columns.items():
        # ρ is defined for controls only.
        rows = name == "covariate_shift" or places.untreated
        needed[column] = needed.get(column, False) | rows
    _need_of_external(needed, places, formulas)
    for variable in (*formulas.left.parts, *formulas.inputs):
        needed |= dict.fromkeys(variable.columns, True)
    return _read(frame, places, needed, spec.strata, spec, formulas)


def validation_rows(
    frame: Frame, places: Places, spec: Specification, formulas: Formulas
) -> Rows:
    needed: dict[str, Mask | bool] = {}
    for variable in formulas.inputs:
        rows = not formulas.uses_outcome(variable) or places.untreated
        for column in (
            formulas.left if variable == ANALYSED_VALUE else variable
        ).columns:
            needed[column] = needed.get(column, False) | rows
    if ANALYSED_VALUE in formulas.inputs:
        if formulas.left.kind.imputes:  # by the outcome model's terms
            for column in (c for v in formulas.outcome.inputs for c in v.columns):
                needed[column] = needed.get(column, False) | places.untreated
        _need_of_external(needed, places, formulas)
    return _read(frame, places, needed, (), spec, formulas)


def _need_of_external(
    needed: dict[str, Mask | bool], places: Places, formulas: Formulas
) -> None:
    for column in (
        c for variable in formulas.external_inputs for c in variable.columns
    ):
        needed[column] = needed.get(column, False) | places.external


def _read(
    frame: Frame,
    places: Places,
    needed: dict[str, Mask | bool],
    strata_columns: tuple[str, ...],
    spec: Specification,
    formulas: Formulas,
) -> Rows:
    """`needed` has each column in use, with the rows in which it must be present."""
    as_numbers = {
        column for variable in formulas.expressions for column in variable.as_numbers
    }
    gaps: dict[str, Mask] = {}

    def note_gaps(name: str, missing: Mask) -> None:
        if np.count_nonzero(missing):
            gaps[name] = gaps.get(name, False) | missing

    note_gaps(str(formulas.source), places.source == UNKNOWN)
    note_gaps(spec.treatment, places.in_arm(UNKNOWN))
    columns = {
        name: typed(frame.column(name), name, declared_factor=name not in as_numbers)
        for name in needed
    }
    imputing, filled = spec.missing == "impute", {}
    if imputing:
        filled = fill_trial_covariates(columns, places.trial, frame, formulas)
    imputed = _imputed_columns(formulas, spec)
    doubtful = {
        name: rows
        for name, rows in needed.items()
        if not (
            isinstance(own := columns[name], np.ndarray) and every(np.isfinite(own))
        )
    }
    for name, rows in doubtful.items():
        if name not in imputed:
            note_gaps(name, is_missing(columns[name]) & rows)

    strata: Ints | None = None
    for name in strata_columns:
        codes, labels = encode(frame[name])
        note_gaps(name, (codes < 0) & places.trial & (places.arm != UNKNOWN))
        strata = pd.factorize(
            codes + (0 if strata is None else strata * (len(labels) + 1))
        )[0]

    if gaps and spec.missing == "raise":
        raise _missing_error(gaps, places, frame, _cure(gaps, formulas))
    if imputing:
        _refuse_unfilled(gaps, places, frame, formulas)
    incomplete = reduce(np.logical_or, gaps.values(), np.zeros(len(places), dtype=bool))
    for name, rows in doubtful.items():
        _refuse_infinite(name, columns[name], rows & ~incomplete, frame)
    table, positions = Columns(columns, len(places)), np.arange(len(places))
    everyone = Rows(table, places, positions, strata, {}, filled=filled)
    return everyone.without(incomplete, "missing")


def _imputed_columns(formulas: Formulas, spec: Specification) -> set[str]:
    """Those of the left side whose gaps make an outcome missing, and cost no row."""
    if not (left := formulas.left).kind.imputes:
        return set()
    own = left.columns if spec.missing == "impute" else left.visit_columns
    covariates = {column for variable in formulas.inputs for column in variable.columns}
    return {*left.outcome_columns, *own} - covariates


def _cure(gaps: dict[str, Mask], formulas: Formulas) -> str:
    cure = (
        "Fill them in, take the column out of the model, or pass missing='drop' to "
        "analyse the complete rows."
    )
    left = formulas.left
    fillable = {c for variable in formulas.inputs for c in variable.columns}
    if left.kind.is_observed or left.kind.imputes:
        fillable |= set(left.columns)
    keeps = gaps.keys() <= fillable
    return cure + " With missing='impute', no randomized patient is lost." * keeps


def _refuse_unfilled(
    gaps: dict[str, Mask], places: Places, frame: Frame, formulas: Formulas
) -> None:
    """Under `missing="impute"`, only an external row that lacks a covariate may go."""
    variables = (*formulas.inputs, *formulas.external_inputs)
    covariates = {column for variable in variables for column in variable.columns}
    others = {
        name: left
        for name, rows in gaps.items()
        if (left := rows & ~(places.external & (name in covariates))).any()
    }
    if others:
        cure = (
            "missing='impute' fills in covariates and outcomes that are numbers, but "
            "no arm, source, stratum, known shift, time, event or exposure. Fill them "
            "in, or leave those rows out with subset=."
        )
        raise _missing_error(others, places, frame, cure)


def _missing_error(
    gaps: dict[str, Mask], places: Places, frame: Frame, cure: str
) -> DataError:
    sources = {
        "trial": places.trial,
        "external": places.external,
        "of unknown source": places.source == UNKNOWN,
    }
    found = []
    for name, missing in gaps.items():
        counts = {source: (missing & rows).sum() for source, rows in sources.items()}
        detail = ", ".join(f"{n:,} {source}" for source, n in counts.items() if n)
        found.append(f"'{name}' in {counted(missing.sum(), 'row')} ({detail})")
    return DataError(
        f"The {frame.title} have missing values: {listing(found, quote=False)}. {cure}"
    )


def _refuse_infinite(name: str, column: object, rows: Mask, frame: Frame) -> None:
    if isinstance(column, np.ndarray) and (count := (np.isinf(column) & rows).sum()):
        raise DataError(
            f"In the {frame.title}, the column '{name}' is infinite in "
            f"{counted(count, 'row')}. Correct those values, or remove the rows."
        )
