"""Long data, with a row for each patient and visit, and the order of the visits."""

import re
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.imputation.normal import MOST_VISITS
from ecborrow._data.checks.derived_rows import is_derived
from ecborrow._data.columns.frame import Frame
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.identifiers import (
    patient_codes,
    patients_by_source,
    what_differs,
)
from ecborrow._formula.factors import encode, with_declared_order
from ecborrow._shared.caution import Caution
from ecborrow._shared.labels import NUMBER_TYPES, folded, label
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError

# The dash of "Day -7" is a sign, and that of "Week-2" is not.
_NUMBER = re.compile(r"(?:(?<!\S)-)?\d+(?:\.\d+)?")
_ANY_SPACE = re.compile(r"\s")  # such as a spreadsheet's no-break space


class Visits(NamedTuple):
    """Each row's visit, or −1 where it is blank, and the visits from first to last."""

    codes: Ints
    labels: list[Hashable]


class LongRows:
    """`patient` has each row's patient, and `first` each patient's first row."""

    def __init__(self, frame: Frame, spec: Specification, source: str | None) -> None:
        self.frame = frame
        self.id_column, self.visit_column = str(spec.id), str(spec.visit)
        self.patient = patients_by_source(frame, self.id_column, source)
        if blank := np.count_nonzero(self.patient < 0):
            raise DataError(
                f"In the {frame.title}, the id column '{spec.id}' is blank in "
                f"{counted(blank, 'row')}, whose visits therefore belong to no "
                "patient. Fill it in, or leave those rows out with a subset."
            )
        self.first = np.unique(self.patient, return_index=True)[1]

    @cached_property
    def visits(self) -> Visits:
        return ordered_visits(self.frame[self.visit_column], self.visit_column)

    def check_visits(self) -> None:
        visit, labels = self.visits
        if not labels:
            raise self._blank_visit_error("every row")
        if len(labels) > MOST_VISITS:
            raise DataError(
                f"The visit column '{self.visit_column}' has {len(labels):,} values, "
                "and each would get its own mean and variance; the most is "
                f"{MOST_VISITS}. Name the column of scheduled visits, not one of days "
                "or dates."
            )
        rows = np.flatnonzero(visit >= 0)
        cell = pd.factorize(self.patient[rows] * MOST_VISITS + visit[rows])[0]
        sizes = np.bincount(cell)
        if not (repeated := sizes[cell] > 1).any():
            return
        first, keys = rows[repeated.argmax()], (self.id_column, self.visit_column)
        differs = what_differs(self.frame, rows[repeated], cell[repeated])
        who, when = (self.frame[name].iloc[first] for name in keys)
        raise DataError(
            f"The {self.frame.title} have more than one row for a patient and visit in "
            f"{counted((sizes > 1).sum(), 'case')} (the first is '{label(who)}' at "
            f"'{label(when)}'). {differs} Keep one row for each patient and visit "
            "with subset=."
        )

    def by_visit(self, outcome: Floats, visits: Sequence[Hashable]) -> Floats:
        """Each row's outcome, in a line for each of `visits` and a column a patient."""
        visit, labels = self.visits
        if lost := np.count_nonzero((visit < 0) & ~np.isnan(outcome)):
            raise self._blank_visit_error(f"{counted(lost, 'row')} with an outcome")
        wanted, given = [*map(label, visits)], [*map(label, labels)]
        if strange := [name for name in given if name not in wanted]:
            raise DataError(
                f"In the {self.frame.title}, the visit column '{self.visit_column}' "
                f"has {listing(strange)}, but the data's visits are {listing(wanted)}. "
                "Use the same visits."
            )
        line, rows = np.array([*map(wanted.index, given)]), np.flatnonzero(visit >= 0)
        matrix = np.full((len(visits), len(self.first)), np.nan)
        matrix[line[visit[rows]], self.patient[rows]] = outcome[rows]
        return matrix

    def _blank_visit_error(self, where: str) -> DataError:
        name = self.visit_column
        return DataError(
            f"In the {self.frame.title}, the visit column '{name}' is blank in "
            f"{where}. Fill it in, or leave those rows out with "
            f"subset='!is.na({name})'."
        )

    def n_changing(self, name: str) -> int:
        """How many patients have two values of a column. A blank is no value."""
        return self._rows_with_values(name)[1]

    def constant(self, name: str) -> pd.api.extensions.ExtensionArray:
        """Each patient's one value of a column."""
        rows, n_changing = self._rows_with_values(name)
        if n_changing:
            raise DataError(
                f"In the {self.frame.title}, '{name}' changes within "
                f"{counted(n_changing, 'patient')}. The arm, the strata and the "
                "covariates must be settled at baseline, so give each patient one "
                f"value, and check that '{self.id_column}' identifies the patients."
            )
        return self.frame[name].array.take(rows)

    def settled(self, patients: Frame, names: Iterable[str]) -> Frame:
        """`patients`, with their one value of each of these columns that they have."""
        present = (name for name in dict.fromkeys(names) if name in patients.names)
        return patients.replacing({name: self.constant(name) for name in present})

    def repeated(self, names: Iterable[str]) -> Frame:
        """The rows, with each patient's one value of these columns on all of theirs."""
        return self.frame.replacing(
            {name: self.constant(name).take(self.patient) for name in names}
        )

    def _rows_with_values(self, name: str) -> tuple[Ints, int]:
        """A row of each patient that has a value, if any; and `n_changing`."""
        values, rows = patient_codes(self.frame[name]), self.first.copy()
        present = np.flatnonzero(values >= 0)
        rows[self.patient[present]] = present
        differs = (values >= 0) & (values != values[rows][self.patient])
        return rows, len(np.unique(self.patient[differs]))


def ordered_visits(series: pd.Series, name: str) -> Visits:
    series = with_declared_order(series)
    codes, labels = encode(series)
    if all(isinstance(value, NUMBER_TYPES) for value in series.dropna().unique()):
        numbers = [float(text) for text in labels]
        visits: list[Hashable] = [int(n) if n.is_integer() else n for n in numbers]
    else:
        visits = [_ANY_SPACE.sub(" ", text).strip() for text in labels]
    is_ordered = getattr(series.dtype, "ordered", False)
    if not is_ordered and len({folded(str(v)) for v in visits}) < len(visits):
        first: dict[str, Hashable] = {}  # "WEEK 4" is "Week 4", if that came first
        for code in pd.unique(codes[codes >= 0]):
            first.setdefault(folded(str(visits[code])), visits[code])
        visits = [first[folded(str(visit))] for visit in visits]
    distinct = list(dict.fromkeys(visits))
    if len(distinct) > 1 and not is_ordered:
        distinct.sort(key=visit_numbers(distinct, name).__getitem__)
    return Visits(np.array([*map(distinct.index, visits), -1])[codes], distinct)


def check_last_visits(
    before: Frame, after: Frame, spec: Specification
) -> list[Caution]:
    """By default the last visit is analysed, so a subset that removes it changes that.

    A visit of derived rows alone is no visit, and nor is one that has no known order.
    """
    name = spec.visit
    if name is None or spec.at is not None or name not in before.names:
        return []
    kept, measured = after[name].drop_duplicates(), before[name][~is_derived(before)]
    removed = measured[~measured.isin(kept)].dropna().drop_duplicates()
    later = []
    for at in range(min(len(removed), MOST_VISITS)):
        with suppress(DataError):  # "Unscheduled" has no place among the weeks
            codes, labels = ordered_visits(pd.concat([kept, removed.iloc[[at]]]), name)
            if codes[-1] > codes[:-1].max() >= 0:
                later.append(label(labels[-1]))
                analysed = labels[-2]
    if not later:
        return []
    text = (
        f"The subsets remove every row of the last visits ({listing(later)}), so "
        f"'{label(analysed)}' is analysed. A subset tests each row, so a flag for a "
        f"patient must be on all of their rows. If you mean this visit, say so with "
        f"at={analysed!r}."
    )
    return [Caution("last_visits_removed", text)]


def visit_numbers(visits: list[Hashable], name: str) -> dict[Hashable, float]:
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
