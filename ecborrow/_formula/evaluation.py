"""The values of expressions on a table of typed columns."""

import ast
import inspect
import re
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.arrays import every
from ecborrow._formula.expression import Expression
from ecborrow._formula.factors import as_factor
from ecborrow._formula.functions import LISTED, compare, is_text, number, truth
from ecborrow._formula.values import Column, Columns
from ecborrow._shared.phrases import closest, counted
from ecborrow.errors import DataError, FormulaError

# Names of functions are short, so a looser match finds `sin` in `cbind`.
_LEAST_LIKENESS = 0.8
_INNER_FUNCTION = re.compile(r"\S*<(?:locals|lambda)>\S*\(\)")


class Evaluator:
    """Evaluates each expression once. A value is a factor, or floats by row."""

    def __init__(self, table: Columns, functions: Mapping[str, Any]) -> None:
        self.table = table
        self.functions = functions
        self._values: dict[Expression, Column] = {}

    def __call__(self, expression: Expression) -> Column:
        if expression.is_column:
            return self.table[expression.columns[0]]
        if expression not in self._values:
            self._values[expression] = self._evaluate(expression)
        return self._values[expression]

    def finite(self, expression: Expression) -> Column:
        values = self(expression)
        if expression.is_column and expression.columns[0] in self.table.finite:
            return values
        if isinstance(values, pd.Categorical):
            bad = values.codes < 0
        elif every(np.isfinite(values)):
            return values
        else:
            bad = ~np.isfinite(values).reshape(len(values), -1).all(axis=1)
        if bad.any():
            raise DataError(
                f"The term '{expression.text}' is infinite or undefined in "
                f"{counted(bad.sum(), 'row')}. Change the term so that it suits "
                "every row (log(x + 1) for log(x), say), or remove those rows."
            )
        return values

    def _evaluate(self, expression: Expression) -> Column:
        functions = {name: self._find(name, expression) for name in expression.calls}
        scope = {
            "__builtins__": {"__import__": __import__},  # numpy's methods need it
            "_call": lambda name, /, *args, **named: _apply(
                name, functions[name], args, named
            ),
            # A copy, in case the caller's function writes to its argument.
            "_column": lambda name: pd.Series(self.table[name], copy=True),
            "_compare": compare,
            "_number": number,
            "_truth": truth,
        }
        try:
            with np.errstate(all="ignore"):  # `finite` names the term instead
                return self._as_column(eval(_compiled(expression.code), scope))
        except FloatingPointError:
            raise DataError(
                f"The term '{expression.text}' tests a value that is undefined in "
                "some rows, such as the log of a negative number. Change the term so "
                "that it suits every row, or remove those rows."
            ) from None
        except Exception as error:
            cause = _INNER_FUNCTION.sub("a function", str(error))
            raise FormulaError(
                f"Cannot evaluate the term '{expression.text}': {cause}."
            ) from None

    def _find(self, name: str, expression: Expression) -> Callable[..., Any]:
        if name in LISTED:
            return LISTED[name]
        root, *path = name.split(".")
        function = np if root in ("np", "numpy") else self.functions.get(root)
        for attribute in path:
            function = getattr(function, attribute, None)
        if callable(function):
            return function
        close = closest(name, LISTED, _LEAST_LIKENESS) or (
            path and closest(root, self.table.by_name, _LEAST_LIKENESS)
        )
        hint = (
            f"Did you mean '{close}'?"
            if close
            else "Compute the term as a column, or define that function first."
        )
        raise FormulaError(
            f"The term '{expression.text}' calls '{name}', which is neither a listed "
            f"function, one of yours, nor a method of a column. {hint}"
        )

    def _as_column(self, value: Any) -> Column:
        n_rows = self.table.n_rows
        if isinstance(value, pd.Series) and not value.index.equals(
            pd.RangeIndex(n_rows)
        ):
            raise ValueError("it must keep the rows in their order")
        if isinstance(value, pd.DataFrame | list):
            value = np.asarray(value)
        if np.ndim(value) == 0 and not is_text(value):
            return np.full(n_rows, float(value))
        if np.ndim(value) not in (1, 2) or len(value) != n_rows:
            raise ValueError("it must give one value for each row")
        if is_text(value):
            return _labels_or_numbers(value)
        values = np.asarray(value, dtype=float)
        return values[:, 0] if values.shape[1:] == (1,) else values


def _apply(
    name: str,
    function: Callable[..., Any],
    args: tuple[Any, ...],
    named: dict[str, Any],
) -> Any:
    """Wrong arguments are reported under the name that the formula uses."""
    try:
        return function(*args, **named)
    except TypeError:
        if not (inspect.isfunction(function) or name in LISTED):
            raise
        signature = inspect.signature(function)
        try:
            signature.bind(*args, **named)
        except TypeError as mismatch:
            takes = ", ".join(
                "..." if each.kind is each.VAR_POSITIONAL else each.name
                for each in signature.parameters.values()
            )
            usage = f"{name}({takes.replace('_', '.') if name in LISTED else takes})"
            raise TypeError(f"its arguments do not fit {usage} ({mismatch})") from None
        raise


def _labels_or_numbers(value: Any) -> Column:
    series = pd.Series(value).infer_objects()
    if series.dtype.kind in "cmM":
        raise ValueError("it must give real numbers or labels")
    return as_factor(series) if is_text(series) else series.to_numpy(dtype=float)


@lru_cache(maxsize=1024)
def _compiled(code: str) -> CodeType:
    tree = _Vectorised().visit(ast.parse(code, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _joined(operator: ast.operator, parts: list[ast.expr]) -> ast.expr:
    return reduce(lambda left, right: ast.BinOp(left, operator, right), parts)


class _Vectorised(ast.NodeTransformer):
    """Make arithmetic run on floats, and logic and comparisons row by row."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        sides = [_call("_number", self.visit(side)) for side in (node.left, node.right)]
        return _joined(node.op, sides)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not | ast.Invert):
            return ast.UnaryOp(ast.Invert(), _call("_truth", operand))
        if isinstance(operand, ast.Constant):
            return node
        return ast.UnaryOp(node.op, _call("_number", operand))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return _joined(operator, [_call("_truth", self.visit(v)) for v in node.values])

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        (how,), (right,) = node.ops, node.comparators  # a chain is split on reading
        sides = map(self.visit, (node.left, right))
        return _call("_compare", ast.Constant(type(how).__name__), *sides)
