"""Long data, with a row for each patient and visit, and which patient each row is."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.imputation.normal import MOST_VISITS
from ecborrow._data.columns.frame import Frame
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.identifiers import (
    patient_codes,
    patients_by_source,
    what_differs,
)
from ecborrow._data.patients.visit_order import Visits, ordered_visits
from ecborrow._shared.labels import label
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError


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
