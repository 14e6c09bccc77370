"""The checks that arguments go through."""

import sys
from collections.abc import Collection
from numbers import Integral, Real

import numpy as np

from ecborrow.errors import EcborrowError

MOST_REPS = 200_000_000


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not (isinstance(value, str) and value in choices):
        listed = ", ".join(map(repr, choices))
        raise EcborrowError(f"{name}={value!r} is not a choice. Use one of {listed}.")


def refuse_unknown(given: Collection[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise EcborrowError(
                f"{name!r} is not an option here. The options are {', '.join(known)}."
            )


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def is_huge(value: object) -> bool:
    """A whole number that no float can hold."""
    return isinstance(value, int) and abs(value) > sys.float_info.max


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise EcborrowError(f"{name} must be True or False, not {value!r}.")


def check_finite(name: str, value: float) -> None:
    if not (is_number(value) and not is_huge(value) and np.isfinite(float(value))):
        raise EcborrowError(f"{name} must be a finite number, not {value!r}.")


def check_alpha(alpha: float) -> None:
    if not (is_number(alpha) and 0 < alpha < 1):
        raise EcborrowError(
            f"alpha must lie between 0 and 1, not {alpha!r}. "
            "Use alpha=0.05 for a 95% interval."
        )


def check_count(name: str, value: int, least: int) -> None:
    if not (is_number(value) and isinstance(value, Integral) and value >= least):
        raise EcborrowError(
            f"{name} must be a whole number of at least {least}, not {value!r}."
        )


def check_reps(reps: int, least: int) -> None:
    check_count("reps", reps, least)
    if reps > MOST_REPS:
        raise EcborrowError(
            f"reps is over the limit of {MOST_REPS:,}. Use fewer: 10,000 give a rate "
            "to about half a percentage point."
        )
