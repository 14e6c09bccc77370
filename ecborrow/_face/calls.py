"""What every public call shares: checked option names, and warnings at the caller."""

import warnings
from collections.abc import Callable, Iterable
from functools import wraps
from inspect import signature
from typing import ParamSpec, TypeVar

from ecborrow._core.options import refuse_unknown
from ecborrow._data.caller import outside_caller
from ecborrow.errors import BorrowingWarning

P = ParamSpec("P")
T = TypeVar("T")


def strict_options(function: Callable[P, T]) -> Callable[P, T]:
    """Answer a misspelled keyword with the list of real ones."""
    known = [
        name for name in signature(function).parameters if name not in ("self", "cls")
    ]

    @wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        refuse_unknown(kwargs, known)
        return function(*args, **kwargs)

    return checked


def warn(cautions: Iterable[str]) -> None:
    for text in cautions:
        warnings.warn(text, BorrowingWarning, stacklevel=outside_caller()[1])
