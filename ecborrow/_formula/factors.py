"""Any column as codes into its labels."""

from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints
from ecborrow._shared.labels import NUMBER_TYPES, label
from ecborrow.errors import DataError


def with_declared_order(values: Any) -> Any:
    """An ordered Arrow dictionary becomes an ordered category."""
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, pd.ArrowDtype) and getattr(
        dtype.pyarrow_dtype, "ordered", False
    ):
        import pyarrow

        return pyarrow.array(values).to_pandas()
    return values


def encode(values: Any) -> tuple[Ints, list[str]]:
    """Codes into the labels that occur, in order; missing and blank values get −1."""
    values = with_declared_order(values)
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        # Quicker as an array, which pandas needs in native byte order.
        values = np.asarray(getattr(values, "values", values), dtype.newbyteorder("="))
        if values.ndim == 1 and (coded := _zero_one(values)):
            return coded
    try:
        codes, uniques = pd.factorize(values)
    except (TypeError, NotImplementedError):
        raise DataError(
            f"The column '{getattr(values, 'name', '')}' holds lists or other "
            "containers. Give it one number or label in each row."
        ) from None
    distinct = list(uniques)
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        place = {value: at for at, value in enumerate(values.dtype.categories)}
        ordered = sorted(distinct, key=place.__getitem__)
    elif all(isinstance(value, NUMBER_TYPES) for value in distinct):
        ordered = sorted(distinct)
    else:
        ordered = sorted(distinct, key=label)
    labels = [name for name in dict.fromkeys(map(label, ordered)) if name.strip()]
    position = {name: at for at, name in enumerate(labels)}
    recode = [position.get(label(value), -1) for value in distinct]
    return np.array([*recode, -1], dtype=np.intp)[codes], labels


def _zero_one(values: np.ndarray) -> tuple[Ints, list[str]] | None:
    """The usual source or arm, which has both 0 and 1, is its own code."""
    ones = np.count_nonzero(values)
    if 0 < ones < len(values) and np.count_nonzero(values == 1) == ones:
        return (values != 0).astype(np.intp), ["0", "1"]
    return None


def as_factor(values: Any) -> pd.Categorical:
    """An ordered category keeps its unused levels, as they are part of its order."""
    values = with_declared_order(values)
    codes, labels = encode(values)
    factor = pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object))
    if not getattr(getattr(values, "dtype", None), "ordered", False):
        return factor
    declared = encode(pd.Categorical(values.dtype.categories, dtype=values.dtype))[1]
    return factor.set_categories(pd.Index(declared, dtype=object), ordered=True)
