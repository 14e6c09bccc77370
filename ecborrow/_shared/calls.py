"""What every public call shares: checked option names, and warnings at the caller."""

import sys
import warnings
from collections.abc import Callable, Iterable
from functools import cached_property, wraps
from inspect import signature
from types import FrameType
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from ecborrow._shared.caution import Caution
from ecborrow._shared.checks import refuse_unknown
from ecborrow.errors import BorrowingWarning, EcborrowError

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


class AbsentError(EcborrowError, AttributeError):
    """A fit does not have this attribute, so `hasattr` is false."""


def may_be_absent(getter: Callable[P, T]) -> Callable[P, T]:
    """For a property that only some fits have."""

    @wraps(getter)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return getter(*args, **kwargs)
        except EcborrowError as error:
            if type(error) is not EcborrowError:
                raise
            raise AbsentError(*error.args) from None

    return checked


if TYPE_CHECKING:
    assignable = cached_property
else:

    class assignable(cached_property):
        """A property whose name an older program may use for a value of its own.

        It keeps nothing, so a change to a frame that it returned does not last.
        """

        def __get__(self, instance, owner=None):
            return self if instance is None else self.func(instance)


def warn(cautions: Iterable[Caution | str]) -> None:
    for text in map(str, cautions):
        warnings.warn(text, BorrowingWarning, stacklevel=outside_caller()[1])


def outside_caller() -> tuple[FrameType, int]:
    """The nearest frame outside ecborrow, with its stack level from our caller."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("ecborrow."):
        frame, level = frame.f_back, level + 1
    return frame, level
