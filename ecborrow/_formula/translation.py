"""Read an expression by R's precedence, and write it as bracketed Python.

Every name in it is a column, unless it is called. So a Python variable can never
stand in for a misspelled column.
"""

import ast
import keyword
from collections.abc import Collection
from enum import IntEnum, auto

from ecborrow._formula.functions import LISTED
from ecborrow._formula.tokens import CLOSERS, Cursor, Token, column_name
from ecborrow.errors import FormulaError


class _Binds(IntEnum):
    """From loosest to tightest, as in R's ?Syntax."""

    OR = auto()
    AND = auto()
    NOT = auto()
    COMPARISON = auto()
    SUM = auto()
    PRODUCT = auto()
    MEMBERSHIP = auto()
    SIGN = auto()
    POWER = auto()


# Python's own operators (`in`, `%`, `//`, `~`) keep the places that Python gives them.
_INFIX = {
    **dict.fromkeys(("|", "||", "or"), ("or", _Binds.OR)),
    **dict.fromkeys(("&", "&&", "and"), ("and", _Binds.AND)),
    **{op: (op, _Binds.COMPARISON) for op in ("==", "!=", "<", "<=", ">", ">=", "in")},
    "not": ("not in", _Binds.COMPARISON),
    **{op: (op, _Binds.SUM) for op in ("+", "-")},
    **{op: (op, _Binds.PRODUCT) for op in ("*", "/", "//", "%", "@")},
    "%in%": ("in", _Binds.MEMBERSHIP),
    **dict.fromkeys(("^", "**"), ("**", _Binds.POWER)),
}
_PREFIX = {
    **dict.fromkeys(("!", "not"), ("not", _Binds.NOT)),
    **{op: (op, _Binds.SIGN) for op in ("+", "-", "~")},
}
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "NULL": "None", "Inf": "1e999"}
_CONSTANTS |= {"np.inf": "1e999", "np.pi": "3.141592653589793"}
_CONSTANTS |= {word: word for word in ("True", "False", "None")}
_TREATMENT_CONTRASTS = ("contr.treatment", "treatment", "Treatment")


def to_python(text: str, tokens: list[Token], columns: Collection[str]) -> str:
    """Raises SyntaxError for what is no expression."""
    translator = _Translator(text, tokens, columns)
    code = translator.expression()
    translator.expect("")
    return code


class _Translator(Cursor):
    def __init__(
        self, text: str, tokens: list[Token], columns: Collection[str]
    ) -> None:
        super().__init__(tokens)
        self.text = text
        self.columns = columns

    def expression(self, loosest: int = _Binds.OR) -> str:
        code, compared = self._operand(), None
        while self.peek() in _INFIX and _INFIX[self.peek()][1] >= loosest:
            operator, binds = _INFIX[self.take().text]
            if operator == "not in":
                self.expect("in")
            right = self.expression(binds if binds == _Binds.POWER else binds + 1)
            if binds == _Binds.COMPARISON and compared is not None:
                code = f"({code} and {self._next_link(compared, operator, right)})"
            else:
                code = f"({code} {operator} {right})"
            compared = right if binds == _Binds.COMPARISON else None
        return code

    def _next_link(self, left: str, operator: str, right: str) -> str:
        """R refuses a chain. As in Python, `1 < x < 3` is `1 < x & x < 3`."""
        if right in ("True", "False") or "_column(" not in left + right:
            raise FormulaError(
                f"'{self.text}' chains comparisons, and seems to test the result of "
                "the first. Put that one in brackets, as in (x > 0) == 1, or join "
                "them with &."
            )
        return f"({left} {operator} {right})"

    def _operand(self) -> str:
        if self.peek() in _PREFIX and not self._is_column(self.peek(), self.peek(1)):
            operator, binds = _PREFIX[self.take().text]
            return f"({operator} {self.expression(binds)})"
        code = self._atom()
        while True:
            if self.peek() in ("(", "["):
                code += self._bracketed(self.take().text)
            elif self.peek().startswith(".") and self.tokens[self.at].kind == "name":
                code += f" {self.take().text}"  # an attribute of what precedes it
            else:
                return code

    def _is_column(self, word: str, after: str) -> bool:
        """A column may be named `not` or `Inf`."""
        return word[0].isalpha() and word in self.columns and after != "("

    def _atom(self) -> str:
        before, token = self.peek(-1), self.take()
        if token.kind == "column":
            return f"_column({column_name(token)!r})"
        if token.kind == "label":
            return repr(ast.literal_eval(self._label(token).text))
        if token.kind == "number":
            digits = token.text.removesuffix("L")
            return repr(int(digits)) if digits.isdigit() else digits
        if token.kind == "name":
            return self._name(token.text, before)
        if token.text in CLOSERS:
            return self._bracketed(token.text)
        raise SyntaxError

    def _label(self, token: Token) -> Token:
        """Triple quotes are three tokens, which released fingerprints depend on."""
        if self.text.startswith(token.text[0] * 3, token.start):
            empty, token = token.text, self.take()
            self.expect(empty)
        return token

    def _name(self, name: str, before: str) -> str:
        if name in _CONSTANTS and not self._is_column(name, self.peek()):
            return _CONSTANTS[name]
        if self.peek() == "(":
            return self._call(name)
        if name in ("T", "F") and before == "=":
            return str(name == "T")
        return f"_column({name!r})"

    def _call(self, name: str) -> str:
        owner, _, method = name.rpartition(".")
        while owner and owner not in self.columns:
            owner, _, accessor = owner.rpartition(".")
            method = f"{accessor}.{method}"
        self.expect("(")
        arguments = self._items(")", of_contrasts=name == "C")
        if owner and owner != "np" and name not in LISTED:
            return f"_column({owner!r}).{method}({arguments})"
        return f"_call({name!r}, {arguments})"

    def _bracketed(self, opener: str) -> str:
        items = self._items(CLOSERS[opener])
        return f"[{items}]" if opener == "[" else f"({items})"

    def _items(self, closer: str, *, of_contrasts: bool = False) -> str:
        """Arguments, a list or a slice. Python will check the commas and colons."""
        pieces: list[str] = []
        while self.peek() != closer:
            if self.peek() in (",", ":", "*", "**"):
                pieces.append(self.take().text)
                continue
            word = self._keyword()
            if of_contrasts and (word == "contr=" or (not word and len(pieces) == 2)):
                pieces.append(word + self._contrasts())
            else:
                pieces.append(word + self.expression())
            if self.peek() not in (",", ":", closer):
                raise SyntaxError
        self.expect(closer)
        return " ".join(pieces)

    def _keyword(self) -> str:
        if self.peek(1) != "=" or self.tokens[self.at].kind != "name":
            return ""
        word = self.take().text.replace(".", "_")
        self.expect("=")
        return word + "_" * keyword.iskeyword(word) + "="

    def _contrasts(self) -> str:
        """The second argument of `C` may name a function without calling it."""
        name = self.peek()
        is_bare = self.peek(1) in (",", ")") and self.tokens[self.at].kind == "name"
        if name in _TREATMENT_CONTRASTS and is_bare:
            self.take()
            return "_call('contr.treatment')"
        if name not in (*_TREATMENT_CONTRASTS, *_CONSTANTS, *self.columns) and (
            is_bare or name.startswith("contr.")
        ):
            raise FormulaError(
                f"'{self.text}' asks for the contrasts '{name}', but only treatment "
                "contrasts are supported. No estimate depends on them, so leave "
                "that argument out."
            )
        return self.expression()
