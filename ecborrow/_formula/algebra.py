"""R's algebra of terms, on stand-in names such as `v0`."""

from collections.abc import Iterable
from itertools import chain

from ecborrow._formula.functions import MAX_COLUMNS
from ecborrow._formula.tokens import Cursor, tokenize

Names = tuple[str, ...]
# `a:b` and `b:a` are one term, which keeps its first spelling.
_Terms = dict[frozenset[str], Names]

_BINDS = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 3, ":": 4, "^": 6, "**": 6}
_SIGN = 5
_MOST_PRODUCTS = 50 * MAX_COLUMNS


def expand(algebra: str) -> tuple[list[Names], bool]:
    """The terms, lowest order first, and whether there is an intercept.

    Raises SyntaxError for what is no formula, and OverflowError for too many terms.
    """
    reader = _Reader(algebra)
    terms = reader.terms()
    reader.expect("")
    return sorted(terms.values(), key=len), reader.intercept


class _Reader(Cursor):
    """As in R, 0 and 1 are no terms: the last of them sets the intercept."""

    def __init__(self, algebra: str) -> None:
        super().__init__(tokenize(algebra))
        self.intercept = True
        self._products = 0

    def terms(self, loosest: int = 1, *, adding: bool = True) -> _Terms:
        left = self._operand(adding)
        while (binds := _BINDS.get(self.peek(), 0)) >= loosest:
            operator = self.take().text
            if operator in ("^", "**"):
                left = self._power(left)
                continue
            right = self.terms(binds + 1, adding=adding != (operator == "-"))
            if operator == "+":
                _add(left, right.values())
            elif operator == "-":
                left = {key: term for key, term in left.items() if key not in right}
            else:
                left = self._combined(operator, left, right)
        return left

    def _operand(self, adding: bool) -> _Terms:
        token = self.take()
        if token.kind == "name":
            return _add({}, [(token.text,)])
        if token.text in ("0", "1"):
            self.intercept = adding == (token.text == "1")
            return {}
        if token.text == "+":
            return self.terms(_SIGN, adding=adding)
        if token.text == "-":  # it removes terms from none
            self.terms(_SIGN, adding=not adding)
            return {}
        if token.text != "(":
            raise SyntaxError
        inside = self.terms(adding=adding)
        self.expect(")")
        return inside

    def _combined(self, operator: str, left: _Terms, right: _Terms) -> _Terms:
        if not left or not right:  # R would quietly drop the other side too
            raise SyntaxError
        if operator == ":":
            return self._crossed(left, right)
        if operator == "%in%":
            return self._crossed(left, _as_one(right))
        if operator == "/":
            return _add(left, self._crossed(_as_one(left), right).values())
        crossed = self._crossed(left, right)
        return _add(left, chain(right.values(), crossed.values()))

    def _power(self, base: _Terms) -> _Terms:
        exponent = self.take().text
        if not exponent.isdigit() or self.peek() in ("^", "**"):
            raise SyntaxError
        terms = base
        for _ in range(min(int(exponent), len(base)) - 1):
            terms = self._crossed(terms, base)
        return terms

    def _crossed(self, left: _Terms, right: _Terms) -> _Terms:
        self._products += len(left) * len(right)
        if self._products > _MOST_PRODUCTS:  # `a * b * c * ...` doubles at every step
            raise OverflowError
        return _add({}, (a + b for a in left.values() for b in right.values()))


def _add(terms: _Terms, more: Iterable[Names]) -> _Terms:
    for term in more:
        terms.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return terms


def _as_one(terms: _Terms) -> _Terms:
    return _add({}, [tuple(chain.from_iterable(terms.values()))])
