"""Stata, SPSS and SAS. pyreadstat makes their special missing values NaN."""

import mmap
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._data.columns.short_floats import XPT_ZERO, from_truncated
from ecborrow._data.columns.stored_dates import Clock, with_stored_numbers
from ecborrow._files.reading.dates import as_dates, may_be_number, time_format_of
from ecborrow._files.reading.limits import check_size
from ecborrow._files.reading.sheet import Column, Hints, Origin, Sheet, tidied
from ecborrow._files.reading.stored import stored_column, with_value_labels
from ecborrow._files.reading.text import WINDOWS

_XPT_CARD = 80
# One character a byte. Python then decodes, as iconv knows other names and encodings.
_BYTES = "ISO-8859-1"


def read_statistical(kind: str, path: str, origin: Origin, hints: Hints) -> Sheet:
    """`kind` names one of pyreadstat's readers."""
    if kind == "sas7bdat":
        _require_deletions_known(origin)
    header = _read(kind, path, metadataonly=True, encoding=_BYTES)[1]
    row_bytes = sum(header.variable_storage_width.values())
    if kind == "xport":
        n_rows = _transport_rows(path, row_bytes, origin)
    else:
        n_rows = max(header.number_rows or 0, 0)
    check_size(
        origin,
        n_bytes=n_rows * row_bytes,
        n_rows=n_rows,
        n_columns=header.number_columns,
    )
    frame, metadata, encoding = _content(kind, path, hints.encoding)
    check_size(origin, n_rows=len(frame), n_columns=frame.shape[1])
    if len(frame) < n_rows and kind != "xport":
        raise ValueError(f"it has {len(frame):,} of its {n_rows:,} rows")

    def decoded(value: Any, errors: str = "strict") -> Any:
        if encoding is None or not isinstance(value, str):
            return value
        return value.encode(_BYTES).decode(encoding, errors)

    names = tuple(tidied(decoded(name, "replace")) for name in frame.columns)

    def read(at: int) -> Column:
        values, name = frame.iloc[:, at], frame.columns[at]
        labels = metadata.variable_value_labels.get(name, {})
        is_text = metadata.readstat_variable_types[name] == "string"
        try:
            decoded(name)
            labels = {decoded(code): decoded(text) for code, text in labels.items()}
            if is_text and encoding:
                values = values.map({text: decoded(text) for text in values.unique()})
        except UnicodeError:
            raise origin.error(
                f"The column '{names[at]}' is not {encoding} text. Name the file's "
                "encoding with --encoding (in Python, encoding=)."
            ) from None
        if values.dtype.kind == "f":
            values = _as_stored(values, kind, name, metadata)
        display = metadata.original_variable_types.get(name)
        clock = None
        if not is_text and (time_format := time_format_of(kind, display)):
            numbers = values.to_numpy(float, na_value=np.nan)
            try:
                values = as_dates(numbers, time_format)
            except OverflowError:
                raise origin.error(
                    f"The column '{names[at]}' has the date format {display}, and a "
                    "number too large for any date. Mend it, or remove the format."
                ) from None
            if may_be_number(kind, display):
                clock = Clock(time_format.unit, time_format.epoch)
                values = with_stored_numbers(values, numbers, clock)
        column = replace(stored_column(values, origin), clock=clock)
        return with_value_labels(column, labels)

    variable_labels = (
        metadata.column_names_to_labels.get(name) for name in frame.columns
    )
    texts = tuple(tidied(decoded(text or "", "replace")) for text in variable_labels)
    return Sheet(origin, names, len(frame), read, labels=texts)


def _require_deletions_known(origin: Origin) -> None:
    """pip checks the least version only if pyreadstat is installed as our extra."""
    import pyreadstat

    if tuple(map(int, re.findall(r"\d+", pyreadstat.__version__)[:3])) < (1, 3, 6):
        raise origin.error(
            f"pyreadstat {pyreadstat.__version__} would bring back rows that were "
            'deleted in SAS. Upgrade it with: pip install "pyreadstat>=1.3.6"'
        )


def _as_stored(values: pd.Series, kind: str, name: str, metadata: Any) -> pd.Series:
    """pyreadstat gives every float as a double, whatever its size in the file."""
    if metadata.readstat_variable_types[name] == "float":
        return values.astype("float32")
    if kind == "xport":
        values = values.mask(values.abs() <= XPT_ZERO, 0.0)
    n_bytes = metadata.variable_storage_width[name]
    if kind in ("xport", "sas7bdat") and n_bytes < 8:
        is_ibm = kind == "xport"
        return pd.Series(from_truncated(values.to_numpy(), n_bytes, is_ibm=is_ibm))
    return values


def _content(kind: str, path: str, stated: str | None) -> tuple[Any, Any, str | None]:
    """The frame, its metadata, and the encoding of any text that is left as bytes."""
    import pyreadstat

    with suppress(UnicodeDecodeError, pyreadstat.ReadstatError):
        if stated is None or _declares_unicode(kind, path):
            return *_read(kind, path), None
    return *_read(kind, path, encoding=_BYTES), stated or WINDOWS


def _declares_unicode(kind: str, path: str) -> bool:
    if kind == "dta":
        with open(path, "rb") as file:
            return bool(re.search(rb"<release>1(1[89]|[2-9])", file.read(40)))
    return bool(_read(kind, path, metadataonly=True)[1].file_encoding == "UTF-8")


def _read(kind: str, path: str, **options: Any) -> tuple[Any, Any]:
    import pyreadstat

    # pyreadstat misses many date formats, and gives durations modulo 24 hours.
    reader = getattr(pyreadstat, f"read_{kind}")
    return reader(path, disable_datetime_conversion=True, **options)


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
