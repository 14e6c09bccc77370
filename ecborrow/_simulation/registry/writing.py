"""From a drawn value of the left side back to the registry's own column.

A plan analyses `log(y)` or `status == 2`, so a draw must hold `y` or `status`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints
from ecborrow._data.columns.types import typed
from ecborrow._data.patients.outcomes import where_observed
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import Expression
from ecborrow._formula.values import Column, Columns
from ecborrow._simulation.registry.reading import Registry
from ecborrow.errors import EcborrowError

_Curve = Callable[[Any], Any]
_CURVES: list[tuple[_Curve, _Curve]] = [
    (np.asarray, np.asarray),
    (np.log, np.exp),
    (np.log1p, np.expm1),
    (np.exp, np.log),
]
_TRIED = np.array([1.0, 2.0, 0.013, 0.4, 7.0, 61.0])
_MOST_CODES = 20
# For a column of measurements, so that no patient's own is used.
_STAND_INS = [0, *(sign * 10**power for power in range(13) for sign in (1, -1))]


@dataclass(frozen=True)
class Measured:
    """A patient's left side is origin + slope · g(column), and `inverse` undoes g."""

    column: str
    origin: Floats
    slope: Floats
    inverse: _Curve
    is_whole: bool

    def write(self, values: Floats, rows: Ints) -> Any:
        column = self.inverse((values - self.origin[rows]) / self.slope[rows])
        if self.is_whole and (column == column.round()).all():
            return column.astype(np.int64)
        return column


@dataclass(frozen=True)
class Coded:
    """`codes[which[value, patient]]` gives that patient's left side that value."""

    column: str
    codes: Any
    which: Ints

    def write(self, values: Floats, rows: Ints) -> Any:
        at = np.where(
            np.isnan(values), -1, self.which[np.nan_to_num(values).astype(int), rows]
        )
        return pd.api.extensions.take(self.codes, at, allow_fill=True)


Writer = Measured | Coded


def as_array(series: pd.Series) -> Any:
    """A numpy array wherever a frame made from it has the same type."""
    if isinstance(series.dtype, np.dtype) or str(series.dtype) == "str":
        return series.to_numpy(copy=True)
    return series.array.copy()


def measured(part: Expression, registry: Registry, *, signed: bool = False) -> Measured:
    """`signed` values may have either sign, which rules out a left side of exp(y)."""
    name, size = registry.left.outcome_column(part), len(registry)
    is_whole = registry.frame[name].dtype.kind in "iu"
    if part.is_column:
        return Measured(name, np.zeros(size), np.ones(size), np.asarray, is_whole)
    results = np.array([_with(part, np.full(size, y), registry) for y in _TRIED])
    for curve, inverse in _CURVES[: -1 if signed else None]:
        g = curve(_TRIED)[:, None]
        with np.errstate(all="ignore"):
            slope = (results[1] - results[0]) / (g[1] - g[0])
            origin = results[0] - slope * g[0]
            fits = np.isclose(origin + slope * g, results, 1e-6, 1e-9 * np.abs(slope))
        if fits.all() and slope.all():
            return Measured(name, origin, slope, inverse, is_whole)
    raise _cannot_write(part, name, "shifted, scaled or logged")


def coded(
    part: Expression, registry: Registry, competing: Expression | None = None
) -> Coded:
    """A `competing` event in the same column is the value 2."""
    name, size = registry.left.outcome_column(part), len(registry)
    given = registry.frame[name]
    counts = given.value_counts()
    codes = pd.Series(counts.index[counts > 0], dtype=given.dtype)
    if len(codes) > _MOST_CODES and given.dtype.kind in "iuf":
        codes = pd.Series(_STAND_INS, dtype=float)
    elif given.dtype.kind in "iuf" and len(codes) == 1:
        codes = pd.Series([codes[0], 0, 1], dtype=given.dtype)
    column = typed(codes, name, declared_factor=name not in part.as_numbers)
    which = np.full((2 if competing is None else 3, size), -1)
    for at in range(len(codes)):
        results = _with(part, column[np.full(size, at)], registry)
        if competing is not None:
            results = results + 2 * _with(
                competing, column[np.full(size, at)], registry
            )
        for value, chosen in enumerate(which):
            chosen[(chosen < 0) & (results == value)] = at
        if which.min() >= 0:
            return Coded(name, as_array(codes), which)
    raise _cannot_write(part, name, "compared with a label or a threshold")


def _with(part: Expression, outcome: Column, registry: Registry) -> Floats:
    """The part, if its outcome column had these values."""
    table = registry.values.table
    columns = table.by_name | {registry.left.outcome_column(part): outcome}
    if not {*part.columns} <= columns.keys():  # they change by visit
        raise EcborrowError(
            f"from_registry draws the first column of '{part.text}', and takes the "
            "others for baseline values. Name the outcome first, as in -(y - base), "
            "or with outcomes=; or compute the left side as a column."
        )
    values = Evaluator(Columns(columns, table.n_rows), registry.spec.functions)
    try:
        if part.is_condition:
            return where_observed(part, values)
        return np.asarray(values(part), dtype=float)
    except (EcborrowError, ValueError):
        return np.full(table.n_rows, np.nan)


def _cannot_write(part: Expression, name: str, how: str) -> EcborrowError:
    return EcborrowError(
        f"Cannot draw '{name}' so that '{part.text}' takes each value that "
        f"it should. from_registry can undo a column that is {how}, patient by "
        f"patient. Compute '{part.text}' as a column, and put that on the plan's left "
        "side."
    )
