"""A condition on rows, such as `PARAMCD == "OS" & AGE >= 18`.

As in R, a test of a missing number is neither true nor false: here it is NaN. As in
SAS, missing text is the label "".
"""

import ast
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import Expression, parse_expression
from ecborrow._formula.tokens import tokenize
from ecborrow._formula.values import Column, Columns, is_missing
from ecborrow.errors import FormulaError

_IS_NA = "is.na"
_AND, _LOOSER = ("&", "&&", "and"), ("|", "||", "or", "if")
_EQUALITY = (ast.Eq, ast.NotEq, ast.In, ast.NotIn)


def parse_condition(text: str, columns: Collection[str] = ()) -> Expression:
    return _parsed(text, tuple(columns))


@lru_cache(maxsize=64)
def _parsed(text: str, columns: tuple[str, ...]) -> Expression:
    tokens = tokenize(text)
    if any(token.text in ("=", "~") and not token.depth for token in tokens):
        raise FormulaError(
            f"'{text}' is not a condition. Test equality with == and !=, and join "
            'tests with & and |, as in PARAMCD == "OS" & AGE >= 18.'
        )
    condition = parse_expression(text, columns)
    if not (condition.columns or condition.calls):  # x.isin() needs the data to show x
        raise FormulaError(
            f"The condition '{text}' names no column. Put quotes around labels "
            'only, as in PARAMCD == "OS".'
        )
    # is.na is as safe as a listed function, and takes a column of any type as C does.
    for token, after in reversed(list(pairwise(tokens))):
        if token.text == _IS_NA and after.text == "(":
            text = f"{text[: token.start]}C{text[token.end :]}"
    twin = parse_expression(text, columns)
    return replace(
        condition,
        as_numbers=twin.as_numbers,
        labels=tuple((name, x if x.strip() else "") for name, x in condition.labels),
        is_plain=twin.is_plain,
        is_condition=True,
        calls=tuple(name for name in condition.calls if name != _IS_NA),
    )


def joined_tests(condition: str | None) -> list[str]:
    """The parts of `a & b & c`. Any other condition is one part."""
    if condition is None:
        return []
    outer = [token for token in tokenize(condition) if not token.depth]
    if any(token.text in _LOOSER for token in outer):
        return [condition]
    joints = [(token.start, token.end) for token in outer if token.text in _AND]
    bounds = pairwise([(0, 0), *joints, (len(condition), 0)])
    return [condition[start:end].strip() for (_, start), (end, _) in bounds]


def holds(
    condition: Expression, table: Columns, functions: Mapping[str, Any]
) -> Floats:
    """For each row 1 if the condition holds, 0 if not, and NaN if that is unknown."""
    logic = _Logic(condition, table, functions)
    return logic.truth(logic.tree())


def value_of(
    expression: Expression, table: Columns, functions: Mapping[str, Any]
) -> Column:
    """By the same logic, of an expression that may also give numbers or labels."""
    logic = _Logic(expression, table, functions)
    return logic.value(logic.tree())


def value_with_gaps(expression: Expression, values: Evaluator) -> Column:
    """By the same logic, except that no test of a missing value is true or false."""
    logic = _Logic(expression, values.table, values.functions, blank_is_value=False)
    result = logic.truth if expression.is_condition else logic.value
    return result(logic.tree())


def _with_blanks(factor: pd.Categorical) -> pd.Categorical:
    levels = pd.Index(["", *factor.categories], dtype=object)
    return pd.Categorical.from_codes(factor.codes.astype(np.intp) + 1, levels)


def _has_column(node: ast.AST) -> bool:
    return any(getattr(part, "id", "") == "_column" for part in ast.walk(node))


def _is_list(node: ast.AST) -> bool:
    match node:
        case ast.Call(ast.Name("_call"), [ast.Constant("c"), _, _, *_]):
            return True
    return isinstance(node, ast.List | ast.Tuple)


class _Logic(ast.NodeTransformer):
    """Replace each test by a column of its results, from the inside out.

    Arithmetic carries NaN by itself, so it is left to the `Evaluator`.
    """

    def __init__(
        self,
        condition: Expression,
        table: Columns,
        functions: Mapping[str, Any],
        *,
        blank_is_value: bool = True,
    ) -> None:
        self.condition, self.functions = condition, functions
        self.blank_is_value = blank_is_value
        self.table = Columns(dict(table.by_name), table.n_rows)

    def tree(self) -> ast.AST:
        return self.visit(ast.parse(self.condition.code, mode="eval").body)

    def value(self, node: ast.AST, table: Columns | None = None) -> Column:
        table = table or self.table
        match node:
            case ast.Call(ast.Name("_column"), [ast.Constant(str(name))]):
                return table[name]
        part = replace(self.condition, code=ast.unparse(node), columns=())
        values = Evaluator(table, self.functions)(part)
        if values.ndim != 1:
            raise FormulaError(f"'{part.text}' must give one value for each row.")
        return values

    def truth(self, node: ast.AST) -> Floats:
        values = self.value(node)
        if (
            isinstance(values, pd.Categorical)
            or not ((values == 0) | (values == 1) | np.isnan(values)).all()
        ):
            raise FormulaError(
                f"'{self.condition.text}' must be true or false in each row, and so "
                'must each side of & and |. Compare each column, as in ITTFL == "Y" '
                "or AGE >= 18."
            )
        return values

    def _kept(self, values: Column) -> ast.expr:
        name = f"`{len(self.table.by_name)}"  # no formula can spell this one
        self.table.by_name[name] = values
        return ast.Call(ast.Name("_column", ast.Load()), [ast.Constant(name)], [])

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        """SAS users write a blank as " "."""
        is_blank = isinstance(node.value, str) and node.value.isspace()
        return ast.Constant("") if is_blank else node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        parts = np.array([self.truth(self.visit(part)) for part in node.values])
        decisive = float(isinstance(node.op, ast.Or))
        otherwise = np.where(np.isnan(parts).any(axis=0), np.nan, 1 - decisive)
        return self._kept(
            np.where((parts == decisive).any(axis=0), decisive, otherwise)
        )

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if not isinstance(node.op, ast.Not | ast.Invert):
            return self.generic_visit(node)
        return self._kept(1 - self.truth(self.visit(node.operand)))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        match node:
            case ast.Call(ast.Name("_call"), [ast.Constant("is.na"), *arguments]):
                if len(arguments) != 1 or node.keywords:
                    raise FormulaError(
                        f"In '{self.condition.text}', is.na takes one column."
                    )
                return self._kept(is_missing(self.value(arguments[0])).astype(float))
            case ast.Call(
                ast.Name("_call"), [ast.Constant("ifelse" | "np.where"), test, _, _]
            ):
                chosen = self.truth(test)
                node.args[1] = self._kept(np.nan_to_num(chosen))
                values = self.value(node).copy()
                values[np.isnan(chosen)] = np.nan
                return self._kept(values)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        how, sides = node.ops[0], [node.left, *node.comparators]
        is_member = isinstance(how, ast.In | ast.NotIn)
        unknown = np.zeros(self.table.n_rows, dtype=bool)
        for at, side in enumerate(sides[:1] if is_member else sides):
            if not _has_column(side):
                continue
            values = self.value(side)
            has_blank = self.blank_is_value and isinstance(how, _EQUALITY)
            if isinstance(values, pd.Categorical) and has_blank:
                values = _with_blanks(values)
            unknown |= is_missing(values)
            sides[at] = self._kept(values)
        if is_member and _has_column(sides[1]):
            raise FormulaError(
                f"In '{self.condition.text}', %in% needs a list of values on its "
                'right, such as c("A", "B").'
            )
        if not is_member and any(map(_is_list, sides)):
            raise FormulaError(
                f"'{self.condition.text}' compares with several values at once. Write "
                "x %in% c(...), or !(x %in% c(...)), instead."
            )
        # R's %in% is never unknown: a missing number is simply not in the list.
        results = np.full(len(unknown), np.nan)
        if is_member and self.blank_is_value:
            results[:] = isinstance(how, ast.NotIn)
        if len(known := np.flatnonzero(~unknown)):
            table = self.table.take(known) if unknown.any() else self.table
            results[known] = self.value(
                ast.Compare(sides[0], node.ops, sides[1:]), table
            )
        return self._kept(results)
