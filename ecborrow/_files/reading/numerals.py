"""Numbers as people write them, with a decimal point or a decimal comma.

A column is judged by its *shapes*: its distinct cells once every digit but a
leading zero is a 9. A million numbers have a few dozen shapes.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecborrow._core.arrays import Floats

# `None` is absent on purpose: among counts, it often means zero.
MISSING = re.compile(r"|na|n/a|nan|<na>|null|\\n|\.[a-z_]?", re.IGNORECASE)
EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
OTHER_MARK = {".": ",", ",": "."}
_SPACERS = " \u00a0\u2009\u202f'’"
_TO_SHAPE = str.maketrans("012345678\x01", "9999999990")
_FORMATTED_NUMBER = re.compile(
    rf"[-+−(]?[$€£¥]?\s?[-+−]?[.,]?\d[\d.,{_SPACERS}]*(e[+-]?\d+)?\s?[-%)$€£¥]?", re.I
)


def _numeral(mark: str) -> re.Pattern[str]:
    whole = (
        rf"\d+|[1-9]\d{{0,2}}(([{OTHER_MARK[mark]}]\d{{3}})+|([{_SPACERS}]\d{{3}})+)"
    )
    finite = rf"(({whole})([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?"
    return re.compile(rf"[+-]?({finite}|inf|infinity)", re.IGNORECASE | re.ASCII)


NUMERAL = {mark: _numeral(mark) for mark in OTHER_MARK}


def looks_numeric(cell: str) -> bool:
    """Also what is not read as a number, such as 12% or (0.25)."""
    return bool(_FORMATTED_NUMBER.fullmatch(cell))


@dataclass(frozen=True)
class Cells:
    """A column's text in one string, which takes a fifth of the memory of a list.

    `has_points` says that some cells were stored as numbers with a fraction.
    """

    packed: str
    has_points: bool = False

    @staticmethod
    def pack(cells: Iterable[str]) -> str:
        return "\0".join(["", *map(str.strip, cells)])

    def unpack(self) -> list[str]:
        return self.packed.split("\0")[1:]

    @property
    def is_blank(self) -> bool:
        return not self.packed.strip("\0")

    @cached_property
    def _all_shapes(self) -> frozenset[str]:
        # A leading zero is replaced by \x01 while the other digits become 9.
        text = self.packed.replace("−", "-").replace("\x01", "?")
        for before in "\0-+":
            text = text.replace(f"{before}0", f"{before}\x01")
        return frozenset(text.translate(_TO_SHAPE).split("\0")[1:])

    @cached_property
    def missing_spellings(self) -> frozenset[str]:
        """The ways in which a missing number is written here."""
        return frozenset(filter(MISSING.fullmatch, self._all_shapes))

    @cached_property
    def shapes(self) -> frozenset[str]:
        return self._all_shapes - self.missing_spellings

    @cached_property
    def marks(self) -> tuple[str, ...]:
        """The decimal marks with which every cell is a number, or missing."""
        return tuple(
            mark
            for mark in ("." if self.has_points else ".,")
            if all(map(NUMERAL[mark].fullmatch, self.shapes))
        )

    @property
    def proven_mark(self) -> str | None:
        return self.marks[0] if len(self.marks) == 1 else None

    @property
    def seems_grouped(self) -> bool:
        """Whether values such as 1.234 stand beside whole numbers as thousands would.

        Rounded decimals lose their last zeros, and are about as large as the whole
        numbers among them.
        """
        values = {cell.lstrip("+-−") for cell in self.unpack()}
        marked = [cell for cell in values if EITHER_WAY.fullmatch(cell)]
        whole = [float(cell) for cell in values if cell.isdecimal()]
        if not (marked and whole):
            return False
        largest = max(float(cell.replace(",", ".")) for cell in marked)
        has_zeros = any(cell.endswith("0") for cell in marked)
        return has_zeros or max(whole) >= max(10, 2 * largest)

    def numbers(self, mark: str) -> Floats:
        """Python's `float` gives the nearest double, which pandas' default does not."""
        text, missing = self.packed.replace("−", "-"), set(self.missing_spellings)
        changes = [(s, "") for s in _SPACERS + OTHER_MARK[mark]] + [(mark, ".")]
        for old, new in changes:
            if old != new and any(old in shape for shape in self._all_shapes):
                text = text.replace(old, new)
                missing = {spelling.replace(old, new) for spelling in missing}
        cells = text.split("\0")[1:]
        if missing:
            cells = ["nan" if cell in missing else cell for cell in cells]
        return np.fromiter(map(float, cells), dtype=float, count=len(cells))
