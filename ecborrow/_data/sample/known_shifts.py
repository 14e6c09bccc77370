"""The values of a known shift on the primary rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.places import Places
from ecborrow._core.sample import KnownShift
from ecborrow._data.columns.types import as_float64
from ecborrow._data.options.known import Known, stated
from ecborrow._formula.values import Columns
from ecborrow._shared.phrases import counted
from ecborrow.errors import DataError


def widened(frame: pd.DataFrame, positions: Ints) -> pd.DataFrame:
    """A copy of the rows in use for a user's function, safe from narrow types."""
    copy = frame.take(positions)
    for at, dtype in enumerate(frame.dtypes):
        if dtype.kind in "iuf" and dtype not in (np.int64, np.float64):
            copy.isetitem(at, as_float64(copy.iloc[:, at]))
    return copy


def known_shift(
    name: str, known: Known, table: Columns, places: Places, frame: pd.DataFrame | None
) -> KnownShift:
    """A concept shift may be undefined on treated rows, where it becomes NaN."""
    kind, given = stated(known)
    title = f"{name}={known!r}"
    if callable(given):
        assert frame is not None
        values = _called(given, frame, title)
    elif isinstance(given, str):
        if isinstance(column := table[given], pd.Categorical):
            raise DataError(f"{title} needs numbers, but that column holds labels.")
        values = column
    else:
        values = np.full(len(places), float(given))

    if kind == "ratio":
        valid, rule = np.isfinite(values) & (values >= 0), "finite and not negative"
    else:
        valid = (values <= 1) & np.where(places.trial, values > 0, values >= 0)
        rule = "between 0 and 1, and above 0 in trial rows"
    covered = places.untreated | (name == "covariate_shift")
    if (values == places.trial)[covered].all():
        meant = "chance that a patient like this one is in the trial"
        meant = "density ratio" if kind == "ratio" else meant
        raise DataError(
            f"{title} is 1 in every trial row and 0 in every external row, so it is "
            f"the source itself. Give the {meant}, or fit the shift with a formula."
        )
    if (wrong := ~valid & covered).any():
        blank = ", and see that they need no missing outcome or covariate"
        raise DataError(
            f"{title} must be {rule}, but is not in {counted(wrong.sum(), 'row')} "
            f"(the first has {values[wrong][0]:g}). Correct those values"
            f"{blank if np.isnan(values[wrong][0]) else ''}."
        )
    return KnownShift(np.where(valid, values, np.nan), is_ratio=kind == "ratio")


def _called(function: Callable[[Any], Any], frame: pd.DataFrame, title: str) -> Floats:
    try:
        with np.errstate(all="ignore"):
            result = function(frame.copy())
        if isinstance(result, pd.Series) and not result.index.equals(frame.index):
            # Matching by label and by position would differ, and either may be meant.
            raise ValueError("its Series has another index than the frame")
        values = np.array(result, dtype=float)
    except Exception as error:
        raise DataError(
            f"The function in {title} failed: {type(error).__name__}: {error}. It "
            "must take the data frame and return a number for each row."
        ) from error
    if values.shape not in ((), (len(frame),)):
        raise DataError(
            f"The function in {title} returned values of shape {values.shape} for "
            f"{counted(len(frame), 'row')}. It must return one number for each row "
            "of the frame that it is given."
        )
    return np.broadcast_to(values, len(frame))
