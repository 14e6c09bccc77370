"""Parse a formula into its sides, and the right side into terms of variables."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

from ecborrow._formula.algebra import Names, expand
from ecborrow._formula.expression import Expression, parse_expression
from ecborrow._formula.functions import MAX_COLUMNS
from ecborrow._formula.tokens import Token, tokenize
from ecborrow._shared.caution import Caution
from ecborrow.errors import FormulaError

Term = tuple[Expression, ...]

_POWERS = ("^", "**")
_ALGEBRA = ("+", "-", "*", ":", "/", "%in%", "(", ")", *_POWERS)


@dataclass(frozen=True)
class RightSide:
    """`named` has every variable that was typed, even one that `-` removed."""

    terms: tuple[Term, ...]
    offsets: tuple[Expression, ...] = ()
    intercept: bool = True
    named: tuple[Expression, ...] = ()
    cautions: tuple[Caution, ...] = ()

    @cached_property
    def variables(self) -> tuple[Expression, ...]:
        """The variables of the terms, without the offsets."""
        return tuple(dict.fromkeys(part for term in self.terms for part in term))

    @cached_property
    def inputs(self) -> tuple[Expression, ...]:
        return self.variables + self.offsets

    def __str__(self) -> str:
        parts = [*map(term_text, self.terms), *(part.text for part in self.offsets)]
        return " + ".join(parts) or "1"


def term_text(term: Term) -> str:
    return ":".join(part.text for part in term)


@lru_cache(maxsize=256)
def split_sides(formula: str) -> tuple[str, str]:
    tildes = [t for t in tokenize(formula) if t.text == "~" and not t.depth]
    if len(tildes) != 1 or not formula[tildes[0].end :].strip():
        raise FormulaError(
            f"'{formula}' is not a formula. Write it with one ~, as in "
            "'y ~ age + educ', or 'y ~ 1' for no covariates."
        )
    left, right = formula[: tildes[0].start], formula[tildes[0].end :]
    return left.strip(), right.strip()


def split_call(text: str) -> tuple[str, list[str]]:
    """The function and the arguments of text that is one call; else no function."""
    outside = [token for token in tokenize(text) if not token.depth]
    if [token.text for token in outside[1:]] != ["(", ")"]:
        return "", [text]
    commas = [t for t in tokenize(text) if t.text == "," and t.depth == 1]
    ends = pairwise([outside[1], *commas, outside[2]])
    return outside[0].text, [text[a.end : b.start].strip() for a, b in ends]


def parse_right_side(
    text: str, columns: Collection[str] = (), dot: Collection[str] = (".",)
) -> RightSide:
    """`dot` holds the columns that `.` stands for; without data, a stand-in."""
    numbering: dict[Expression, str] = {}
    typed: list[Expression] = []
    pieces, cautions = [], []

    def stand_in(variable: Expression) -> str:
        return numbering.setdefault(variable, f"v{len(numbering)}")

    tokens, at = tokenize(text), 0
    while at < len(tokens):
        token, end = tokens[at], _end_of_variable(tokens, at)
        if token.text == ".":
            names = [stand_in(Expression.of_column(column)) for column in dot]
            pieces.append(f"({' + '.join(names) or 1})")
        elif end > at:
            variable = parse_expression(
                text[token.start : tokens[end - 1].end], columns
            )
            typed.append(variable)
            pieces.append(stand_in(variable))
            cautions += _bare_power(variable, tokens, at, end)
        else:
            pieces.append(_algebra(tokens, at, text))
        at = max(end, at + 1)

    variables = {name: variable for variable, name in numbering.items()}
    expanded, intercept = _expand(" ".join(pieces), text, len(variables))
    terms = [tuple(variables[n] for n in term) for term in expanded]
    for term in terms:
        if len(term) > 1 and any(part.is_offset for part in term):
            raise FormulaError(
                f"'{term_text(term)}' puts an offset in an interaction. Add the "
                "offset as a term of its own."
            )
    used = {part for term in terms for part in term}
    if "." not in (token.text for token in tokens):
        cautions += [
            Caution(
                "removes_nothing",
                f"'- {variable.text}' in '{text}' removes a term that was never added. "
                "On the right side a minus sign does not subtract; for a difference, "
                "write I(a - b).",
                (variable.text, text),
            )
            for variable in typed
            if variable not in used and typed.count(variable) == 1
        ]
    return RightSide(
        tuple(term for term in terms if not term[0].is_offset),
        tuple(term[0] for term in terms if term[0].is_offset),
        intercept,
        tuple(typed),
        tuple(cautions),
    )


def _end_of_variable(tokens: list[Token], at: int) -> int:
    """One past the last token of the variable that starts here; `at` if none does."""
    token = tokens[at]
    if token.text == "{":
        opener = at
    elif token.kind == "name" and [t.text for t in tokens[at + 1 : at + 2]] == ["("]:
        opener = at + 1
    else:
        return at + (token.kind in ("name", "column"))
    inside = (
        tokens[later].depth > token.depth for later in range(opener + 1, len(tokens))
    )
    return opener + 2 + next(count for count, deeper in enumerate(inside) if not deeper)


def _bare_power(
    variable: Expression, tokens: list[Token], at: int, end: int
) -> list[Caution]:
    while at and [t.text for t in (tokens[at - 1], *tokens[end : end + 1])] == [
        "(",
        ")",
    ]:
        at, end = at - 1, end + 1
    match [token.text for token in tokens[end : end + 2]]:
        case [operator, power] if operator in _POWERS:
            name = variable.text
            text = (
                f"'{name}{operator}{power}' in a formula means '{name}' alone, as in "
                f"R. For the power, write I({name}^{power})."
            )
            return [Caution("bare_power", text, name)]
    return []


def _algebra(tokens: list[Token], at: int, text: str) -> str:
    token = tokens[at]
    neighbours = [
        t.text for t in (*tokens[max(at - 1, 0) : at], *tokens[at + 1 : at + 2])
    ]
    if token.kind == "number" and at and tokens[at - 1].text in _POWERS:
        fits = token.text.isdigit() and 0 < int(token.text) <= 100
    elif token.kind == "number":
        fits = token.text in ("0", "1") and set(neighbours) <= set("+-()")
    else:
        fits = token.text in _ALGEBRA
    if fits:
        return token.text
    if "|" in (token.text, *neighbours):
        cure = "Random effects are not supported; enter the group as C(group)."
    else:
        cure = (
            "Put arithmetic and comparisons inside I(), as in I(x / 10) or I(x > 3), "
            "and backticks around a name with spaces or symbols."
        )
    raise FormulaError(f"'{token.text}' cannot stand as it does in '{text}'. {cure}")


def _expand(algebra: str, text: str, n_variables: int) -> tuple[list[Names], bool]:
    try:
        if n_variables > MAX_COLUMNS:
            raise OverflowError
        return expand(algebra)
    except OverflowError:
        raise FormulaError(
            f"'{text}' expands to too many terms: a model may have at most "
            f"{MAX_COLUMNS:,} design columns. Name the terms that you need."
        ) from None
    except (SyntaxError, RecursionError):
        raise FormulaError(
            f"Cannot read the right side '{text}'. Join its terms with +, *, : or /, "
            "with a variable on each side, and put backticks around a name with "
            "spaces or symbols."
        ) from None
