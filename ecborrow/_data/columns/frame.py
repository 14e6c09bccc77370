"""Whatever table the user brings, as a pandas frame that is only ever read."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ecborrow._shared.phrases import nearest
from ecborrow.errors import DataError


class Frame:
    """Columns by their names as text. `title` is what messages call the frame."""

    def __init__(self, data: Any, title: str) -> None:
        self.title = title
        self.data = _as_pandas(data, title)
        self._keys = self.data.columns.tolist()
        self.names = tuple(map(str, self._keys))
        if not len(self.data):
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
        return self.data[self._keys[self.names.index(name)]]

    def column(self, name: str) -> "pd.Series | np.ndarray":
        """The same, but plain numbers as an array, which is only to be read."""
        if self.names.count(name) == 1:
            values = column_values(self.data, self.names.index(name))
            if type(values) is np.ndarray and values.dtype.kind in "biuf":
                return values
        return self[name]


def column_values(data: pd.DataFrame, at: int) -> Any:
    """The array behind a column. Making its Series costs a small fit a tenth more."""
    if quick := getattr(data, "_get_column_array", None):  # pandas' own, so it may go
        return quick(at)
    return data.iloc[:, at].values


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
