"""The functions and operators of a formula, with R's meanings."""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import poly as orthogonal_polynomial

from ecborrow._core.arrays import Floats
from ecborrow._formula.factors import as_factor
from ecborrow._formula.rounding import cut_points, intervals, rounded
from ecborrow._formula.splines import b_spline, natural_spline
from ecborrow._shared.labels import label
from ecborrow._shared.phrases import counted, listing

MAX_COLUMNS = 2000
FACTOR_FUNCTIONS = ("C", "factor", "as.factor", "relevel")
_COMPARISONS = {
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
}


class Vector(list[Any]):
    """What `c(...)` gives."""


def is_text(value: Any) -> bool:
    dtype = value.dtype if hasattr(value, "dtype") else np.asarray(value).dtype
    return dtype.kind not in "biuf"


def number(value: Any) -> Any:
    """As floats, so that integers cannot overflow and TRUE + TRUE is 2."""
    if isinstance(value, list | tuple) or is_text(value):
        raise TypeError("it does arithmetic on text, a factor or a list")
    if isinstance(value, pd.Series):
        return value if value.dtype == float else value.astype(float)
    return np.asarray(value, dtype=float)


def truth(value: Any) -> Any:
    return _defined(np.asarray(number(value))) != 0


def _defined(value: Any) -> Any:
    """A test would quietly read NaN, such as log(-1), as false."""
    if np.isnan(value).any():
        raise FloatingPointError
    return value


def compare(how: str, left: Any, right: Any) -> Any:
    """`how` is the name of a comparison in Python's syntax tree."""
    if how in ("In", "NotIn"):
        choices = _choices(right)
        is_member = np.any([compare("Eq", left, choice) for choice in choices], axis=0)
        return is_member == (how == "In")
    if not (is_text(left) or is_text(right)):
        return _COMPARISONS[how](_defined(left), _defined(right))
    if any(isinstance(s, pd.Categorical) and s.isna().any() for s in (left, right)):
        raise FloatingPointError  # such as a value that `cut` left out
    if any(np.ndim(side) and not is_text(side) for side in (left, right)):
        raise TypeError("it compares numbers with text; remove the quotes")
    left, right = (side if np.ndim(side) else label(side) for side in (left, right))
    if how in ("Eq", "NotEq"):
        left, right = np.asarray(left, dtype=object), np.asarray(right, dtype=object)
    elif not all(getattr(s.dtype, "ordered", 0) for s in (left, right) if np.ndim(s)):
        raise TypeError(
            "only an ordered category has an order, and a validation sample must "
            "declare the same one; use %in% instead"
        )
    return _COMPARISONS[how](left, right)


def _choices(right: Any) -> Sequence[Any]:
    """R would look for each value in the whole of a column, which few intend."""
    if isinstance(right, list | tuple) and not isinstance(right, Vector):
        return right
    choices = right if isinstance(right, Vector) else [right]
    if any(map(np.ndim, choices)):
        raise TypeError(
            "the right side of %in% must list values, as in c(1, 2); to compare "
            "two columns row by row, use =="
        )
    return choices


def _floats(value: Any) -> Floats:
    if isinstance(value, Vector) and not any(map(np.ndim, value)):
        value = np.asarray(value)
    return np.asarray(number(value))


def _of_one(function: Callable[[Floats], Any]) -> Callable[[Any], Any]:
    return lambda x: function(_floats(x))


def _size(name: str, value: Any) -> int:
    if np.ndim(value) or value != int(value) or value < 1:
        raise ValueError(f"{name} must be a whole number of at least 1")
    if value > MAX_COLUMNS:
        raise ValueError(f"{name}={value:,g} gives over {MAX_COLUMNS:,} design columns")
    return int(value)


def _finite(x: Any) -> Floats:
    values = _floats(x)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError("it needs one column of finite numbers")
    return values


def _log(x: Any, base: Any = np.e) -> Floats:
    # log(1000) / log(10) falls just short of 3.
    x, base = _floats(x), _floats(base)
    exact = [np.log10(x), np.log2(x)]
    return np.select([base == 10, base == 2], exact, np.log(x) / np.log(base))


def _scale(x: Any, center: Any = True, scale: Any = True) -> Floats:
    values = _floats(x)
    values = values - (values.mean(axis=0) if center is True else _floats(center))
    if scale is not True:
        return values / _floats(scale or 1)
    spread = np.sqrt(np.square(values).sum(axis=0) / (len(values) - 1))
    # A constant column stays constant, to be reported as one.
    return values / np.where(np.ptp(values, axis=0) > 0, spread, 1)


def _poly(x: Any, degree: int = 1, raw: bool = False) -> Floats:
    values, degree = _finite(x), _size("degree", degree)
    if raw:
        return np.power.outer(values, np.arange(1, degree + 1))
    if degree >= len(np.unique(values)):
        raise ValueError("its degree must be below the number of distinct values")
    return np.asarray(orthogonal_polynomial(_scale(values), degree, _state={}))


def _bs(
    x: Any,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    degree: int = 3,
    *,
    Boundary_knots: Sequence[float] | None = None,
) -> Floats:
    df = None if df is None else _size("df", df)
    return b_spline(_finite(x), df, knots, _size("degree", degree), Boundary_knots)


def _ns(
    x: Any,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    *,
    Boundary_knots: Sequence[float] | None = None,
) -> Floats:
    df = None if df is None else _size("df", df)
    return natural_spline(_finite(x), df, knots, Boundary_knots)


class Treatment:
    """A reference level, as in `C(g, Treatment("b"))`.

    Given both arguments, it is R's `contr.treatment(n, base)`: `base` is a position.
    """

    def __init__(self, reference: Any = None, base: Any = None) -> None:
        self.level = base if reference is None else reference
        self.position = None if reference is None else base


def _with_contrasts(
    x: Any, contr: Any = None, *, levels: Any = None, base: Any = None
) -> pd.Categorical:
    if isinstance(contr, str) and contr.startswith("contr."):
        if contr != "contr.treatment":
            raise ValueError("only treatment contrasts are supported; leave them out")
        contr = None
    factor = _factor(x if levels is None else _factor(x, levels), contr)
    return factor if base is None else _relevel_at(factor, base)


def _relevel_at(factor: pd.Categorical, base: Any) -> pd.Categorical:
    if isinstance(base, str):
        return _relevel(factor, base)
    if base not in range(1, len(factor.categories) + 1):
        raise ValueError(f"base must be from 1 to {len(factor.categories)}, or a label")
    return _relevel(factor, factor.categories[int(base) - 1])


def _factor(x: Any, levels: Any = None) -> pd.Categorical:
    if not is_text(x) and not np.isfinite(x).all():
        raise ValueError("it has infinite or undefined values")
    factor = as_factor(x)
    if isinstance(levels, Treatment):
        if levels.position is not None:
            return _relevel_at(factor, levels.position)
        return factor if levels.level is None else _relevel(factor, levels.level)
    if levels is None:
        return factor
    wanted = [label(level) for level in levels]
    if left_out := [level for level in factor.categories if level not in wanted]:
        raise ValueError(f"its levels leave out {listing(left_out)}")
    return factor.set_categories(wanted)


def _relevel(x: Any, ref: Any) -> pd.Categorical:
    # A reference whose rows were removed changes nothing, as no result depends on it.
    factor = _factor(x)
    order = sorted(factor.categories, key=lambda level: level != label(ref))
    return factor.reorder_categories(order)


def _cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
) -> pd.Categorical | Floats:
    values = _finite(x)
    edges = cut_points(values, np.asarray(breaks, dtype=float))
    codes, names = intervals(values, edges, right=right, closed_end=include_lowest)
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1)
    if labels is not None:
        given = labels if isinstance(labels, list | tuple) else [labels]
        if len(given) != len(names):
            raise ValueError(
                f"it needs {counted(len(names), 'label')}, one an interval"
            )
        names = [label(name) for name in given]
    merged, levels = pd.factorize(pd.Index(names, dtype=object))
    return pd.Categorical.from_codes(np.r_[merged, -1][codes], levels, ordered=True)


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    return np.where(truth(test), yes, no)


def _by_row(pair: np.ufunc, skipping: np.ufunc) -> Callable[..., Floats]:
    def extreme(x: Any, *others: Any, na_rm: bool = False) -> Floats:
        return reduce(skipping if na_rm else pair, map(_floats, (x, *others)))

    return extreme


def _combine(*values: Any) -> Vector:
    parts = (value if isinstance(value, Vector) else [value] for value in values)
    return Vector(item for part in parts for item in part)


_ELEMENTWISE = (
    *("abs", "ceil", "cos", "exp", "expm1", "floor", "log10", "log1p", "log2"),
    *("sign", "sin", "sqrt", "square", "mean", "median", "min", "max"),
)
_SHARED_WITH_NUMPY = {name: _of_one(getattr(np, name)) for name in _ELEMENTWISE}

LISTED: dict[str, Callable[..., Any]] = {
    **_SHARED_WITH_NUMPY,
    **{f"np.{name}": function for name, function in _SHARED_WITH_NUMPY.items()},
    **dict.fromkeys(("factor", "as.factor"), _factor),
    **dict.fromkeys(("Treatment", "contr.treatment"), Treatment),
    **dict.fromkeys(("ifelse", "np.where"), _ifelse),
    "C": _with_contrasts,
    "I": lambda x: x,
    "as.numeric": number,
    "bs": _bs,
    "c": _combine,
    "ceiling": _of_one(np.ceil),
    "center": lambda x: _scale(x, scale=False),
    "cut": _cut,
    "log": _log,
    "np.log": _of_one(np.log),
    "np.maximum": lambda a, b: np.maximum(_floats(a), _floats(b)),
    "np.minimum": lambda a, b: np.minimum(_floats(a), _floats(b)),
    "np.round": lambda x, digits=0: np.round(_floats(x), int(digits)),
    "ns": _ns,
    "offset": number,
    "pmax": _by_row(np.maximum, np.fmax),
    "pmin": _by_row(np.minimum, np.fmin),
    "poly": _poly,
    "relevel": _relevel,
    "round": lambda x, digits=0: rounded(_floats(x), float(digits)),
    "scale": _scale,
    "sd": _of_one(lambda x: x.std(ddof=1)),
}
