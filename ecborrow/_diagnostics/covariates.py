"""A study's covariates as a reader thinks of them, rather than as design columns."""

from typing import NamedTuple

import pandas as pd

from ecborrow._data.blind.study import BlindStudy
from ecborrow._data.sample.validation import stacked_values
from ecborrow._data.study import Study
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import Expression
from ecborrow._formula.values import Column


class Covariate(NamedTuple):
    """A factor, or one number, for each primary row."""

    name: str
    values: Column


def covariates(study: Study | BlindStudy) -> list[Covariate]:
    """The variables of every formula; a spline or polynomial gives its columns."""
    primary = Evaluator(study.patients.columns, study.spec.functions)
    stacked = stacked_values(study.patients, study.validation, study.spec)
    in_shifts = {v for s in study.formulas.fitted_shifts.values() for v in s.inputs}
    columns: dict[Expression, Column] = {}
    for variable in study.formulas.covariates:
        # A shift's terms were evaluated on both frames, which `scale(x)` notices.
        values = (stacked if variable in in_shifts else primary)(variable)
        if values.ndim == 1:
            columns[variable] = values[: len(study.patients)]
        else:
            columns |= {
                v: primary(v) for v in map(Expression.of_column, variable.columns)
            }
    return [
        Covariate(
            variable.columns[0] if variable.is_column else variable.text,
            values.remove_unused_categories()
            if isinstance(values, pd.Categorical)
            else values,
        )
        for variable, values in columns.items()
    ]


def level_name(covariate: str, level: str) -> str:
    return f"{covariate}[{level}]"
