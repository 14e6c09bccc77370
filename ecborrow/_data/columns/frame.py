"""Whatever table the user brings, as a pandas frame that is only ever read."""

from collections.abc import Mapping
from functools import cached_property
from itertools import compress
from os import PathLike
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._data.columns.short_floats import XPT_ZERO
from ecborrow._data.columns.types import typed
from ecborrow._formula.factors import encode
from ecborrow._formula.values import Column
from ecborrow._shared.phrases import nearest
from ecborrow.errors import DataError

_MOST_CELLS_AT_ONCE = 50_000
_PLAIN_NUMBERS = {np.dtype(float), np.dtype(np.int64), np.dtype(bool)}


class Frame:
    """Columns by their names as text. `title` is what messages call the frame."""

    def __init__(self, data: Any, title: str) -> None:
        self.title = title
        self.data = _as_pandas(data, title)
        self._keys = self.data.columns.tolist()
        self.names = tuple(map(str, self._keys))
        self._n_rows = len(self.data)
        self._series: dict[str, pd.Series] = {}
        if not self._n_rows:
            raise DataError(f"The {title} have no rows. Check how they were filtered.")

    def __getitem__(self, name: str) -> pd.Series:
        if name not in self.names:
            raise DataError(
                f"The {self.title} lack the column '{name}', which the model uses. "
                f"{nearest(name, self.names)}"
            )
        if self.names.count(name) > 1:
            raise DataError(
                f"The {self.title} have {self.names.count(name)} columns named "
                f"'{name}'. Rename or remove all but one."
            )
        if name not in self._series:
            self._series[name] = self.data[self._keys[self.names.index(name)]]
        return self._series[name]

    def __len__(self) -> int:
        return self._n_rows

    def typed(self, name: str, *, as_numbers: bool) -> Column:
        """A copy. Unless it is used `as_numbers`, any text is taken as labels."""
        if name in self.finite_numbers:
            return self.finite_numbers[name].copy()
        return typed(self[name], name, declared_factor=not as_numbers)

    def encoded(self, name: str) -> tuple[Ints, list[str]]:
        numbers = self.finite_numbers.get(name)
        return encode(self[name] if numbers is None else numbers)

    def is_blank(self, name: str) -> bool:
        """Whether a column is absent, or has no value."""
        return name not in self.names or not self.encoded(name)[1]

    def take(self, rows: Ints | Mask) -> "Frame":
        return Frame(self.data.iloc[rows], self.title)

    def replacing(self, columns: Mapping[str, Any]) -> "Frame":
        data = self.data.copy(deep=False)
        for name, values in columns.items():
            data.isetitem(self.names.index(name), values)
        return Frame(data, self.title)

    @cached_property
    def finite_numbers(self) -> dict[str, Floats]:
        """The columns that need no more checks, in a small frame of plain numbers.

        They are fetched together, as making a Series of each would slow a small fit.
        """
        names, width = self.names, len(self.names)
        if len(self) * width > _MOST_CELLS_AT_ONCE or len(set(names)) < width:
            return {}
        if not _PLAIN_NUMBERS.issuperset(self.data.dtypes.values):
            return {}
        lines = self.data.to_numpy(dtype=float).T
        # Past 2^53, a float cannot tell whole numbers apart.
        is_exact = ((np.abs(lines) < 2**53) & (lines != XPT_ZERO)).all(axis=1).tolist()
        return dict(compress(zip(names, lines, strict=True), is_exact))


def _as_pandas(data: Any, title: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except (ValueError, TypeError) as error:
            raise DataError(
                f"The {title} are a dict whose columns do not line up ({error}). "
                "Give every column one value for each row."
            ) from None
    if hasattr(data, "get_columns"):
        return _from_polars(data)
    if hasattr(data, "to_pandas") and hasattr(data, "columns"):
        return data.to_pandas()
    is_path = isinstance(data, str | PathLike)
    raise DataError(
        f"The {title} must be a pandas or polars data frame, or a dict of columns, "
        f"not a {type(data).__name__}."
        + (" Read the file first, with ecborrow.read_data(path)." if is_path else "")
    )


def _from_polars(data: Any) -> pd.DataFrame:
    """Column by column, as polars' own conversion needs pyarrow."""
    columns = {}
    for column in data.get_columns():
        kind = str(column.dtype)
        if kind.startswith(("Int", "UInt", "Float")) and "128" not in kind:
            columns[column.name] = pd.Series(column.to_numpy())
        elif kind.startswith("Enum"):
            levels = pd.CategoricalDtype(column.dtype.categories.to_list(), True)
            columns[column.name] = pd.Series(column.to_list(), dtype=levels)
        else:
            dtype = "category" if kind.startswith("Categorical") else object
            columns[column.name] = pd.Series(column.to_list(), dtype=dtype)
    return pd.DataFrame(columns)


# From pandas 3 on, a shallow copy costs nothing until one of the two is changed.
_COPIES_ARE_LAZY = int(pd.__version__.partition(".")[0]) >= 3


class Originals(NamedTuple):
    data: pd.DataFrame
    validation: pd.DataFrame | None

    @classmethod
    def of(cls, data: Any, validation: Any) -> Self:
        if validation is None:
            return cls(_kept(data, "data"), None)
        return cls(_kept(data, "data"), _kept(validation, "validation data"))


def _kept(data: Any, title: str) -> pd.DataFrame:
    frame = data if isinstance(data, pd.DataFrame) else Frame(data, title).data
    return frame.copy(deep=frame is data and not _COPIES_ARE_LAZY)
