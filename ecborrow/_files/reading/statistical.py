"""Stata, SPSS and SAS. pyreadstat makes their special missing values NaN."""

import mmap
from typing import Any

import pandas as pd

from ecborrow._data.short_floats import from_truncated
from ecborrow._files.reading.limits import check_size
from ecborrow._files.reading.sheet import Column, Hints, Origin, Sheet, tidied
from ecborrow._files.reading.stored import stored_column, with_value_labels
from ecborrow._files.reading.text import WINDOWS

# What an IBM zero turns into in some programs, pandas among them.
_XPT_ZERO = 16.0**-65
_XPT_CARD = 80


def read_statistical(kind: str, path: str, origin: Origin, hints: Hints) -> Sheet:
    """`kind` names one of pyreadstat's readers."""
    outline = _read(kind, path, hints, metadataonly=True)[1]
    row_bytes = sum(outline.variable_storage_width.values())
    if kind == "xport":
        n_rows = _transport_rows(path, row_bytes, origin)
    else:
        n_rows = max(outline.number_rows or 0, 0)
    check_size(
        origin,
        n_bytes=n_rows * row_bytes,
        n_rows=n_rows,
        n_columns=outline.number_columns,
    )
    frame, metadata = _read(kind, path, hints)
    check_size(origin, n_rows=len(frame), n_columns=frame.shape[1])
    if len(frame) < n_rows and kind != "xport":
        raise ValueError(f"it has {len(frame):,} of its {n_rows:,} rows")

    def read(at: int) -> Column:
        values, name = frame.iloc[:, at], frame.columns[at]
        if values.dtype.kind == "f":
            values = _as_stored(values, kind, name, metadata)
        labels = metadata.variable_value_labels.get(name, {})
        return with_value_labels(stored_column(values, origin), labels)

    return Sheet(origin, tuple(map(tidied, frame.columns)), len(frame), read)


def _as_stored(values: pd.Series, kind: str, name: str, metadata: Any) -> pd.Series:
    """pyreadstat gives every float as a double, whatever its size in the file."""
    if metadata.readstat_variable_types[name] == "float":
        return values.astype("float32")
    if kind == "xport":
        values = values.mask(values.abs() <= _XPT_ZERO, 0.0)
    n_bytes = metadata.variable_storage_width[name]
    if kind in ("xport", "sas7bdat") and n_bytes < 8:
        is_ibm = kind == "xport"
        return pd.Series(from_truncated(values.to_numpy(), n_bytes, is_ibm=is_ibm))
    return values


def _read(kind: str, path: str, hints: Hints, **options: bool) -> tuple[Any, Any]:
    import pyreadstat

    reader = getattr(pyreadstat, f"read_{kind}")
    try:
        return reader(path, **options)
    except (UnicodeDecodeError, pyreadstat.ReadstatError):
        # Transport and older files do not record their encoding.
        return reader(path, encoding=hints.encoding or WINDOWS, **options)


def _transport_rows(path: str, row_bytes: int, origin: Origin) -> int:
    """An xpt file does not count its rows, so pyreadstat accepts one cut short."""
    with (
        open(path, "rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        start = content.find(b"HEADER RECORD*******OBS") + _XPT_CARD
        if content.find(b"HEADER RECORD*******MEMB", start) >= 0:
            raise origin.error(
                "It holds several data sets. Export the one to analyse by itself."
            )
        n_rows, spare = divmod(len(content) - start, row_bytes)
        padding = content[len(content) - spare :]
        if len(content) % _XPT_CARD or spare >= _XPT_CARD or padding.strip(b" \0"):
            raise ValueError("it ends within a row")
    return n_rows
