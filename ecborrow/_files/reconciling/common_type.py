"""Read one column alike in every file, in the way that the plan uses it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints
from ecborrow._data.columns.stored_dates import require_one_clock, stored_numbers
from ecborrow._files.reading.numerals import MISSING
from ecborrow._files.reading.sheet import Column
from ecborrow._files.reconciling import value_labels
from ecborrow._files.reconciling.column_roles import Use
from ecborrow._files.reconciling.reading_notes import ReadingNotes
from ecborrow._files.reconciling.spelling import common_spellings, essence
from ecborrow._formula.factors import encode
from ecborrow._formula.tokens import spelled
from ecborrow._shared.phrases import listing
from ecborrow.errors import DataError

_DATE = re.compile(
    r"""  \d{1,4} ([-/.]) \d\d? \1 \d{1,4} ([ T]|$)  # 2024-01-31, 31/01/2024
        | \d\d? [- ]? [A-Za-z]{3} [- ]? \d{4}       # 31JAN2024
        | .* \d:\d\d:\d\d                           # any time of day
    """,
    re.VERBOSE,
)


def in_common_type(
    name: str, columns: Sequence[Column], use: Use, notes: ReadingNotes
) -> list[pd.Series]:
    """The values for each file. Choices that the user should see go to `notes`."""
    if use.numbers or use.bare:
        columns = _as_stored_numbers(name, columns)
    by_labels = value_labels.means_labels(name, columns, use)
    if not by_labels:
        value_labels.require_same_codes(name, columns)
        for column in columns:
            coding = column.value_labels and value_labels.coding(column)
            if coding and not use.labels:
                notes.caution(
                    "read_by_codes",
                    f"The column '{name}' is read by its codes: {coding}.",
                )
    if use.numbers or use.bare:
        # An event's reader takes numbers as text, and knows the cure for the rest.
        for column in columns if use.numbers or not use.is_when else ():
            _refuse_doubtful(name, column, use)
        if not by_labels and all(_gives_numbers(column, use) for column in columns):
            return [_floats(column) for column in columns]
    return _as_labels(name, columns, use, by_labels, notes)


def _as_stored_numbers(name: str, columns: Sequence[Column]) -> list[Column]:
    require_one_clock({column.clock for column in columns if column.clock}, name)
    converted = list(columns)
    for at, column in enumerate(columns):
        if not column.clock:
            continue
        if (numbers := stored_numbers(column.values, name, column.clock)) is not None:
            series = pd.Series(numbers)
            converted[at] = replace(column, values=series, numbers=series)
    return converted


def _gives_numbers(column: Column, use: Use) -> bool:
    return column.is_numeric or (use.numbers and column.numbers is not None)


def _floats(column: Column) -> pd.Series:
    assert column.numbers is not None
    return pd.Series(column.numbers.to_numpy(dtype=float, na_value=np.nan))


def _refuse_doubtful(name: str, column: Column, use: Use) -> None:
    if column.numbers is None and column.values.dtype != "category":
        levels = encode(column.values)[1]
        if 2 * sum(bool(_DATE.match(level)) for level in levels) > len(levels):
            raise DataError(
                f"In {column.origin}, the column '{name}' holds dates or times. "
                "Convert it to numbers (years since a date, say), or write "
                f"C({spelled(name)}) in the plan for a factor."
            )
    if not column.doubt or _gives_numbers(column, use):
        return
    if column.numbers is None:
        cure = "mend that value, or empty it if it is missing"
    else:
        cure = f"write as.numeric({spelled(name)})"
    raise DataError(
        f"In {column.origin}, the column '{name}' looks like numbers, but "
        f"{column.doubt}. If it holds numbers, {cure}. If it holds labels, write "
        f"C({spelled(name)}) in the plan."
    )


def _as_labels(
    name: str, columns: Sequence[Column], use: Use, by_labels: bool, notes: ReadingNotes
) -> list[pd.Series]:
    # NA is a level among text, so it is one also in a file that has nothing else.
    is_text = any(c.numbers is None and not c.value_labels for c in columns)
    coded: list[tuple[Ints, list[str]]] = []
    for column in columns:
        as_written = is_text and column.written is not None
        values = column.written() if column.written and as_written else column.codes
        codes, levels = encode(values)
        if by_labels:
            names = value_labels.labels_for(column, columns)
            if names and not column.value_labels and set(levels) & set(names):
                notes.caution(
                    "labels_lent",
                    f"In one file, the column '{name}' has codes without labels. They "
                    "are taken to mean what they do in the other file.",
                )
            levels = _relabelled(name, column, levels, names, use)
        elif column.numbers is None and not column.value_labels:
            levels = value_labels.codes_for(levels, columns)
        coded.append((codes, levels))

    files = [(c.origin, levels) for c, (_, levels) in zip(columns, coded, strict=True)]
    spelling, apart = common_spellings(name, use.labels, files)
    coded = [(codes, [spelling.get(x, x) for x in levels]) for codes, levels in coded]
    if not (use.option or use.is_when):
        _refuse_slips(name, apart, use)
        _require_shared_levels(name, columns, [levels for _, levels in coded], use)
    every = list(dict.fromkeys(level for _, levels in coded for level in levels))
    words = [] if use.option else list(filter(MISSING.fullmatch, every))
    if use.is_when:  # there NA is a blank, case is ignored, and other words are refused
        words, apart = [], []
    ordered = bool(getattr(columns[0].values.dtype, "ordered", False))
    if use.is_visit and not ordered:  # case is ignored there too
        apart = []
    if kept := sorted({*apart, *words}):
        notes.caution(
            "odd_levels", f"The column '{name}' keeps {listing(kept)} among its levels."
        )
    if by_labels and use.bare and len(every) > 2:
        notes.advice.append(
            f"The column '{name}' has value labels, so it is a factor. For its codes "
            f"as numbers, write as.numeric({spelled(name)})."
        )

    kind = pd.CategoricalDtype(every if ordered else _sorted(every), ordered)
    series = []
    for codes, levels in coded:
        places = np.append(kind.categories.get_indexer(levels), -1)[codes]
        series.append(pd.Series(pd.Categorical.from_codes(places, dtype=kind)))
    return series


def _relabelled(
    name: str, column: Column, codes: list[str], names: dict[str, str], use: Use
) -> list[str]:
    """A code keeps its name where it has no label, or where the plan quotes it."""
    quoted = set(map(essence, use.labels))
    levels = [c if essence(c) in quoted else names.get(c, c) for c in codes]
    if len(set(levels)) < len(levels) and column.value_labels:
        raise DataError(
            f"In {column.origin}, the column '{name}' gives one label to several "
            f"codes: {value_labels.coding(column)}. Merge those codes, or label each "
            "differently."
        )
    return levels


def _refuse_slips(name: str, apart: list[str], use: Use) -> None:
    """Male beside male is most likely one level; C(g) says that it is not."""
    if apart and (use.bare or set(apart) & set(use.labels)):
        raise DataError(
            f"The column '{name}' has {listing(apart)} in one file, which look like "
            "spellings of the same label. Spell each label one way or, if they "
            f"differ, write C({spelled(name)}) in place of its name in the plan."
        )


def _require_shared_levels(
    name: str, columns: Sequence[Column], levels: Sequence[list[str]], use: Use
) -> None:
    """F and M in one file are not the 1 and 2, or Female and Male, of another."""
    first, *others = (
        {x for x in given if not MISSING.fullmatch(x)} for given in levels
    )
    named = set() if use.bare else set(use.labels)
    for column, given, labels in zip(columns[1:], levels[1:], others, strict=True):
        is_bridged = named & first and named & labels  # as by g %in% c("M", "Male")
        if first and labels and not (first & labels or is_bridged):
            raise DataError(
                f"The column '{name}' has {listing(levels[0])} in {columns[0].origin}, "
                f"but {listing(given)} in {column.origin}. Code it alike in both files."
            )


def _sorted(levels: list[str]) -> list[str]:
    """As for a plain frame, so that no file format changes the order of the arms."""
    try:
        return sorted(levels, key=lambda level: (float(level), level))
    except ValueError:
        return sorted(levels)
