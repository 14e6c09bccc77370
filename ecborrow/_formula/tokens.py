"""Cut a formula into tokens, by R's rules for names."""

import re
from typing import NamedTuple

from ecborrow.errors import FormulaError

_TOKEN = re.compile(
    r"""
      (?P<label>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    | (?P<column>`[^`]+`|Q\(\s*(?:"[^"]+"|'[^']+')\s*\))
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    | (?P<name>(?:[^\W\d]|\.)[\w.]*)
    | (?P<operator>%[^%\s]*%|\*\*|//|[=!<>]=|&&|\|\||\S)
    """,
    re.VERBOSE,
)
CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    """`kind` is label, column, number, name or operator; `depth` counts brackets."""

    kind: str
    text: str
    start: int
    end: int
    depth: int


def tokenize(text: str) -> list[Token]:
    """A bracket has the depth of what surrounds it."""
    tokens: list[Token] = []
    expected: list[str] = []
    for match in _TOKEN.finditer(text):
        piece = match.group()
        if piece in CLOSERS.values() and (not expected or expected.pop() != piece):
            raise FormulaError(f"'{text}' has a '{piece}' that closes nothing.")
        if piece in "`\"'":
            raise FormulaError(f"'{text}' has a {piece} that is never closed.")
        tokens.append(Token(str(match.lastgroup), piece, *match.span(), len(expected)))
        if piece in CLOSERS:
            expected.append(CLOSERS[piece])
    if expected:
        raise FormulaError(f"'{text}' lacks a closing '{expected[-1]}'.")
    return tokens


class Cursor:
    """A parser's place among tokens. Beyond either end, their text is empty."""

    def __init__(self, tokens: list[Token]) -> None:
        self.tokens = tokens
        self.at = 0

    def peek(self, ahead: int = 0) -> str:
        at = self.at + ahead
        return self.tokens[at].text if 0 <= at < len(self.tokens) else ""

    def take(self) -> Token:
        if not self.peek():
            raise SyntaxError
        self.at += 1
        return self.tokens[self.at - 1]

    def expect(self, text: str) -> None:
        if self.peek() != text:
            raise SyntaxError
        self.at += 1


def column_name(token: Token) -> str:
    """The name without its backticks, or without patsy's Q("...")."""
    if token.kind != "column":
        return token.text
    return token.text.removeprefix("Q(").removesuffix(")").strip()[1:-1]


def spelled(column: str) -> str:
    """A column's name as a formula must write it."""
    plain = re.fullmatch(r"[^\W\d][\w.]*", column)
    return column if plain else f"`{column}`"
