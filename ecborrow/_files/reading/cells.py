"""What a column of text holds: numbers, truth values or labels."""

import re
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from ecborrow._files.reading.numerals import (
    EITHER_WAY,
    MISSING,
    NUMERAL,
    OTHER_MARK,
    Cells,
    looks_numeric,
)
from ecborrow._files.reading.sheet import Column, Origin, text_series

UNCOMPUTED = "#UNCOMPUTED!"
TRUTH = {"false": False, "true": True}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|DIV/0!|[A-Z_]{3,}!)|#{4,}")
_PADDED = re.compile(r"0\d+(\.\d+)?")
_EXACT_DIGITS = 15


def interpret(
    cells: Cells,
    name: str,
    origin: Origin,
    given_mark: str | None,
    file_mark: Callable[[Cells], str | None],
) -> Column:
    """`file_mark` gives the decimal mark that the other columns imply, if any."""

    def written() -> pd.Series:
        return text_series(cells.unpack())

    def first_cell(matches: Callable[[str], object]) -> str:
        row, cell = next(x for x in enumerate(cells.unpack()) if matches(x[1]))
        return f"'{cell}' on {origin.at(row)}"

    if cells.marks:
        mark = given_mark if given_mark in cells.marks else _mark(cells, file_mark)
        if mark is None:
            suspect = OTHER_MARK[cells.proven_mark] if cells.proven_mark else ""
            example = first_cell(
                lambda c: EITHER_WAY.fullmatch(c.replace("−", "-")) and suspect in c
            )
            raise origin.error(
                f"The column '{name}' has {example}, whose mark could be decimal or "
                "separate thousands. Export it without thousands separators, or give "
                "the decimal mark with --decimal (in Python, decimal=)."
            )
        numbers = _narrowed(pd.Series(cells.numbers(mark)), cells)
        if (is_code := _code_test(cells)) is None:
            return Column(origin, numbers, numbers, written=written)
        labels = written().where(numbers.notna())
        return Column(origin, labels, numbers, doubt=f"it has {first_cell(is_code)}")

    if all(shape.lower() in TRUTH for shape in cells.shapes):
        truths = [TRUTH.get(cell.lower()) for cell in cells.unpack()]
        flags = pd.Series(truths, dtype="boolean" if cells.missing_spellings else bool)
        return Column(origin, flags, flags, written=written)

    labels = written()
    levels = labels.dropna().unique().tolist()
    if UNCOMPUTED in levels:
        raise origin.error(
            f"The column '{name}' has a formula with no stored result on "
            f"{origin.at(cells.unpack().index(UNCOMPUTED))}. Open the workbook in a "
            "spreadsheet program, recalculate it and save it."
        )
    if any(map(_SPREADSHEET_ERROR.fullmatch, levels)):
        raise origin.error(
            f"The column '{name}' has the spreadsheet error "
            f"{first_cell(_SPREADSHEET_ERROR.fullmatch)}. Mend the cell, or empty it "
            "if its value is missing."
        )
    levels = [level for level in levels if not MISSING.fullmatch(level)]
    if 2 * sum(map(looks_numeric, levels)) <= len(levels):
        return Column(origin, labels)
    mark = max(".,", key=lambda m: sum(bool(NUMERAL[m].fullmatch(x)) for x in levels))
    mark = "." if cells.has_points else mark
    stray = first_cell(
        lambda c: (
            not (
                NUMERAL[mark].fullmatch(c.replace("−", "-"))
                or c in cells.missing_spellings
            )
        )
    )
    return Column(origin, labels, doubt=f"it has {stray}")


def declared_text(values: pd.Series, origin: Origin) -> Column:
    """A column that its file stores as text stays text, whatever it looks like."""
    labels = text_series(values)
    codes, levels = pd.factorize(labels)
    cells = Cells(Cells.pack([*(x.replace("\0", " ") for x in levels), ""]))
    if not (cells.shapes and cells.marks):
        return Column(origin, labels)
    column = Column(origin, labels, doubt="the file stores it as text")
    if (mark := _mark(cells, lambda _: None)) is None:
        return column
    return replace(column, numbers=pd.Series(cells.numbers(mark)[codes]))


def _mark(cells: Cells, file_mark: Callable[[Cells], str | None]) -> str | None:
    """The decimal mark, or None where a wrong one would be out by a thousand.

    A mark separates thousands only if a cell proves it, as 1,234.5 does. A lone
    1,234 among decimal points may be a typing error.
    """
    if mark := cells.proven_mark:
        grouped = [shape for shape in cells.shapes if OTHER_MARK[mark] in shape]
        return None if grouped and all(map(EITHER_WAY.fullmatch, grouped)) else mark
    used = {mark for mark in ".," if any(mark in shape for shape in cells.shapes)}
    if not used:
        return "."
    mark = file_mark(cells)
    return mark if used == {mark} else None


def _narrowed(numbers: pd.Series, cells: Cells) -> pd.Series:
    is_whole = not cells.missing_spellings and all(
        shape.lstrip("+-").isdigit() and len(shape) <= _EXACT_DIGITS
        for shape in cells.shapes
    )
    return numbers.astype("int64") if is_whole else numbers


def _code_test(cells: Cells) -> Callable[[str], object] | None:
    """A test for the cells that a number would not keep: 007, or a very long ID."""
    if any(map(_PADDED.fullmatch, cells.shapes)):
        return _PADDED.fullmatch

    def is_long(cell: str) -> bool:
        return cell.isdigit() and len(cell) > _EXACT_DIGITS

    def is_rounded(cell: str) -> bool:
        return is_long(cell) and f"{float(cell):.0f}" != cell

    if any(map(is_long, cells.shapes)) and any(map(is_rounded, cells.unpack())):
        return is_rounded
    return None
