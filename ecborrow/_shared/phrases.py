"""Pieces of error messages and notes."""

from collections.abc import Iterable
from difflib import get_close_matches

import numpy as np

_MOST_LISTED = 8


def listing(names: Iterable[object], *, quote: bool = True) -> str:
    """Such as 'a', 'b', cut short when there are many."""
    items = [f"'{name}'" if quote else str(name) for name in names]
    more = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def counted(count: float | np.integer, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def closest(name: str, choices: Iterable[str], least_likeness: float) -> str:
    """The choice most like `name`, whatever its case; blank if none is near enough."""
    by_fold = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(name.casefold(), by_fold, 1, least_likeness)
    return by_fold[matches[0]] if matches else ""


def nearest(name: str, choices: Iterable[str]) -> str:
    """A sentence that suggests the closest choice, or else lists them."""
    distinct = {choice.casefold(): choice for choice in choices}.values()
    if close := closest(name, distinct, 0.5):
        return f"Did you mean '{close}'?"
    return f"Choose from {listing(distinct)}."


def figure(value: float) -> str:
    """A time or a total: six digits at most, and no exponent at an everyday size."""
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"
