"""Read files for a blind check, which never interprets a trial's arms or outcomes."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints
from ecborrow._core.places import TRIAL, UNKNOWN
from ecborrow._data.blind.plan import BlindPlan, blind_plan
from ecborrow._data.blind.study import BlindStudy, read_blind
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.resolved import source_column
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.arms import assign_sources
from ecborrow._files.reading.sheet import Column, Sheet
from ecborrow._files.reconciling.column_roles import column_uses, named_columns
from ecborrow._files.reconciling.common_type import in_common_type
from ecborrow._files.reconciling.reading_notes import ReadingNotes
from ecborrow._files.reconciling.selecting import cut
from ecborrow._files.study_frames import stack_sheets, with_merge_and_source
from ecborrow._shared.phrases import counted
from ecborrow.errors import DataError


def read_blind_sheets(
    spec: Specification,
    tables: dict[str, Sheet],
    labels: dict[str, str],
    notes: ReadingNotes,
) -> BlindStudy:
    spec, tables = with_merge_and_source(spec, tables, labels, notes)
    named = (*named_columns(spec), *filter(None, [source_column(spec)]))
    tables = {role: table.spelled_as(named) for role, table in tables.items()}
    plan = blind_plan(spec, tuple(dict.fromkeys((*tables["data"].names, *named))))
    if len(tables) == 1:
        tables = _by_source(tables["data"], plan)
    for role, table in tables.items():
        lacking = [name for name in plan.hidden if name not in table.names]
        tables[role] = _with_blanks(table, plan.hidden if role == "data" else lacking)
    frame, _, (selection, _) = stack_sheets(plan.spec, tables, labels, notes)
    study = read_blind(spec, frame, selection)
    return replace(study, cautions=[*study.cautions, *notes.cautions])


def _by_source(sheet: Sheet, plan: BlindPlan) -> dict[str, Sheet]:
    """One file of both sources, as if it were two."""
    name = str(plan.formulas.source)
    use = column_uses(plan.spec, plan.formulas)[name]
    (values,) = in_common_type(name, [sheet.column(name)], use, ReadingNotes())
    source = assign_sources(Frame({name: values}, "data"), plan.spec, name)[0]
    if (blank := source == UNKNOWN).any():
        raise DataError(
            f"In {sheet.origin}, the source column '{name}' is blank in "
            f"{counted(blank.sum(), 'row')} (first on "
            f"{sheet.origin.at(int(blank.argmax()))}). Fill it in, or remove them."
        )
    if (source == TRIAL).all():
        raise DataError(
            f"{sheet.origin} has no external patient to compare. Add them with "
            "--external FILE."
        )
    rows = {"data": source == TRIAL, "external": source != TRIAL}
    return {role: cut(sheet, np.flatnonzero(among)) for role, among in rows.items()}


def _with_blanks(sheet: Sheet, blank: Collection[str]) -> Sheet:
    """These columns have no values, whether or not the file has them."""
    names = (*sheet.names, *(name for name in blank if name not in sheet.names))

    def read_rows(at: int, rows: Ints) -> Column:
        if names[at] not in blank:
            return cut(sheet, rows).read(at)
        nothing = pd.Series(np.full(len(rows), np.nan))
        return Column(sheet.origin.of_rows(rows), nothing, nothing)

    def read(at: int) -> Column:
        return read_rows(at, np.arange(sheet.n_rows))

    return replace(sheet, names=names, read=read, read_rows=read_rows)
