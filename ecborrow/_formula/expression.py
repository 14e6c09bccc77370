"""One variable of a formula, such as `log(x)`, translated from R into Python.

Every name in it is a column, unless it is called. So a Python variable can never
stand in for a misspelled column.
"""

import ast
import keyword
from collections.abc import Collection
from dataclasses import dataclass, field

from ecborrow._formula.functions import FACTOR_FUNCTIONS, LISTED
from ecborrow._formula.tokens import Token, column_name, spelled, tokenize
from ecborrow._shared.labels import label
from ecborrow.errors import FormulaError

# Python's `&` and `|` bind tighter than a comparison; R's do not.
_OPERATORS = {"^": "**", "%in%": "in", "!": "not", "{": "(", "}": ")"}
_OPERATORS |= dict.fromkeys(("&", "&&"), "and") | dict.fromkeys(("|", "||"), "or")
_WORDS = {"TRUE": "True", "FALSE": "False", "NULL": "None", "Inf": "1e999"}
_WORDS |= {"np.inf": "1e999", "np.pi": "3.141592653589793"}
_WORDS |= {word: word for word in ("True", "False", "None", "and", "or", "not", "in")}
# Walking a longer sum would exhaust Python's stack.
_MOST_TOKENS = 250
_PLAIN_NODES = (
    *(ast.BinOp, ast.BoolOp, ast.UnaryOp, ast.Compare, ast.Call, ast.keyword),
    *(ast.Constant, ast.List, ast.Tuple, ast.Name, ast.Load),
    *(ast.operator, ast.boolop, ast.unaryop, ast.cmpop),
)


@dataclass(frozen=True)
class Expression:
    """Two expressions are equal when their Python `code` is.

    `columns` are in order of appearance. `as_numbers` leaves out those that are
    only made factors or compared with quoted labels. `labels` pairs a column with
    each label that it is compared with. `is_plain` says that the expression uses
    only columns, literals, operators and the listed functions.
    """

    code: str
    text: str = field(compare=False)
    columns: tuple[str, ...] = field(compare=False)
    as_numbers: frozenset[str] = field(compare=False)
    labels: tuple[tuple[str, str], ...] = field(default=(), compare=False)
    calls: tuple[str, ...] = field(default=(), compare=False)
    is_plain: bool = field(default=True, compare=False)

    @classmethod
    def of_column(cls, name: str) -> "Expression":
        return cls(f"_column({name!r})", spelled(name), (name,), frozenset([name]))

    @property
    def is_column(self) -> bool:
        return len(self.columns) == 1 and self == self.of_column(self.columns[0])

    @property
    def is_offset(self) -> bool:
        return self.code.startswith("_call('offset',")


def parse_expression(text: str, columns: Collection[str]) -> Expression:
    """`columns` tells `x.mean()`, a method of a column, from a dotted function."""
    tokens = tokenize(text)
    try:
        pieces = [_translate(tokens, at, columns) for at in range(len(tokens))]
        tree = ast.parse(" ".join(pieces).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise FormulaError(
            f"Cannot read '{text}'. Check its operators and commas, and put "
            "backticks around a name with spaces or symbols."
        ) from None
    if len(tokens) > _MOST_TOKENS:
        raise FormulaError(
            f"The term '{text[:40]}...' is too long. Compute it as a column instead."
        )
    while _called(tree) == "I" and len(arguments := _arguments(tree)) == 1:
        tree = arguments[0]

    nodes = list(ast.walk(tree))
    references = sorted(filter(_column_of, nodes), key=lambda n: vars(n)["col_offset"])
    labels, as_factors = _factor_uses(nodes, text)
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


def _translate(tokens: list[Token], at: int, columns: Collection[str]) -> str:
    token = tokens[at]
    before = tokens[at - 1] if at else token
    after = tokens[at + 1].text if at + 1 < len(tokens) else ""
    if token.kind == "column":
        return f"_column({column_name(token)!r})"
    if token.kind == "label":
        return repr(ast.literal_eval(token.text))
    if token.kind == "number":
        digits = token.text.removesuffix("L")
        return repr(int(digits)) if digits.isdigit() else digits
    if token.kind == "name":
        return _translate_name(token.text, before.text if at else "", after, columns)
    if token.text == "(" and at and _opens_call(tokens, at, columns):
        return ""  # `_call(name,` has opened it
    if token.text == "#":
        raise SyntaxError  # Python would drop the rest as a comment
    return _OPERATORS.get(token.text, token.text)


def _opens_call(tokens: list[Token], at: int, columns: Collection[str]) -> bool:
    name = tokens[at - 1]
    return name.kind == "name" and _translate(tokens, at - 1, columns).endswith(",")


def _translate_name(
    name: str, before: str, after: str, columns: Collection[str]
) -> str:
    if name.startswith(".") and before.endswith((")", "]", "`")):
        return name  # an attribute of what precedes it
    if after == "=":
        word = name.replace(".", "_")
        return word + "_" * keyword.iskeyword(word)
    if name in _WORDS and (after == "(" or name not in columns):
        return _WORDS[name]
    if after == "(":
        owner, _, method = name.rpartition(".")
        while owner and owner not in columns:
            owner, _, accessor = owner.rpartition(".")
            method = f"{accessor}.{method}"
        if owner and owner != "np" and name not in LISTED:
            return f"_column({owner!r}).{method}"
        return f"_call({name!r},"
    if name in ("T", "F") and before == "=":
        return str(name == "T")
    return f"_column({name!r})"


def _first_argument(node: ast.AST, function: str) -> str:
    match node:
        case ast.Call(ast.Name(name), [ast.Constant(str(value)), *_]):
            return value if name == function else ""
    return ""


def _column_of(node: ast.AST) -> str:
    return _first_argument(node, "_column")


def _called(node: ast.AST) -> str:
    return _first_argument(node, "_call")


def _arguments(node: ast.AST) -> list[ast.expr]:
    return node.args[1:] if isinstance(node, ast.Call) else []


def _is_plain(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Name)
    return isinstance(node, _PLAIN_NODES)


def _factor_uses(
    nodes: list[ast.AST], text: str
) -> tuple[list[tuple[str, str]], list[ast.AST]]:
    """The labels that columns are compared with, and the uses of columns as factors."""
    labels: list[tuple[str, str]] = []
    as_factors: list[ast.AST] = []
    for node in nodes:
        if _called(node) in FACTOR_FUNCTIONS:
            as_factors += _arguments(node)[:1]
        elif isinstance(node, ast.Attribute) and node.attr == "astype":
            as_factors.append(node.value)  # the user converts it
        elif isinstance(node, ast.Compare):
            if isinstance(node.ops[0], ast.In) and isinstance(node.left, ast.BinOp):
                raise FormulaError(
                    f"In '{text}', R and Python disagree on what %in% applies to. "
                    "Compute its left side as a column first."
                )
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
    items = _arguments(node) if _called(node) == "c" else getattr(node, "elts", [node])
    return [item.value for item in items if isinstance(item, ast.Constant)]
