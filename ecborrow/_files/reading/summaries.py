"""Refuse the totals, means and the like that people put below the patients."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._files.reading.numerals import MISSING, Cells, looks_numeric
from ecborrow._files.reading.sheet import Origin
from ecborrow.errors import DataError

_LAST_ROWS = 12
_FEWEST_ABOVE = 8
_STATISTICS: dict[str, tuple[Callable[..., Any], ...]] = {
    r"(grand |sub-?)?totals?|sum|overall|all": (np.sum, np.mean, len),
    r"mean|average|avg": (np.mean,),
    r"median": (np.median,),
    r"s\.?d|std?\.? ?dev|std|standard deviation": (np.std, partial(np.std, ddof=1)),
    r"min(imum)?": (np.min,),
    r"max(imum)?": (np.max,),
    r"n|count": (len,),
    r"sem?|var(iance)?|iqr|range": (),
}
_WORD = re.compile(rf"({'|'.join(_STATISTICS)})\.? ?([(=±].*|:)?", re.IGNORECASE)
# A word of at most this length could be a name, initials or a code.
_SHORT = 3
_UNLIKELY_LEVEL = re.compile(r"(grand )?totals?|sum|mean")


def refuse_marked_rows(columns: Sequence[Cells], origin: Origin) -> None:
    """Average, SD and N are also levels, so the rest of the row must confirm them."""
    for cells in columns:
        last = cells.packed.rsplit("\0", _LAST_ROWS)[1:]
        if not (marked := [m for m in map(_WORD.fullmatch, last) if m]):
            continue
        values = cells.unpack()
        for match in marked:
            row, word = values.index(match[0]), match[1].lower()
            if row < max(len(values) - _LAST_ROWS, 1):
                continue
            others = [other for other in columns if other is not cells]
            if (
                (row == len(values) - 1 and _UNLIKELY_LEVEL.fullmatch(word))
                or (len(word) > _SHORT and _has_no_levels(values[:row]))
                or any(_lacks_text(other, row) for other in others)
                or _has_statistics(others, row, word)
            ):
                raise _error(row, f"is marked '{match[0]}'", origin)


def refuse_sums(values: pd.Series, name: str, origin: Origin) -> None:
    """A row of totals in any language, or with no label at all."""
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    numbers = np.where(np.isfinite(numbers), numbers, 0)
    for row in range(max(len(numbers) - _LAST_ROWS, _FEWEST_ABOVE), len(numbers)):
        above, value = numbers[:row], numbers[row]
        with np.errstate(all="ignore"):
            if (
                value > 1.5 * above.max()
                and above.min() >= 0  # values of both signs could sum to it by chance
                and np.count_nonzero(above) >= _FEWEST_ABOVE
                and abs(above.sum() / value - 1) < 1e-9
            ):
                raise _error(row, f"has the sum of '{name}'", origin)


def _has_no_levels(above: list[str]) -> bool:
    """It holds identifiers, numbers or nothing."""
    return len(above) >= _FEWEST_ABOVE and (
        len(set(above)) == len(above)
        or all(looks_numeric(cell) or MISSING.fullmatch(cell) for cell in set(above))
    )


def _lacks_text(cells: Cells, row: int) -> bool:
    """Every patient has a value here, such as an arm, and this row has none."""
    if cells.marks or row < _FEWEST_ABOVE:
        return False
    values = cells.unpack()
    return not values[row] and all(values[:row])


def _has_statistics(columns: Sequence[Cells], row: int, word: str) -> bool:
    """Most of the row's numbers are what its word says, but for rounding."""
    statistics = next(s for key, s in _STATISTICS.items() if re.fullmatch(key, word))
    agree = []
    for cells in columns:
        if not cells.marks:
            continue
        numbers = cells.numbers(cells.marks[0])
        above, value = numbers[:row][np.isfinite(numbers[:row])], numbers[row]
        if len(above) > 1 and np.isfinite(value) and (above != value).any():
            # A spreadsheet's own sums may differ from these in the last digits.
            places = len(np.format_float_positional(value, 6).partition(".")[2])
            with np.errstate(all="ignore"):
                slack = min(0.05 * above.std(), 0.51 * 10.0**-places)
                agree.append(any(abs(f(above) - value) <= slack for f in statistics))
    return 2 * sum(agree) > len(agree) and sum(agree) > (len(word) <= _SHORT)


def _error(row: int, evidence: str, origin: Origin) -> DataError:
    return origin.error(
        f"A row at the end ({origin.at(row)}) {evidence}, so it seems to sum up the "
        "others. Remove every such row, or move it to the top if it is a patient."
    )
