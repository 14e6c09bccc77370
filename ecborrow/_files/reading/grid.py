"""Make a table of a grid of text, as a CSV file or a sheet holds one."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ecborrow._core.arrays import Ints
from ecborrow._files.reading.cells import interpret
from ecborrow._files.reading.numerals import Cells
from ecborrow._files.reading.sheet import Column, Hints, Origin, Sheet, tidied
from ecborrow._files.reading.summaries import refuse_marked_rows, refuse_sums


class Grid:
    """Gathers the rows below the header, a batch at a time."""

    def __init__(self) -> None:
        self._packs: list[list[str]] = []
        self._lines: list[int] = []

    def add(self, columns: Sequence[Sequence[str]], lines: Sequence[int]) -> None:
        """A later batch may be wider than an earlier one, but not narrower."""
        while len(self._packs) < len(columns):
            self._packs.append([Cells.pack([""] * len(self._lines))])
        for packs, cells in zip(self._packs, columns, strict=True):
            packs.append(Cells.pack(cells))
        self._lines += lines

    def blank(self, places: Mapping[int, Sequence[int]]) -> None:
        """Empty the given rows of each given column."""
        for at, rows in places.items():
            cells = Cells("".join(self._packs[at])).unpack()
            for row in rows:
                cells[row] = ""
            self._packs[at] = [Cells.pack(cells)]

    def table(
        self,
        header: Sequence[str],
        origin: Origin,
        hints: Hints,
        usual_mark: str | None = None,
        with_points: Collection[int] = (),
    ) -> Sheet:
        """`with_points` are the columns known to have a decimal point.

        `usual_mark` is the decimal mark that goes with this kind of file.
        """
        origin = replace(origin, lines=np.array(self._lines, dtype=np.intp))
        names: list[str] = []
        all_columns, columns = [], []
        for at in range(len(self._packs)):
            cells = Cells("".join(self._packs[at]), at in with_points)
            self._packs[at] = []
            all_columns.append(cells)
            name = tidied(header[at]) if at < len(header) else ""
            if name or not (cells.is_blank or (not names and _are_row_names(cells))):
                names.append(name or f"Unnamed: {at}")
                columns.append(cells)
        refuse_marked_rows(all_columns, origin)

        @cache
        def shown_marks() -> set[str]:
            return {cells.proven_mark for cells in columns if cells.proven_mark}

        def file_mark(cells: Cells) -> str | None:
            """Other columns are weak evidence: 250.0 and 1,2 may be codes."""
            shown = shown_marks()
            if usual_mark == ".":
                return None if "," in shown and cells.seems_grouped else "."
            if len(shown) != 1 or (usual_mark not in shown and cells.seems_grouped):
                return None
            return min(shown)

        def read(at: int, rows: Ints | None = None) -> Column:
            cells, where = columns[at], origin
            if rows is not None:
                selected = np.array(cells.unpack(), dtype=object)[rows].tolist()
                cells = Cells(Cells.pack(selected), cells.has_points)
                where = origin.of_rows(rows)
            column = interpret(cells, names[at], where, hints.decimal, file_mark)
            if column.is_numeric:
                refuse_sums(column.values, names[at], where)
            return column

        return Sheet(origin, tuple(names), len(self._lines), read, read)


def _are_row_names(cells: Cells) -> bool:
    """Distinct, or whole numbers: pandas repeats its index where frames were joined."""
    values = cells.unpack()
    return len(set(values)) == len(values) or all(map(str.isdigit, values))
