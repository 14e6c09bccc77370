"""What a column means: it is either 64-bit floats or a factor."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_numeric_dtype, union_categoricals

from ecborrow._core.arrays import Floats
from ecborrow._data.columns.short_floats import XPT_ZERO, from_rounded
from ecborrow._data.columns.stored_dates import CLOCKS, stored_numbers
from ecborrow._formula.factors import as_factor
from ecborrow._formula.tokens import spelled
from ecborrow._formula.values import Column, Columns
from ecborrow._shared.labels import NUMBER_TYPES
from ecborrow._shared.phrases import listing
from ecborrow.errors import DataError

_NUMBER = re.compile(r"\s*[+-]?([\d.,]*\d[.]?([eE][+-]?\d+)?|inf)\s*%?\s*", re.I)
_DATES = (
    "date",
    "datetime",
    "datetime64",
    "timedelta",
    "timedelta64",
    "time",
    "period",
)


def typed(series: pd.Series, name: str, *, declared_factor: bool = False) -> Column:
    """`declared_factor` says that the formulas use the column only as labels."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return as_factor(series)
    if dtype.kind in "biuf" or (is_numeric_dtype(dtype) and dtype.kind != "c"):
        return as_float64(series)
    if str(dtype).startswith("dictionary"):  # Arrow's category
        return as_factor(series)

    if not isinstance(dtype, pd.StringDtype) or pd.isna(series.array).all():
        values = series.to_numpy(dtype=object)
        present = ~pd.isna(values)
        content = infer_dtype(values[present])
        if content != "string" and all(
            isinstance(v, NUMBER_TYPES) for v in values[present]
        ):
            return np.where(present, values, np.nan).astype(float)
        if content != "string" and not declared_factor:
            clock = series.attrs.get(CLOCKS, {}).get(name)
            if (numbers := stored_numbers(series, name, clock)) is not None:
                return numbers
        if content in (*_DATES, "complex") and not declared_factor:
            raise DataError(
                f"The column '{name}' holds {content} values. Convert it to numbers "
                f"(years since a date, say), or write C({spelled(name)}) for a factor."
            )
    factor = as_factor(series)
    if not declared_factor:
        _refuse_ambiguous(name, factor.categories)
    return factor


def as_float64(series: pd.Series) -> Floats:
    """A copy. A 32-bit 6.7 is 6.6999998, which would fail `x >= 6.7`.

    So where every value of a 32-bit column is a decimal of up to six digits, which
    is as many as the type holds, those decimals are restored.
    """
    dtype = series.dtype
    is_short = dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4
    if isinstance(dtype, np.dtype):
        values = np.array(series.values, dtype=float)
    else:
        values = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    values[values == XPT_ZERO] = 0  # or `CNSR == 0` would find no events
    return from_rounded(values.astype(np.float32), 6) if is_short else values


def _refuse_ambiguous(name: str, levels: Iterable[str]) -> None:
    levels = list(levels)
    stray = [level for level in levels if not _NUMBER.fullmatch(level)]
    if 2 * len(stray) < len(levels):
        but = f", all but {listing(stray)}" if stray else ""
        raise DataError(
            f"The column '{name}' is text, yet its values read as numbers{but}. If "
            "they are numbers, mend any stray value and convert the column with "
            f"pandas.to_numeric. If they are labels, write C({spelled(name)})."
        )


def stack(primary: Columns, validation: Columns) -> Columns:
    """The validation sample's columns, with the primary rows on top."""
    columns: dict[str, Column] = {}
    for name, below in validation.by_name.items():
        above = primary[name]
        is_factor = [isinstance(part, pd.Categorical) for part in (above, below)]
        if all(is_factor):
            # An order survives only if both frames declare the same one.
            differ = above.dtype != below.dtype
            columns[name] = union_categoricals([above, below], ignore_order=differ)
        elif any(is_factor):
            first, second = ("labels" if kind else "numbers" for kind in is_factor)
            raise DataError(
                f"The column '{name}' holds {first} in the data but {second} in the "
                "validation data. Give it the same type in both."
            )
        else:
            columns[name] = np.concatenate([above, below])
    return Columns(columns, primary.n_rows + validation.n_rows)
