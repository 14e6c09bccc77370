"""Dates and times that remember the number which their file stored.

A month in Stata's %tm is shown as a date, and enters a model as that number. A date
or a time of day carries it, so that it outlives any merge. pandas' own moments and
durations cannot, so their frame's `attrs` has the `Clock` that gives it back.
"""

from collections.abc import Collection
from datetime import date, time
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats
from ecborrow._shared.labels import NUMBER_TYPES
from ecborrow.errors import DataError

CLOCKS = "clocks"  # the key in `attrs`
_TICKS = {
    "day": np.timedelta64(1, "D"),
    "second": np.timedelta64(1, "s"),
    "millisecond": np.timedelta64(1, "ms"),
}


class Clock(NamedTuple):
    unit: str
    epoch: str


class _Stored:
    """One that arithmetic has made from another has no clock, and is a plain date."""

    clock: Clock | None = None
    number: float

    def __reduce_ex__(self, protocol: Any) -> Any:
        return *super().__reduce_ex__(protocol)[:2], vars(self)


class _StoredDate(_Stored, date):
    pass


class _StoredTime(_Stored, time):
    pass


def with_stored_numbers(shown: pd.Series, numbers: Floats, clock: Clock) -> pd.Series:
    if shown.dtype != object:
        return shown
    distinct, first, codes = np.unique(numbers, return_index=True, return_inverse=True)
    values = shown.to_numpy()[first]
    for at in np.flatnonzero(~np.isnan(distinct)):
        kind = _StoredDate if isinstance(values[at], date) else _StoredTime
        values[at] = value = kind.fromisoformat(values[at].isoformat())
        value.number, value.clock = distinct[at], clock
    return pd.Series(values[codes], dtype=object)


def stored_numbers(series: pd.Series, name: str, clock: Clock | None) -> Floats | None:
    """None unless every value has a number."""
    if series.dtype.kind in "mM":
        if clock is None or clock[0] not in _TICKS:
            return None
        unit, epoch = clock
        spans = series.to_numpy()
        if spans.dtype == object:  # it has been given a time zone
            return None
        if spans.dtype.kind == "M":
            spans = spans - np.datetime64(epoch)
        return spans / _TICKS[unit]
    if series.dtype != object:
        return None
    numbers, clocks = [], set()
    for value in series.where(series.notna(), np.nan):
        if isinstance(value, _Stored) and value.clock:
            clocks.add(value.clock)
            value = value.number
        elif not isinstance(value, NUMBER_TYPES):
            return None
        numbers.append(value)
    require_one_clock(clocks, name)
    return np.array(numbers, dtype=float) if clocks else None


def require_one_clock(clocks: Collection[Clock], name: str) -> None:
    if len(clocks) > 1:
        counts = " and ".join(f"{unit}s from {epoch}" for unit, epoch in sorted(clocks))
        raise DataError(
            f"The column '{name}' has dates that were stored in unlike ways: as "
            f"{counts}. Convert it to numbers (years since a date, say)."
        )
