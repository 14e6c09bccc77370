"""Design matrices from a right side and the values of its variables."""

import re
from collections.abc import Mapping
from functools import lru_cache
from itertools import product
from math import prod

import formulaic
import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats
from ecborrow._core.glm.design import Design
from ecborrow._formula.expression import Expression
from ecborrow._formula.functions import MAX_COLUMNS
from ecborrow._formula.terms import RightSide, Term, term_text
from ecborrow._formula.values import Column
from ecborrow.errors import DataError, FormulaError

_STAND_IN = re.compile(r"(v\d+)(?:\[(T\.)?(\d+)\])?")
_MOST_CELLS = 750_000_000
_LARGEST = 1e150  # its square must not overflow


def build_design(
    side: RightSide,
    values: Mapping[Expression, Column],
    n_rows: int,
    centred: bool = True,
) -> Design:
    """The design always has an intercept; a side without one must span it."""
    values = {variable: _simplified(values[variable]) for variable in side.inputs}
    _refuse_wide(side.terms, values, n_rows)
    with np.errstate(over="ignore", invalid="ignore"):
        if side.intercept and all(map(is_one_column, values.values())):
            text = {variable: variable.text for variable in side.variables}
            terms = [tuple(map(text.__getitem__, term)) for term in side.terms]
            columns = {name: values[variable] for variable, name in text.items()}
            matrix, names = _products(terms, columns, n_rows)
        else:
            matrix, names = _expanded(side, values, n_rows)
    _refuse_overflow(matrix, names)
    if centred:
        return Design.centred(matrix, names, _offset(side, values))
    return Design(matrix, np.zeros(len(names)), names, _offset(side, values))


def _expanded(
    side: RightSide, values: Mapping[Expression, Column], n_rows: int
) -> tuple[Floats, tuple[str, ...]]:
    """Where a variable may be a factor, or have several columns as a spline has."""
    columns: dict[str, Column] = {}
    titles: dict[str, str] = {}
    stand_ins: dict[Expression, list[str]] = {}
    for variable in side.variables:
        value = values[variable]
        parts = list(value.T) if value.ndim == 2 else [value]
        stand_ins[variable] = [f"v{len(columns) + at}" for at in range(len(parts))]
        for at, name in enumerate(stand_ins[variable]):
            columns[name] = parts[at]
            titles[name] = variable.text + (f"[{at + 1}]" if len(parts) > 1 else "")
    terms = [
        names for term in side.terms for names in product(*(stand_ins[v] for v in term))
    ]

    if not side.intercept:
        _require_intercept_spanned(side, terms, columns, n_rows)
    interacting = (columns[name] for term in terms if len(term) > 1 for name in term)
    if any(isinstance(column, pd.Categorical) for column in interacting):
        matrix, names = _by_formulaic(terms, columns)
    else:
        matrix, names = _products(*_with_indicators(terms, columns), n_rows)

    def title(match: re.Match[str]) -> str:
        name, coding, code = match.groups()
        if code is None:
            return titles[name]
        level = columns[name].categories[int(code)]  # type: ignore[union-attr]
        return f"{titles[name]}[{coding or ''}{level}]"

    return matrix, tuple(_STAND_IN.sub(title, name) for name in names)


def is_one_column(value: Column) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 1


def _simplified(value: Column) -> Column:
    """Without unused levels; a factor of one level is a constant."""
    if not isinstance(value, pd.Categorical):
        return value
    value = value.remove_unused_categories()
    return value if len(value.categories) > 1 else np.ones(len(value))


def _refuse_wide(
    terms: tuple[Term, ...], values: Mapping[Expression, Column], n_rows: int
) -> None:
    def width(term: Term, reference_levels: int) -> int:
        return prod(
            len(value.categories) - reference_levels
            if isinstance(value, pd.Categorical)
            else prod(value.shape[1:])
            for value in map(values.__getitem__, term)
        )

    is_small = len(terms) < MAX_COLUMNS and len(terms) * n_rows < _MOST_CELLS
    if is_small and all(map(is_one_column, values.values())):
        return
    widest = max(terms, key=lambda term: width(term, 0), default=())
    least = max(width(widest, 0), 1 + sum(width(term, 1) for term in terms))
    if least > MAX_COLUMNS:
        raise FormulaError(
            f"The formula needs at least {least:,} design columns, and the limit is "
            f"{MAX_COLUMNS:,}. Its widest term is '{term_text(widest)}', with "
            f"{width(widest, 0):,}. Use fewer terms, or group the levels of factors."
        )
    # formulaic holds a design with factors twice over.
    has_factor = any(isinstance(value, pd.Categorical) for value in values.values())
    if least * n_rows > (most := _MOST_CELLS // (1 + has_factor)):
        raise FormulaError(
            f"The formula needs at least {least:,} design columns on {n_rows:,} rows, "
            f"and the limit on their product is {most:,}. Its widest term is "
            f"'{term_text(widest)}'. Use fewer terms, or group the levels of factors."
        )


def _with_indicators(
    terms: list[tuple[str, ...]], columns: dict[str, Column]
) -> tuple[list[tuple[str, ...]], dict[str, Column]]:
    """A factor's main effect becomes one term for each level but the first."""
    numeric_terms, numbers = [], dict(columns)
    for term in terms:
        if not isinstance(factor := columns[term[0]], pd.Categorical):
            numeric_terms.append(term)
            continue
        for code in range(1, len(factor.categories)):
            name = f"{term[0]}[T.{code}]"
            numbers[name] = factor.codes == code
            numeric_terms.append((name,))
    return numeric_terms, numbers


def _products(
    terms: list[tuple[str, ...]], columns: dict[str, Column], n_rows: int
) -> tuple[Floats, tuple[str, ...]]:
    """What formulaic gives for numbers alone, without its cost in time and memory."""
    matrix = np.empty((n_rows, 1 + len(terms)), order="F")
    matrix[:, 0] = 1
    for at, (first, *others) in enumerate(terms, 1):
        matrix[:, at] = columns[first]
        for name in others:
            matrix[:, at] *= columns[name]
    return matrix, ("Intercept", *map(":".join, terms))


def _by_formulaic(
    terms: list[tuple[str, ...]], columns: dict[str, Column], intercept: bool = True
) -> tuple[Floats, tuple[str, ...]]:
    frame = pd.DataFrame(
        {
            name: column.rename_categories(range(len(column.categories)))
            if isinstance(column, pd.Categorical)
            else column
            for name, column in columns.items()
        },
        copy=False,
    )
    formula = _parsed(" + ".join([str(int(intercept)), *map(":".join, terms)]))
    matrix = formula.get_model_matrix(frame, output="numpy", na_action="ignore")
    names = matrix.model_spec.column_names
    return np.require(np.asarray(matrix), float, ["F", "W"]), tuple(names)


@lru_cache(maxsize=64)
def _parsed(formula: str) -> formulaic.Formula:
    return formulaic.Formula(formula, _ordering="none")


def _require_intercept_spanned(
    side: RightSide,
    terms: list[tuple[str, ...]],
    columns: dict[str, Column],
    n_rows: int,
) -> None:
    if terms:
        matrix = _by_formulaic(terms, columns, intercept=False)[0]
        lengths = np.linalg.norm(matrix, axis=0)
        matrix = matrix / np.where(lengths > 0, lengths, 1)
        nearest = matrix @ np.linalg.lstsq(matrix, np.ones(n_rows), rcond=None)[0]
        if np.abs(nearest - 1).max() < 1e-9:
            return
    raise FormulaError(
        f"The model with the terms '{side}' has no intercept, which the estimating "
        "equations need. Remove '- 1' or '+ 0' from its formula."
    )


def _refuse_overflow(matrix: Floats, names: tuple[str, ...]) -> None:
    if matrix.max() < _LARGEST > -matrix.min():
        return
    size = np.maximum(matrix.max(axis=0), -matrix.min(axis=0))
    if not (fits := size < _LARGEST).all():
        raise DataError(
            f"The term '{names[fits.argmin()]}' has values beyond {_LARGEST:g}, too "
            "large to compute with. Rescale its columns."
        )


def _offset(side: RightSide, values: Mapping[Expression, Column]) -> Floats | None:
    for offset in side.offsets:
        if values[offset].ndim != 1:
            raise FormulaError(f"'{offset.text}' must give one number for each row.")
    return np.sum([values[o] for o in side.offsets], axis=0) if side.offsets else None
