"""Columns whose file states their type, with any labels of their values."""

from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

import pandas as pd
from pandas.api.types import infer_dtype, is_numeric_dtype

from ecborrow._data.columns.short_floats import from_rounded
from ecborrow._files.reading.cells import declared_text
from ecborrow._files.reading.sheet import Column, Origin, tidied
from ecborrow._formula.factors import encode
from ecborrow._shared.labels import label


def stored_column(values: pd.Series, origin: Origin) -> Column:
    if isinstance(values.dtype, pd.CategoricalDtype):
        if _is_short_float(categories := values.cat.categories):
            values = values.cat.rename_categories(from_rounded(categories.to_numpy()))
        codes, levels = encode(values)
        return Column(origin, _category(codes, levels, values.cat.ordered))
    content = infer_dtype(values, skipna=True)
    if content == "bytes":
        values, content = values.map(label, na_action="ignore"), "string"
    if content == "string":
        return declared_text(values, origin)
    if content == "boolean":
        values = values.astype("boolean" if values.isna().any() else bool)
    elif values.dtype == object and all(
        isinstance(value, int | float | Decimal) for value in values.dropna()
    ):
        values = values.astype(float)
    elif not is_numeric_dtype(values):
        return Column(origin, values)
    elif _is_short_float(values):
        values = pd.Series(from_rounded(values.to_numpy()))
    elif values.dtype.itemsize < 8:  # so that a user's own arithmetic cannot overflow
        values = values.astype("int64")
    return Column(origin, values, values)


def _is_short_float(values: pd.Series | pd.Index) -> bool:
    return values.dtype.kind == "f" and values.dtype.itemsize < 8


def with_value_labels(column: Column, labels: Mapping[Any, str]) -> Column:
    """Only a column with a label for each value is a factor: not ages with one 99."""
    named = {tidied(label(code)): tidied(text) for code, text in labels.items()}
    named = {code: text for code, text in named.items() if text}
    if not named:
        return column
    codes, levels = encode(column.values)
    column = replace(column, stored=column.values, value_labels=named)
    names = [named.get(code, "") for code in levels]
    # Codes that share a label would become one level.
    if not (names and all(names) and len(set(names)) == len(names)):
        return column
    return replace(column, values=_category(codes, names, False), doubt="")


def _category(codes: Any, levels: list[str], ordered: bool) -> pd.Series:
    places, names = pd.factorize(pd.Series([tidied(x) for x in levels], dtype=object))
    codes = pd.Series([*places, -1]).to_numpy()[codes]
    return pd.Series(pd.Categorical.from_codes(codes, list(names), ordered))
