"""Apply a plan's subsets to files, before their other columns are read."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints
from ecborrow._data.columns.frame import Frame
from ecborrow._data.options.specification import Specification
from ecborrow._data.subsets.selection import Selection, select
from ecborrow._files.reading.sheet import Column, Sheet
from ecborrow._files.reading.stored import stored_column, with_value_labels
from ecborrow._files.reconciling.column_roles import Use
from ecborrow._files.reconciling.common_type import in_common_type
from ecborrow._files.reconciling.reading_notes import ReadingNotes
from ecborrow._formula.conditions import parse_condition
from ecborrow.errors import DataError


def selected(
    tables: dict[str, Sheet],
    placed: Frame,
    spec: Specification,
    source: str | None,
    notes: ReadingNotes,
    *,
    relabelled: bool = False,
) -> tuple[dict[str, Sheet], Selection]:
    """`placed` has the arm and source of the rows of `tables`, one below the other.

    If its sources are `relabelled`, a condition sees those labels and not the files'.
    """
    starts = np.cumsum([0, *(table.n_rows for table in tables.values())])

    def parts(rows: Ints) -> dict[str, Sheet]:
        pieces = np.split(rows, rows.searchsorted(starts[1:-1]))
        return {
            role: cut(tables[role], piece - start)
            for role, piece, start in zip(tables, pieces, starts, strict=False)
            if len(piece)
        }

    def read(option: str, rows: Ints) -> Frame:
        # With two files, the source and an external row's arm may be in neither.
        supplied = {source, spec.treatment} if len(tables) > 1 else set()
        sheets = list(parts(rows).values())
        supplied = {
            name
            for name in supplied
            if (relabelled and name == source)
            or not all(name in sheet.names for sheet in sheets)
        }
        columns = _columns(
            option, spec, sheets, notes, supplied, lambda name: placed[name].take(rows)
        )
        return Frame(columns, placed.title)

    selection = select(placed, spec, source, read)
    assert selection.kept is not None
    return parts(selection.kept), replace(selection, kept=None)  # they are cut already


def _columns(
    option: str,
    spec: Specification,
    sheets: list[Sheet],
    notes: ReadingNotes,
    supplied: Collection[str | None],
    stand_in: Callable[[str], pd.Series],
) -> dict[str, pd.Series]:
    condition = parse_condition(spec.conditions[option])
    sheets = [sheet.spelled_as(condition.columns) for sheet in sheets]
    columns = {}
    for name in condition.columns:
        use = Use(numbers=name in condition.as_numbers)
        if not use.numbers:
            use.labels = [x for column, x in condition.labels if column == name and x]
        if name in supplied:
            columns[name] = stand_in(name).astype("category").reset_index(drop=True)
            continue
        try:
            in_files = [sheet.column(name) for sheet in sheets]
            values = in_common_type(name, in_files, use, notes)
        except DataError as error:
            cure = (
                " A condition on one file belongs in trial_subset or external_subset."
            )
            raise DataError(
                f"Cannot apply the {option}. {error}{cure * (len(sheets) > 1)}"
            ) from None
        columns[name] = pd.concat(values, ignore_index=True)
    return columns


def cut(sheet: Sheet, rows: Ints) -> Sheet:
    """`rows` may repeat. Messages go on giving the file's own line numbers."""
    if np.array_equal(rows, np.arange(sheet.n_rows)):
        return sheet
    return Sheet(
        sheet.origin.of_rows(rows),
        sheet.names,
        len(rows),
        lambda at: _column(sheet, at, rows),
        lambda at, some: _column(sheet, at, rows[some]),
        sheet.labels,
    )


def _column(sheet: Sheet, at: int, rows: Ints) -> Column:
    def taken(series: pd.Series) -> pd.Series:
        return series.take(rows).reset_index(drop=True)

    # The whole column comes first, as any of its rows may show the decimal mark.
    try:
        whole = sheet.read(at)
    except DataError:
        if sheet.read_rows is None:
            raise
        return sheet.read_rows(at, rows)
    origin = whole.origin.of_rows(rows)
    if whole.is_numeric and not whole.value_labels:
        numbers, written = taken(whole.values), whole.written
        return Column(
            origin, numbers, numbers, "", written and (lambda: taken(written()))
        )
    if sheet.read_rows is not None:
        return sheet.read_rows(at, rows)
    column = replace(stored_column(taken(whole.codes), origin), clock=whole.clock)
    return with_value_labels(column, whole.value_labels)
