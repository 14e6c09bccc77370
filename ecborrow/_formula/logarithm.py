"""Whether an expression is the logarithm of one column, and to which base."""

import ast
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import Expression
from ecborrow._formula.values import Columns

_LOGARITHMS = ("log", "log2", "log10")


class Logarithm(NamedTuple):
    """A difference of such logs, times `log_base`, is a natural log ratio."""

    column: str
    log_base: float


def has_other_base(expression: Expression) -> bool:
    """Whether any logarithm in it is not the natural one."""
    if any(call.removeprefix("np.") in _LOGARITHMS[1:] for call in expression.calls):
        return True
    for node in ast.walk(ast.parse(expression.code, mode="eval")):
        match node:
            case ast.Call(ast.Name("_call"), [ast.Constant("log"), *given], named):
                by_name = {keyword.arg: keyword.value for keyword in named}
                if len(given) + len(by_name) != 2:
                    continue
                code = ast.unparse(by_name.get("base") or given[-1])
                if "_column(" in code or not expression.is_plain:
                    return True
                base = replace(expression, code=code, columns=())
                if not np.isclose(Evaluator(Columns({}, 1), {})(base)[0], np.e, 1e-3):
                    return True
    return False


def as_logarithm(expression: Expression) -> Logarithm | None:
    if not expression.is_plain or expression.code.count("_column(") != 1:
        return None
    match ast.parse(expression.code, mode="eval").body:
        case ast.Call(ast.Name("_call"), [ast.Constant(str(name)), *given], named):
            given += [keyword.value for keyword in named if keyword.arg == "x"]
        case _:
            return None
    column = expression.columns[0]
    if name.removeprefix("np.") not in _LOGARITHMS or not given:
        return None
    if ast.unparse(given[0]) != Expression.of_column(column).code:
        return None
    at_e = Evaluator(Columns({column: np.array([np.e])}, 1), {})(expression)
    return Logarithm(column, 1 / float(at_e[0]))
