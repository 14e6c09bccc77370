"""Tell the header from the titles above it and the patients below it."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from ecborrow._files.reading.numerals import MISSING, looks_numeric
from ecborrow._files.reading.sheet import Origin

SAMPLE = 100
_MOST_COMPARED = 100  # columns
_FEWEST_IN_FACTOR = 8
_NUMBER = "9"
_DIGITS = re.compile(r"\d+")

_Rows = Sequence[Sequence[str]]


class _Likeness(NamedTuple):
    """The columns in which a row is `alike` or `unlike` the rows below it.

    `regular` columns hold numbers or factors, and only they can be `unlike`.
    """

    numeric: set[int]
    regular: set[int]
    alike: set[int]
    unlike: set[int]

    @property
    def is_patient(self) -> bool:
        return len(self.alike) >= max(len(self.unlike), 1)


def find_header(rows: _Rows, origin: Origin) -> int:
    if not rows:
        raise origin.error("It is empty. Export it again.")
    filled = [{at for at, cell in enumerate(row) if cell} for row in rows]
    in_use = set().union(*filled[len(rows) // 2 :])
    needed = in_use - {min(in_use, default=0)} or in_use  # row names have no name
    shapes = [[_shape(cell) for cell in row[:_MOST_COMPARED]] for row in rows]

    # Titles and group names leave gaps, and patients hold numbers. So take the row
    # with the most words, no lower than the first that fills the table.
    words: list[int] = []
    for at, row in enumerate(rows):
        if at and _begins_patients(shapes, at):
            break
        words.append(sum(_is_word(row[column]) for column in filled[at]))
        if filled[at] >= needed:
            break
    if not max(words):
        raise origin.error("It has no header. Add a first row that names the columns.")
    # In a table of text alone, row names give each row one word more than the header.
    below = rows[len(words) - 1 :]
    is_all_text = all(_is_word(cell) for row in below for cell in row if cell)
    if is_all_text and len(words) > 1 and words[-2] == words[-1] - 1 > 1:
        return len(words) - 2
    top = words.index(max(words))

    # A title's commas can fill the table too. Then a lower row is plainly no patient.
    for at in range(top + 1, len(rows) - 1):
        likeness = _likeness(shapes, at)
        # A line such as "Rows, 120" is too short to be one.
        if likeness.is_patient and len(filled[at]) > min(2, len(in_use) / 2):
            break
        overhangs = max(filled[top]) > max(in_use | filled[at])
        if (
            not likeness.alike
            and len(likeness.unlike) >= (1 if overhangs else 2)
            and filled[at] >= needed & filled[top]
            and len({rows[at][column] for column in filled[at]}) == len(filled[at])
            and rows[at] != rows[top]
        ):
            top = at
    return top


def _begins_patients(shapes: _Rows, at: int) -> bool:
    """Whether the row above names this one's numbers, though perhaps not its text."""
    above = _likeness(shapes, at - 1)
    first = next((column for column, cell in enumerate(shapes[at - 1]) if cell), 0)
    to_name = {column for column in above.numeric or above.regular if column >= first}
    return (
        bool(to_name) and to_name <= above.unlike and _likeness(shapes, at).is_patient
    )


def _likeness(shapes: _Rows, at: int) -> _Likeness:
    likeness = _Likeness(numeric=set(), regular=set(), alike=set(), unlike=set())
    for column, (shape_here, *others) in enumerate(
        zip_longest(*shapes[at:], fillvalue="")
    ):
        below = [shape for shape in others if shape]
        if below and 2 * below.count(_NUMBER) >= len(below):
            likeness.numeric.add(column)
        repeats = len(below) >= max(2 * len(set(below)), _FEWEST_IN_FACTOR)
        if repeats or column in likeness.numeric:
            likeness.regular.add(column)
        if shape_here in below:
            likeness.alike.add(column)
        elif shape_here and column in likeness.regular:
            likeness.unlike.add(column)
    return likeness


def _shape(cell: str) -> str:
    """The cell with 9 for each number, so p1 matches p2. A missing value is blank."""
    if MISSING.fullmatch(cell):
        return ""
    return _NUMBER if looks_numeric(cell.lstrip("<>≤≥= ")) else _DIGITS.sub("9", cell)


def _is_word(cell: str) -> bool:
    return not (looks_numeric(cell) or MISSING.fullmatch(cell))
