"""Which endpoint a model asks for. Only this module reads what an endpoint declares."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from ecborrow._core.endpoints import ENDPOINTS
from ecborrow._core.endpoints.base import Endpoint
from ecborrow._core.endpoints.observed import Observed, Request
from ecborrow._data.formulas.roles import Role
from ecborrow._formula.terms import parse_right_side, split_call, split_sides
from ecborrow.errors import EcborrowError, FormulaError

_NAMED = re.compile(r"([\w.]+)\s*=(?!=)\s*(.*)", re.DOTALL)


class Choice(NamedTuple):
    """`arguments` are those of the endpoint's function, or else the left side."""

    kind: type[Endpoint]
    arguments: tuple[str, ...]

    @property
    def part_roles(self) -> tuple[Role, ...]:
        """The role of each argument, and then of any exposure."""
        role = Role.OUTCOME if self.kind.is_observed else Role.EVENT
        roles = (Role.VISIT if self.kind.imputes else role,) * len(self.arguments)
        return (*roles, Role.EXPOSURE) if self.kind.has_exposure else roles

    @property
    def function(self) -> str:
        return self.kind.function

    @property
    def options(self) -> Mapping[str, Any]:
        """Those that only some endpoints take, each with its default."""
        return self.kind.options

    @property
    def combines_events(self) -> bool:
        """Whether a part may have several columns of follow-up, as `Surv`'s may."""
        return bool(self.function) and Role.VISIT not in self.part_roles

    def read(self, observed: Observed) -> Endpoint:
        return self.kind.read(observed)

    def require_takes_validation(self, options: Mapping[str, Any]) -> None:
        if not self.kind.takes_validation:
            raise EcborrowError(
                f"measure={options['measure']!r} takes no validation sample, as its "
                "values rest on the trial's own arms. Remove validation=, or use "
                "another measure."
            )


def choose_endpoint(options: Mapping[str, Any]) -> Choice:
    """Refuses, by name, an option that belongs to another endpoint."""
    left, function, arguments, has_offset = _read(options["outcome"])
    _refuse_nested(left, function)
    request = Request(function, has_offset, options)
    kind = next(kind for kind in ENDPOINTS if kind.claims(request))
    for other in ENDPOINTS:
        for name in other.options:
            if name not in kind.options and options[name] is not None:
                uses = dict.fromkeys(
                    k.described for k in ENDPOINTS if name in k.options
                )
                raise EcborrowError(
                    f"{name}= has no meaning for the outcome '{left}'. It is for "
                    f"{', or for '.join(uses)}. Remove it, or change the formula."
                )
    is_call = bool(function) and function == kind.function
    arguments = _in_order(kind, arguments) if is_call else (left,) * bool(left)
    kind.check(request, arguments)
    return Choice(kind, arguments)


def _refuse_nested(left: str, function: str) -> None:
    for kind in ENDPOINTS:
        name = kind.function
        if name and name != function and re.search(rf"(?<![\w.`]){name}\s*\(", left):
            raise FormulaError(
                f"{name}(...) must be the whole left side, not a part of '{left}'. "
                "Move the arithmetic inside it, into each argument that it applies to."
            )


@lru_cache(maxsize=64)
def _read(formula: str) -> tuple[str, str, tuple[str, ...], bool]:
    left, right = split_sides(formula)
    function, arguments = split_call(left.removeprefix("survival::"))
    has_offset = "offset" in right and bool(parse_right_side(right).offsets)
    return left, function, tuple(arguments), has_offset


def _in_order(kind: type[Endpoint], arguments: Sequence[str]) -> tuple[str, ...]:
    """As in R, named arguments take their places, and the others fill the rest."""
    named, others = {}, []
    for argument in arguments:
        if not (match := _NAMED.fullmatch(argument)):
            others.append(argument)
        elif match[1] in kind.arguments and match[1] not in named:
            named[match[1]] = match[2]
        else:
            raise FormulaError(
                f"{kind.function} cannot take '{argument}'. Write it as "
                f"{kind.function}({', '.join(kind.arguments) or 'a, b'})."
            )
    for at, name in enumerate(kind.arguments):
        if name in named:
            others.insert(at, named[name])
    return tuple(others)
