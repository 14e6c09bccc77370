"""The order of the visits in long data. Nothing is guessed."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints
from ecborrow._formula.factors import encode
from ecborrow._shared.labels import NUMBER_TYPES, folded
from ecborrow._shared.phrases import listing
from ecborrow.errors import DataError

# The dash of "Day -7" is a sign, and that of "Week-2" is not.
_NUMBER = re.compile(r"(?:(?<!\S)-)?\d+(?:\.\d+)?")


class Visits(NamedTuple):
    """Each row's visit, or −1 where it is blank, and the visits from first to last."""

    codes: Ints
    labels: list[Hashable]


def ordered_visits(series: pd.Series, name: str) -> Visits:
    codes, labels = encode(series)
    if all(isinstance(value, NUMBER_TYPES) for value in series.dropna().unique()):
        numbers = [float(text) for text in labels]
        visits: list[Hashable] = [int(n) if n.is_integer() else n for n in numbers]
    else:
        visits = [text.strip() for text in labels]
    if getattr(series.dtype, "ordered", False) and len(set(visits)) == len(visits):
        return Visits(codes, visits)
    distinct = list(dict.fromkeys(visits))
    if len(distinct) > 1:
        distinct.sort(key=_numbers(distinct, name).__getitem__)
    return Visits(np.array([*map(distinct.index, visits), -1])[codes], distinct)


def _numbers(visits: list[Hashable], name: str) -> dict[Hashable, float]:
    """The labels must be one wording around one number, so that units agree."""
    numbers: dict[Hashable, float] = {}
    wordings = set()
    for visit in visits:
        if isinstance(visit, int | float):
            numbers[visit] = float(visit)
        elif len(numerals := _NUMBER.findall(str(visit))) == 1:
            numbers[visit] = float(numerals[0])
            wordings.add(folded(_NUMBER.sub(" ", str(visit))).removesuffix("s"))
    if len(wordings) > 1 or len(set(numbers.values())) < len(visits):
        raise DataError(
            f"The order of the visits in '{name}' is not clear from their labels: "
            f"{listing(visits)}. Labels must differ only in one number, as 'Week 2' "
            "and 'Week 12' do. Name a column of numbers (such as AVISITN) with visit=, "
            "make the column an ordered category, or leave the baseline and "
            "unscheduled visits out with subset=."
        )
    return numbers
