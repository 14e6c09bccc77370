"""The patients at baseline, by arm and source, in the columns that they came with."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Mask
from ecborrow._data.study import Study
from ecborrow._diagnostics.privacy import FEWEST_AVERAGED, FEWEST_RANKED
from ecborrow._formula.expression import columns_of
from ecborrow._formula.factors import as_factor
from ecborrow._formula.values import Column


class Characteristic(NamedTuple):
    """Each array has a line for each of `study.groups`, with NaN for too few patients.

    A number has `moments` (mean, SD) and `quartiles`. A factor has `counts` by level.
    """

    column: str
    known: Floats
    missing: Floats
    moments: Floats | None = None
    quartiles: Floats | None = None
    counts: dict[str, Floats] | None = None


def characteristics(study: Study) -> Iterator[Characteristic]:
    formulas, patients = study.formulas, study.patients
    variables = (*formulas.covariates, *formulas.external_inputs)
    numeric = {column for variable in variables for column in variable.as_numbers}
    groups = [group.rows for group in study.groups]
    for name in columns_of(variables):
        values, missing = patients.columns[name], patients.was_blank(name)
        yield _describe(name, values, missing, groups, name in numeric)


def _describe(
    name: str, values: Column, missing: Mask, groups: list[Mask], as_number: bool
) -> Characteristic:
    seen = [rows & ~missing for rows in groups]
    sizes, known = (np.sum(masks, axis=1, dtype=float) for masks in (groups, seen))
    lacking = np.where(sizes < FEWEST_AVERAGED, np.nan, sizes - known)
    described = Characteristic(name, known, lacking)
    is_flag = isinstance(values, np.ndarray) and np.isin(values[~missing], (0, 1)).all()
    if isinstance(values, np.ndarray) and as_number and not is_flag:
        moments, quartiles = (np.full((len(groups), n), np.nan) for n in (2, 3))
        for at, numbers in enumerate(values[rows] for rows in seen):
            if len(numbers) >= FEWEST_AVERAGED:
                moments[at] = (
                    numbers.mean(),
                    numbers.std(ddof=1) * bool(np.ptp(numbers)),
                )
            if len(numbers) >= FEWEST_RANKED:
                quartiles[at] = np.quantile(numbers, [0.25, 0.5, 0.75])
        return described._replace(moments=moments, quartiles=quartiles)

    factor = values if isinstance(values, pd.Categorical) else as_factor(values)
    width = len(factor.categories)
    table = np.array([np.bincount(factor.codes[r], minlength=width) for r in seen])
    table = np.where(known[:, None] < FEWEST_AVERAGED, np.nan, table)
    counts = {
        str(level): column
        for level, column in zip(factor.categories, table.T, strict=True)
        if np.nansum(column)
    }
    if not factor.ordered and list(counts) == sorted(counts):
        counts = {level: counts[level] for level in sorted(counts, key=_as_counted)}
    if is_flag and "1" in counts:
        counts = {"1": counts["1"]}
    return described._replace(counts=counts)


def _as_counted(level: str) -> list[str | float]:
    """A sort key by which "site 2" comes before "site 10"."""
    parts = re.split(r"(^-?\d+(?:\.\d+)?|\d+)", level)
    return [float(part) if at % 2 else part for at, part in enumerate(parts)]
