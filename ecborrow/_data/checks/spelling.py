"""Misspelled labels, in a column or where a formula or a condition names them."""

import re
from collections.abc import Callable, Iterable, Iterator
from difflib import SequenceMatcher
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from ecborrow._formula.expression import Expression
from ecborrow._formula.values import Columns
from ecborrow._shared.caution import Caution
from ecborrow._shared.labels import folded
from ecborrow._shared.phrases import listing, nearest
from ecborrow.errors import DataError, FormulaError

_LEAST_LIKENESS = 0.75
_MOST_LEVELS = 1000  # more than that are IDs, which all look alike


def lookalikes(labels: Iterable[str]) -> list[str]:
    """The first labels that differ only in case or spaces, if any do."""
    spellings: dict[str, list[str]] = {}
    for name in labels:
        spellings.setdefault(folded(name), []).append(name)
    return next((same for same in spellings.values() if len(same) > 1), [])


class _Comparison(NamedTuple):
    """A label that a factor is compared with. `others` are the levels not named."""

    column: str
    wanted: str
    levels: list[str]
    others: list[str]

    def other_spelling(self, plain: Callable[[str], str]) -> str | None:
        same = (level for level in self.others if plain(level) == plain(self.wanted))
        return next(same, None)


def _comparisons(expression: Expression, columns: Columns) -> Iterator[_Comparison]:
    named = set(expression.labels)
    for name, wanted in expression.labels:
        if isinstance(column := columns[name], pd.Categorical):
            levels = column.categories.tolist()
            others = [level for level in levels if (name, level) not in named]
            yield _Comparison(name, wanted, levels, others)


def check_formula_labels(
    variables: Iterable[Expression], columns: Columns, title: str
) -> None:
    """`I(y == "yes")` would quietly be false wherever the column says "Yes"."""
    for variable in (variable for variable in variables if variable.labels):
        if variable.is_condition:  # it has the gentler check below
            continue
        for comparison in _comparisons(variable, columns):
            name, wanted, levels, _ = comparison
            if wanted not in levels:
                error = FormulaError if title == "data" else DataError
                raise error(
                    f"'{variable.text}' looks for '{wanted}', which the column "
                    f"'{name}' of the {title} never has. {nearest(wanted, levels)}"
                )
            if level := comparison.other_spelling(folded):
                raise DataError(
                    f"'{variable.text}' looks for '{wanted}', but the column "
                    f"'{name}' of the {title} also has '{level}'. Spell each label "
                    "one way or, if the two really differ, rename one."
                )


def check_condition_labels(
    option: str, condition: Expression, columns: Columns, title: str
) -> list[Caution]:
    """A plan is written before the data are seen, so it may name a label that no row
    has, as in `DTYPE != "LOCF"`. That is reported only if it resembles another.
    """
    cautions = []
    for comparison in _comparisons(condition, columns):
        name, wanted, levels, others = comparison
        if not wanted:
            continue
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
        if level := comparison.other_spelling(_squeezed):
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
