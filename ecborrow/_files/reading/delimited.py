"""CSV and TSV. The csv module checks each record, and then pandas splits it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain, groupby, islice
from typing import NamedTuple

import pandas as pd

from ecborrow._files.reading.grid import Grid
from ecborrow._files.reading.header import SAMPLE, find_header
from ecborrow._files.reading.limits import check_size
from ecborrow._files.reading.quoting import Quoting
from ecborrow._files.reading.sheet import Hints, Origin, Sheet
from ecborrow._files.reading.text import count_lines, find_encoding, open_text
from ecborrow._shared.phrases import counted
from ecborrow.errors import DataError

# The comma is last, so it loses a tie: it is also a decimal mark, and punctuation.
_SEPARATORS = "\t;|,"
_CELLS_AT_ONCE = 200_000
_LONGEST_CELL = 2**24


class _Record(NamedTuple):
    """`width` is 0 where the quotes are broken, which only a title's may be."""

    line: int
    text: str
    width: int


@contextmanager
def _long_cells() -> Iterator[None]:
    """The csv module's limit is low, and shared with the rest of the process."""
    usual = csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    try:
        yield
    finally:
        csv.field_size_limit(usual)


@_long_cells()
def read_delimited(path: str, origin: Origin, hints: Hints) -> Sheet:
    origin = replace(origin, unit="line")
    n_lines = count_lines(path, origin)
    encoding = find_encoding(path, origin, hints.encoding)
    separator = max(
        _SEPARATORS, key=lambda s: _longest_even_run(path, encoding, s, origin)
    )
    with open_text(path, encoding) as file:
        records = _records(file, separator, origin)
        sample = list(islice(records, SAMPLE))
        check_size(origin, n_columns=max((r.width for r in sample), default=0))
        rows = [_fields(record, separator) for record in sample]
        top = find_header(rows, origin)
        if not sample[top].width:
            raise _unclosed_quote_error(sample[top].line, origin)
        names, body = rows[top], sample[top + 1 :]
        if _has_row_names(names, body, rows[top + 1 :], separator):
            names = ["", *names]
        width = _expected_width(names, rows[top + 1 :])
        check_size(origin, n_rows=n_lines - sample[top].line, n_columns=width)

        grid, records = Grid(), chain(body, records)
        quoting = Quoting(sample[top].text, separator, width)
        while batch := list(islice(records, _CELLS_AT_ONCE // width + 1)):
            for record in batch:
                if not record.width:
                    raise _unclosed_quote_error(record.line, origin)
                if record.width != width:
                    raise _field_count_error(record.line, record.width, width, origin)
            columns = _split(batch, separator)
            for extra in columns[len(names) :]:
                for record, cell in zip(batch, extra, strict=True):
                    if cell.strip():
                        raise _field_count_error(record.line, width, len(names), origin)
            grid.add(columns, [record.line for record in batch])
            quoting.add([record.text for record in batch])
    grid.blank(quoting.missing)
    usual_marks = {",": ".", ";": "," if quoting.is_like_r else None}  # write.csv2
    return grid.table(names, origin, hints, usual_marks.get(separator))


def _records(file: Iterable[str], separator: str, origin: Origin) -> Iterator[_Record]:
    """The records that hold anything. Only quotes need the slower csv module."""
    padding = re.compile(f'" +(?=[{separator}\n]|$)')
    filled = re.compile(rf'[^\s"{separator}\x1a]')
    lines = enumerate(file, 1)

    def unpadded(parts: list[str]) -> Iterator[str]:
        yield padding.sub('"', parts[0])
        for _, more in lines:
            parts.append(more)
            yield padding.sub('"', more)

    for line, text in lines:
        width = text.count(separator) + 1
        if '"' in text:
            parts = [text]
            reader = csv.reader(
                unpadded(parts), delimiter=separator, skipinitialspace=True, strict=True
            )
            try:
                width = len(next(reader))
            except csv.Error:
                if len(parts) > 1:
                    raise _unclosed_quote_error(line, origin) from None
                width = 0
            text = "".join(parts)
        if "\0" in text:
            raise origin.error(
                f"Line {line} has a NUL byte, so this is not a table of text, or any "
                "other format that can be read. Export it again, as CSV."
            )
        if filled.search(text):
            yield _Record(line, text, width)


def _longest_even_run(path: str, encoding: str, separator: str, origin: Origin) -> int:
    """The longest run of early records that a separator cuts into the same fields."""
    widths = []
    with open_text(path, encoding) as file, suppress(DataError):
        for record in islice(_records(file, separator, origin), SAMPLE):
            widths.append(record.width)
    runs = [len(list(run)) for width, run in groupby(widths) if width > 1]
    return max(runs, default=0)


def _fields(record: _Record, separator: str) -> list[str]:
    if '"' in record.text and record.width:
        cells = next(
            csv.reader([record.text], delimiter=separator, skipinitialspace=True)
        )
    else:
        cells = record.text.split(separator)
    return [cell.strip() for cell in cells]


def _has_row_names(
    names: list[str], body: list[_Record], rows: list[list[str]], separator: str
) -> bool:
    """R's write.table gives its row names no field in the header.

    A lost name or an unquoted decimal comma looks much the same, so check the values.
    """
    if {len(row) for row in rows} != {len(names) + 1} or not any(r[-1] for r in rows):
        return False
    first = [row[0] for row in rows]
    if all(record.text.startswith('"') for record in body):
        return len(set(first)) == len(first)
    return separator != "," and first == [str(n + 1) for n in range(len(first))]


def _expected_width(names: list[str], rows: list[list[str]]) -> int:
    """The header's, unless it or the rows all end in a spare separator."""
    if not rows:
        return len(names)
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    return len(names) if any(names[usual:]) else usual


def _split(batch: list[_Record], separator: str) -> list[list[str]]:
    frame = pd.read_csv(
        io.StringIO("".join(record.text for record in batch)),
        sep=separator,
        header=None,
        dtype=object,
        na_filter=False,
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
    )
    if frame.shape != (len(batch), batch[0].width):
        raise ValueError(f"irregular quotes from line {batch[0].line} on")
    return [frame[at].tolist() for at in frame.columns]


def _unclosed_quote_error(line: int, origin: Origin) -> DataError:
    return origin.error(
        f"A quoted value that starts on line {line} does not end at a separator. Close "
        "its quotes and double any quote inside it; if the file was cut short, export "
        "it again."
    )


def _field_count_error(
    line: int, n_fields: int, expected: int, origin: Origin
) -> DataError:
    cure = (
        "Put quotes around any value that holds the separator."
        if n_fields > expected
        else "Complete or remove the line; if the file was cut short, export it again."
    )
    return origin.error(
        f"Line {line} has {counted(n_fields, 'field')}, but the table has "
        f"{counted(expected, 'column')}. {cure}"
    )
