"""The designs of a study's models, sharing memory where their terms agree."""

from collections.abc import Mapping

import numpy as np

from ecborrow._core.arrays import every
from ecborrow._core.glm.design import Design
from ecborrow._core.places import Places
from ecborrow._data.formulas.left_side import ANALYSED_VALUE
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import Expression
from ecborrow._formula.matrices import build_design, is_one_column
from ecborrow._formula.terms import RightSide
from ecborrow._formula.values import Column
from ecborrow.errors import FormulaError


def design_of(side: RightSide, values: Evaluator) -> Design:
    columns = {variable: values.finite(variable) for variable in side.inputs}
    return build_design(side, columns, values.table.n_rows)


def shift_values(
    side: RightSide,
    formulas: Formulas,
    stacked: Evaluator,
    places: Places,
    primary: Evaluator,
) -> dict[Expression, Column]:
    """A shift's variables on both frames at once, which gives them one basis.

    The outcomes of the validation sample's treated rows take no part in it.
    """
    n_primary = primary.table.n_rows
    usable = places.untreated.copy()
    usable[:n_primary] = True
    with_outcomes, uses_all = stacked, every(usable)
    if not uses_all and any(map(formulas.uses_outcome, side.inputs)):
        table = stacked.table.take(np.flatnonzero(usable))
        with_outcomes = Evaluator(table, stacked.functions)
    values: dict[Expression, Column] = {}
    for variable in side.inputs:
        if not formulas.uses_outcome(variable):
            values[variable] = stacked.finite(variable)
            continue
        if variable == ANALYSED_VALUE:
            values[variable] = np.zeros(len(places))  # each fit fills it in
            continue
        value = with_outcomes.finite(variable)
        is_stacked_value = stacked is not primary and variable == formulas.left.value
        if is_stacked_value and not np.allclose(
            value[:n_primary], primary(variable), 1e-12, 0
        ):
            raise FormulaError(
                f"The outcome '{variable.text}' depends on which rows it is computed "
                "from, so the data and the validation data would disagree on it. "
                "Compute it as a column of both."
            )
        # No fit reads the unusable rows, so each may repeat the row before it.
        values[variable] = value if uses_all else value[np.cumsum(usable) - 1]
    return values


class DesignStore:
    """Builds designs for one set of rows, and reuses the start of a wider one."""

    def __init__(self, n_rows: int, centred: bool = True) -> None:
        self._n_rows, self._centred = n_rows, centred
        self._built: list[tuple[RightSide, Mapping[Expression, Column], Design]] = []

    def design(self, side: RightSide, values: Mapping[Expression, Column]) -> Design:
        for wider, wider_values, design in self._built:
            extra = wider.terms[len(side.terms) :]
            if (
                wider.terms[: len(side.terms)] == side.terms
                and (wider.offsets, wider.intercept) == (side.offsets, side.intercept)
                and (side.intercept or not extra)
                and all(is_one_column(wider_values[v]) for term in extra for v in term)
            ):
                return design.first(len(design.names) - len(extra))
        design = build_design(side, values, self._n_rows, self._centred)
        self._built.append((side, values, design))
        return design
