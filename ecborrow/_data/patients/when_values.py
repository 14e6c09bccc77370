"""What an event's `when` says on each row, before any visit is looked at."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints, Mask
from ecborrow._core.imputation.strategies import COMPOSITE, Event
from ecborrow._data.columns.frame import Frame
from ecborrow._data.options.intercurrent import (
    BLANK,
    NO,
    SPELLED_BLANK,
    YES,
    parse_when,
)
from ecborrow._data.options.specification import Specification
from ecborrow._data.subsets.conditions import columns_for
from ecborrow._formula.conditions import value_of
from ecborrow._formula.expression import Expression
from ecborrow._formula.factors import encode
from ecborrow._formula.values import Columns, is_missing
from ecborrow._shared.caution import Caution
from ecborrow._shared.labels import folded, label
from ecborrow.errors import EcborrowError


class WhenValues(NamedTuple):
    """Each row's position among the `labels`, or −1 where it is blank.

    In the `unrecorded` rows every column of an expression is blank.
    """

    codes: Ints
    labels: list[str]
    unrecorded: Mask
    cautions: list[Caution]

    @property
    def is_flag(self) -> bool:
        return _are_flags(self.labels)

    @property
    def is_set(self) -> Mask:
        return marks_an_event(self.codes, self.labels)


def _are_flags(labels: Iterable[str]) -> bool:
    return {*map(folded, labels)} <= YES | NO


def marks_an_event(codes: Ints, labels: list[str]) -> Mask:
    """The rows that tell of an event, however late."""
    given = {text for text in labels if text not in SPELLED_BLANK}
    none = NO if _are_flags(given) else ()
    marks = (text in given and folded(text) not in none for text in labels)
    return np.array([*marks, False])[codes]


def when_values(when: Expression, rows: Frame, spec: Specification) -> WhenValues:
    cautions: list[Caution] = []
    unrecorded = np.zeros(len(rows), dtype=bool)
    if when.is_column and when.columns[0] in rows.names:
        codes, labels = rows.encoded(when.columns[0])
    else:
        table, cautions = columns_for("event", when, rows, np.arange(len(rows)))
        if "is.na" not in when.text:
            unrecorded |= np.all([is_missing(table[c]) for c in when.columns], axis=0)
        table = Columns({BLANK: np.full(len(rows), np.nan)} | table.by_name, len(rows))
        codes, labels = encode(value_of(when, table, spec.functions))
    # "4.0" is 4, and "WEEK 4" is "Week 4".
    spellings: dict[str, str] = {}
    position: dict[str, int] = {}
    recode = np.full(len(labels) + 1, -1)
    for at, name in enumerate(labels):
        if name.strip() not in SPELLED_BLANK:
            name = name if (number := as_number(name)) is None else label(number)
            spellings.setdefault(folded(name), name)
            recode[at] = position.setdefault(folded(name), len(position))
    return WhenValues(recode[codes], [*spellings.values()], unrecorded, cautions)


def composite_rows(rows: Frame, spec: Specification) -> Iterator[tuple[Event, Mask]]:
    """For rows that will not be analysed, and so may be faulty or lack a column."""
    for event in spec.intercurrent:
        if event.when and event.strategy == COMPOSITE:
            try:
                values = when_values(parse_when(event.when, rows.names), rows, spec)
            except EcborrowError:
                continue
            yield event, values.is_set


def as_number(text: str) -> float | None:
    number = pd.to_numeric(text, errors="coerce")
    return None if np.isnan(number) else float(number)
