"""One variable of a formula, such as `log(x)`, and what it uses."""

import ast
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from ecborrow._formula.functions import FACTOR_FUNCTIONS, LISTED
from ecborrow._formula.tokens import spelled, tokenize
from ecborrow._formula.translation import to_python
from ecborrow._shared.labels import label
from ecborrow.errors import FormulaError

# Walking a longer sum would exhaust Python's stack.
_MOST_TOKENS = 250
_MOST_LISTED = 1000
_PLAIN_NODES = (
    *(ast.BinOp, ast.BoolOp, ast.UnaryOp, ast.Compare, ast.Call, ast.keyword),
    *(ast.Constant, ast.List, ast.Tuple, ast.Name, ast.Load),
    *(ast.operator, ast.boolop, ast.unaryop, ast.cmpop),
)
_CHOOSING = {
    *("ifelse", "where", "mask", "fillna", "combine_first", "nan_to_num"),
    *("fmax", "fmin"),
}
_OF_WHOLE_COLUMN = (
    *("mean", "median", "min", "max", "sd", "std", "quantile", "scale", "center"),
)


@dataclass(frozen=True)
class Expression:
    """Two expressions are equal when their Python `code` is.

    `columns` are in order of appearance. `as_numbers` leaves out those that are
    only made factors or compared with quoted labels. `labels` pairs a column with
    each label that it is compared with. `is_plain` says that the expression uses
    only columns, literals, operators and the listed functions. One that
    `is_condition` is evaluated by the logic of `conditions.py`.
    """

    code: str
    text: str = field(compare=False)
    columns: tuple[str, ...] = field(compare=False)
    as_numbers: frozenset[str] = field(compare=False)
    labels: tuple[tuple[str, str], ...] = field(default=(), compare=False)
    calls: tuple[str, ...] = field(default=(), compare=False)
    is_plain: bool = field(default=True, compare=False)
    is_condition: bool = field(default=False, compare=False)

    @classmethod
    def of_column(cls, name: str) -> "Expression":
        return cls(f"_column({name!r})", spelled(name), (name,), frozenset([name]))

    @cached_property
    def is_column(self) -> bool:
        return len(self.columns) == 1 and self == self.of_column(self.columns[0])

    @cached_property
    def is_offset(self) -> bool:
        return _called(self._nodes()[0]) == "offset"

    @cached_property
    def chooses(self) -> bool:
        """Whether it chooses among its columns, and so may not need all of them."""
        return self.is_condition or any(
            isinstance(node, ast.BoolOp)
            or (isinstance(node, ast.keyword) and node.arg == "na_rm")
            or (_method(node) or _called(node).rpartition(".")[2]) in _CHOOSING
            for node in self._nodes()
        )

    @cached_property
    def whole_column_call(self) -> str:
        """A function in it whose value depends on the other rows, if there is one."""
        names = {_method(n) or _called(n).removeprefix("np.") for n in self._nodes()}
        return next((name for name in _OF_WHOLE_COLUMN if name in names), "")

    @cached_property
    def reference_columns(self) -> frozenset[str]:
        """The columns that it subtracts or divides by."""
        return frozenset(
            column
            for node in self._nodes()
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub | ast.Div)
            for column in _columns_in(node.right)
        )

    @cached_property
    def tested_columns(self) -> frozenset[str]:
        """Those that only switch it, as `died` does in `ifelse(died == 1, 0, y)`."""
        nodes = self._nodes()
        tests = [node for node in nodes if isinstance(node, ast.Compare)]
        tested: set[str] = set()
        for names in map(_columns_in, tests):
            alike = (test for test in tests if _columns_in(test) <= names)
            inside = {node for test in alike for node in ast.walk(test)}
            uses = {node for node in nodes if _column_of(node) in names}
            if uses <= inside and names != set(self.columns):
                tested |= names
        return frozenset(tested)

    @cached_property
    def is_change(self) -> bool:
        """Whether it is a difference, ratio or comparison of its only two columns."""
        return len(self.columns) == 2 and any(map(_is_change, self._nodes()))

    def _nodes(self) -> list[ast.AST]:
        return list(ast.walk(ast.parse(self.code, mode="eval").body))


def parse_expression(text: str, columns: Collection[str]) -> Expression:
    """`columns` tells `x.mean()`, a method of a column, from a dotted function."""
    tokens = tokenize(text)
    # A list, as of patients to leave out, is wide but not deep.
    listed = sum(
        comma.text == "," and item.kind in ("label", "number")
        for comma, item in pairwise(tokens)
    )
    if len(tokens) - 2 * min(listed, _MOST_LISTED) > _MOST_TOKENS:
        raise FormulaError(
            f"The term '{text[:40]}...' is too long. Compute it as a column instead."
        )
    try:
        tree = ast.parse(to_python(text, tokens, columns), mode="eval").body
    except FormulaError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise FormulaError(
            f"Cannot read '{text}'. Check its operators and commas, and put "
            "backticks around a name with spaces or symbols."
        ) from None
    while _called(tree) == "I" and len(arguments := _arguments(tree)) == 1:
        tree = arguments[0]

    nodes = list(ast.walk(tree))
    references = sorted(filter(_column_of, nodes), key=lambda n: vars(n)["col_offset"])
    labels, as_factors = _factor_uses(nodes)
    calls = tuple(dict.fromkeys(filter(None, map(_called, nodes))))
    return Expression(
        ast.unparse(tree),
        text,
        tuple(dict.fromkeys(map(_column_of, references))),
        frozenset(_column_of(node) for node in references if node not in as_factors),
        tuple(labels),
        calls,
        all(name in LISTED for name in calls) and all(map(_is_plain, nodes)),
    )


def columns_of(expressions: Iterable[Expression]) -> tuple[str, ...]:
    """Each once, in order of appearance."""
    return tuple(dict.fromkeys(name for each in expressions for name in each.columns))


def _first_argument(node: ast.AST, function: str) -> str:
    match node:
        case ast.Call(ast.Name(name), [ast.Constant(str(value)), *_]):
            return value if name == function else ""
    return ""


def _column_of(node: ast.AST) -> str:
    return _first_argument(node, "_column")


def _columns_in(node: ast.AST) -> set[str]:
    return set(filter(None, map(_column_of, ast.walk(node))))


def _is_change(node: ast.AST) -> bool:
    match node:
        case ast.Compare(one, _, [other]) | ast.BinOp(
            one, ast.Sub() | ast.Div(), other
        ):
            first, second = _columns_in(one), _columns_in(other)
        case _:
            return False
    if not len(first) == len(second) == 1 or first == second:
        return False
    if isinstance(node, ast.Compare) or _column_of(other):
        return True
    # As in `log(y) - log(base)`, but not in `y - 100 * died`.
    renamed = ast.unparse(one).replace(repr(first.pop()), repr(second.pop()))
    return renamed == ast.unparse(other)


def _called(node: ast.AST) -> str:
    return _first_argument(node, "_call")


def _method(node: ast.AST) -> str:
    return getattr(node.func, "attr", "") if isinstance(node, ast.Call) else ""


def _arguments(node: ast.AST) -> list[ast.expr]:
    return node.args[1:] if isinstance(node, ast.Call) else []


def _is_plain(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Name)
    return isinstance(node, _PLAIN_NODES)


def _factor_uses(nodes: list[ast.AST]) -> tuple[list[tuple[str, str]], list[ast.AST]]:
    """The labels that columns are compared with, and the uses of columns as factors."""
    labels: list[tuple[str, str]] = []
    as_factors: list[ast.AST] = []
    for node in nodes:
        if _called(node) in FACTOR_FUNCTIONS:
            as_factors += _arguments(node)[:1]
        elif isinstance(node, ast.Attribute) and node.attr == "astype":
            as_factors.append(node.value)  # the user converts it
        elif isinstance(node, ast.Compare):
            sides = (node.left, node.comparators[0])
            for side, other in (sides, sides[::-1]):
                if not (column := _column_of(side)):
                    continue
                values = _literals(other)
                labels += [(column, label(value)) for value in values]
                if any(isinstance(value, str) for value in values):
                    as_factors.append(side)
    return labels, as_factors


def _literals(node: ast.expr) -> list[object]:
    if isinstance(node, ast.Constant):
        return [node.value]
    items = _arguments(node) if _called(node) == "c" else getattr(node, "elts", [])
    return [value for item in items for value in _literals(item)]
