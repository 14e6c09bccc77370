"""Find the table in a grid of text, as a CSV file or a sheet holds one."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from ecborrow._app.reading.cells import interpret
from ecborrow._app.reading.numerals import MISSING, Cells, looks_numeric
from ecborrow._app.reading.table import Column, Hints, Origin, Table, tidied
from ecborrow.errors import DataError

SAMPLE = 100
_FEWEST_SUMMED = 8
_TOTAL = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)


def find_header(rows: Sequence[Sequence[str]], origin: Origin) -> int:
    """The row with the most words, no lower than the first that fills the table.

    Titles and group names above it leave gaps, and the rows below it hold numbers.
    """
    if not rows:
        raise origin.error("It is empty. Export it again.")
    filled = [{at for at, cell in enumerate(row) if cell} for row in rows]
    in_use = sorted(set().union(*filled[len(rows) // 2 :]))
    needed = set(in_use[1:] or in_use)  # row names have no name
    words = []
    for row, cells in zip(rows, filled, strict=True):
        words.append(sum(_is_word(row[at]) for at in cells))
        if cells >= needed:
            break
    if not max(words):
        raise origin.error("It has no header. Add a first row that names the columns.")
    # In a table of text alone, row names give each row one word more than the header.
    below = rows[len(words) - 1 :]
    is_all_text = all(_is_word(cell) for row in below for cell in row if cell)
    if is_all_text and len(words) > 1 and words[-2] == words[-1] - 1 > 1:
        return len(words) - 2
    return words.index(max(words))


def _is_word(cell: str) -> bool:
    return not (looks_numeric(cell) or MISSING.fullmatch(cell))


class Grid:
    """Gathers the rows below the header, a batch at a time."""

    def __init__(self) -> None:
        self._packs: list[list[str]] = []
        self._lines: list[int] = []
        self._last: list[str] = []

    def add(self, columns: Sequence[Sequence[str]], lines: Sequence[int]) -> None:
        """A later batch may be wider than an earlier one, but not narrower."""
        while len(self._packs) < len(columns):
            self._packs.append([Cells.pack([""] * len(self._lines))])
        for packs, cells in zip(self._packs, columns, strict=True):
            packs.append(Cells.pack(cells))
        self._lines += lines
        self._last = [cells[-1].strip() for cells in columns]

    def table(
        self,
        header: Sequence[str],
        origin: Origin,
        hints: Hints,
        usual_mark: str | None = None,
        with_points: Collection[int] = (),
    ) -> Table:
        """`with_points` are the columns known to have a decimal point."""
        origin = replace(origin, lines=np.array(self._lines, dtype=np.intp))
        names: list[str] = []
        columns = []
        for at in range(len(self._packs)):
            cells = Cells("".join(self._packs[at]), at in with_points)
            self._packs[at] = []
            last = self._last[at]
            if _TOTAL.fullmatch(last) and cells.unpack().count(last) == 1:
                raise _total_error(f"is marked '{last}'", origin)
            name = tidied(header[at]) if at < len(header) else ""
            if name or not (cells.is_blank or (not names and _are_row_names(cells))):
                names.append(name or f"Unnamed: {at}")
                columns.append(cells)

        @cache
        def file_mark() -> str | None:
            shown = {cells.proven_mark for cells in columns} - {None}
            return shown.pop() if len(shown) == 1 else usual_mark

        def read(at: int) -> Column:
            column = interpret(columns[at], names[at], origin, hints.decimal, file_mark)
            if column.is_numeric and _ends_in_sum(column.values):
                raise _total_error(f"has the sum of '{names[at]}'", origin)
            return column

        return Table(origin, tuple(names), len(self._lines), read)


def _are_row_names(cells: Cells) -> bool:
    """Distinct, or whole numbers: pandas repeats its index where frames were joined."""
    values = cells.unpack()
    return len(set(values)) == len(values) or all(map(str.isdigit, values))


def _ends_in_sum(values: pd.Series) -> bool:
    """A row of totals in any language, or with no label at all."""
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    others, last = numbers[:-1][np.isfinite(numbers[:-1])], numbers[-1]
    # Values of both signs could sum to the last by chance.
    if np.count_nonzero(others) < _FEWEST_SUMMED or others.min() < 0:
        return False
    with np.errstate(all="ignore"):
        return bool(last > 1.5 * others.max() and abs(others.sum() / last - 1) < 1e-9)


def _total_error(evidence: str, origin: Origin) -> DataError:
    return origin.error(
        f"The last row ({origin.at(-1)}) {evidence}, so it seems to sum up the "
        "others. Remove it, or move it up if it is a patient."
    )
