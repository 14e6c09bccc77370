"""Misspelled labels in a condition.

A plan is written before the data are seen, so it may name a label that no row has, as
`DTYPE != "LOCF"` does where nothing was carried forward. Only a likeness to a label
that the column does have gives a slip away.
"""

import re
from collections.abc import Mapping
from difflib import SequenceMatcher
from functools import lru_cache

import pandas as pd

from ecborrow._formula.expression import Expression
from ecborrow._formula.values import Column
from ecborrow._shared.caution import Caution
from ecborrow._shared.labels import folded
from ecborrow._shared.phrases import listing
from ecborrow.errors import DataError

_LEAST_LIKENESS = 0.75
_MOST_LEVELS = 1000  # more than that are IDs, which all look alike


def check_labels(
    option: str, condition: Expression, columns: Mapping[str, Column], title: str
) -> list[Caution]:
    cautions, named = [], set(condition.labels)
    for name, wanted in condition.labels:
        if not isinstance(column := columns[name], pd.Categorical) or not wanted:
            continue
        levels = column.categories.tolist()
        others = [level for level in levels if (name, level) not in named]
        start = f"The {option} looks for '{wanted}', but the column '{name}' of the"
        if (
            name in condition.as_numbers
            and _is_number(wanted)
            and not any(map(_is_number, levels))
        ):
            raise DataError(
                f"{start} {title} holds text: {listing(levels)}. Compare it with one "
                "of those labels, in quotes."
            )
        for level in others:
            if _squeezed(level) == _squeezed(wanted):
                raise DataError(
                    f"{start} {title} {'also ' * (wanted in levels)}has '{level}'. "
                    "Spell the label one way, or name both spellings in the condition."
                )
        if wanted in levels or len(others) > _MOST_LEVELS:
            continue
        if close := [level for level in others if _is_like(wanted, level)]:
            text = (
                f"{start} {title} never has it, and has '{close[0]}'. If that was "
                "meant, correct the condition, as it selects the wrong rows."
            )
            cautions.append(Caution("condition_label", text, (name, wanted)))
    return cautions


def _is_number(text: str) -> bool:
    return text.replace(".", "").lstrip("-").isdigit()


@lru_cache(maxsize=2**14)
def _squeezed(text: str) -> str:
    return folded(text).replace(" ", "")


def _is_like(wanted: str, level: str) -> bool:
    """Week 12 is not a slip for Week 2, but "Yes" may be one for "Y"."""
    one, other = _squeezed(wanted), _squeezed(level)
    numbers = [[n.lstrip("0") for n in re.findall(r"\d+", s)] for s in (one, other)]
    return numbers[0] == numbers[1] and (
        one.lstrip("0") == other.lstrip("0")
        or one.startswith(other)
        or other.startswith(one)
        or SequenceMatcher(None, one, other).ratio() >= _LEAST_LIKENESS
    )
