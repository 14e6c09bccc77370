"""Some rows of a file, read as if the others had never been there."""

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints
from ecborrow._files.reading.sheet import Column, Sheet
from ecborrow._files.reading.stored import stored_column, with_value_labels
from ecborrow.errors import DataError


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
    column = stored_column(taken(whole.codes), origin)
    return with_value_labels(column, whole.value_labels)
