"""Columns that no formula reads, but the checks on patients and the report do."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats
from ecborrow._data.checks.copies import MOST_OTHER_COLUMNS
from ecborrow._data.checks.derived_rows import derivation_columns
from ecborrow._data.checks.likely_mistakes import (
    censored_values,
    censoring_columns,
    source_like_columns,
)
from ecborrow._data.columns.labels import parameter_columns
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.identifiers import patient_columns
from ecborrow._files.reading.sheet import Column, Sheet
from ecborrow._files.reconciling.spelling import essence
from ecborrow._formula.factors import encode
from ecborrow.errors import DataError


def identifiers(column: Column) -> pd.Series:
    """As text, with 007 as 7 unless the file has both, as another file may."""
    codes, labels = encode(column.codes)
    plain = [essence(text) if text.isdigit() else text for text in labels]
    labels = plain if len(set(plain)) == len(plain) else labels
    return pd.Series(np.array([*labels, None], dtype=object)[codes], dtype=object)


def auxiliary_columns(
    table: Sheet, spec: Specification, in_use: Collection[str], frame: pd.DataFrame
) -> pd.DataFrame:
    """What `frame` lacks. A fault in these stops nothing, as no estimate needs them."""
    ids = [spec.id] if spec.id in frame else patient_columns(table.names)
    extra: dict[str, pd.Series] = {}

    def add(names: Iterable[str | None]) -> None:
        for name in filter(None, names):
            if name not in (*in_use, *frame, *extra):
                with suppress(DataError):
                    column = table.column(name)
                    values = identifiers(column) if name in ids else column.codes
                    # An object column can be stacked on one of any type.
                    extra[name] = values.astype(object)

    add([*ids, *censoring_columns(table.names), *derivation_columns(table.names)])
    add(parameter_columns(table.names))
    add(censored_values(table.names))
    if spec.published is not None:
        add(source_like_columns(table.names))
    patients = [
        values for name, values in (*frame.items(), *extra.items()) if name in ids
    ]
    if any(values.dropna().duplicated().any() for values in patients):
        add(table.names)  # the message names those that tell the repeats apart
    return pd.DataFrame(extra, index=frame.index)


def other_numbers(tables: Sequence[Sheet], read: Collection[str]) -> dict[str, Floats]:
    """The first file's unread numeric columns, with the other files' rows below."""

    def numbers(table: Sheet, name: str) -> Floats:
        with suppress(DataError):
            column = table.spelled_as([name]).column(name)
            if column.is_numeric:
                return column.values.to_numpy(dtype=float, na_value=np.nan)
        return np.full(table.n_rows, np.nan)

    names = [name for name in tables[0].names if name not in read]
    return {
        name: np.concatenate([numbers(table, name) for table in tables])
        for name in names[:MOST_OTHER_COLUMNS]
    }
