"""A study's formulas, without what is constant among some of its rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Mask
from ecborrow._data.sample.validation import stacked_values
from ecborrow._data.study import Study
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import Expression
from ecborrow._formula.terms import RightSide, Term, split_sides
from ecborrow._formula.values import Column


class ConstantTerms:
    """Evaluates each variable once, on all the rows of the study."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._external = study.patients.places.external
        stacked = stacked_values(study.patients, study.validation, study.spec)
        self._values = {v: stacked(v) for v in study.formulas.covariates}
        table = study.patients.columns.take(np.flatnonzero(self._external))
        values = Evaluator(table, study.spec.functions)
        variables = study.formulas.external_inputs if table.n_rows else ()
        self._external_values = {variable: values(variable) for variable in variables}

    def formulas_within(self, rows: Mask) -> dict[str, str]:
        """The written formulas that change. `rows` run on into a validation sample."""
        formulas, spec = self._study.formulas, self._study.spec
        constant = _constant(self._values, rows)
        sides = {"outcome": formulas.outcome, **formulas.fitted_shifts}
        shorter = {name: _without(side, constant) for name, side in sides.items()}
        # A score with no predictor left stays, and its fit says that it adds nothing.
        if formulas.score and (left := _without(formulas.score, constant)).terms:
            sides["score"], shorter["score"] = formulas.score, left
        external = rows[: len(self._external)][self._external]
        constant = _constant(self._external_values, external)
        shorter |= {
            n: _without(side, constant) for n, side in formulas.external.items()
        }

        changed = {}
        for name, side in (sides | formulas.external).items():
            if shorter[name] == side or getattr(spec, name) is None:
                continue  # a default follows the formula that it comes from
            if name == "outcome":
                changed[name] = replace(formulas, outcome=shorter[name]).text(name)
            else:
                changed[name] = (
                    f"{split_sides(getattr(spec, name))[0]} ~ {shorter[name]}"
                )
        return changed


def _constant(values: dict[Expression, Column], rows: Mask) -> dict[Expression, bool]:
    """The variables that are constant in `rows`, each with whether it is 0 there."""
    is_zero = {}
    for variable, column in values.items() if rows.any() else ():
        is_factor = isinstance(column, pd.Categorical)
        within = (column.codes if isinstance(column, pd.Categorical) else column)[rows]
        if (within == within[0]).all():
            is_zero[variable] = not is_factor and not within[0].any()
    return is_zero


def _without(side: RightSide, constant: dict[Expression, bool]) -> RightSide:
    """Among women, `age:sex` is `age`; where `smoker` is 0, `age:smoker` is nothing."""
    if constant.keys().isdisjoint(side.variables):
        return side
    terms: dict[frozenset[Expression], Term] = {}
    for term in side.terms:
        rest = tuple(variable for variable in term if variable not in constant)
        if rest and not any(map(constant.get, term)):
            terms.setdefault(frozenset(rest), rest)
    return RightSide(tuple(terms.values()), side.offsets)
