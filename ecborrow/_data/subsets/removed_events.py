"""Intercurrent events that stand only on rows that a subset removes."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ecborrow._core.arrays import Ints, Mask
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.options.intercurrent import parse_when
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.when_values import composite_rows, marks_an_event
from ecborrow._data.subsets.conditions import evaluate
from ecborrow._formula.conditions import joined_tests, parse_condition
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted
from ecborrow.errors import FormulaError


def check_removed_events(
    frame: Frame, spec: Specification, patient: Ints, kept: Mask
) -> Iterator[Caution]:
    """Such a row may be another parameter's, so its event cannot simply be used."""
    for event in (event for event in spec.intercurrent if event.when):
        by_visit = {spec.visit, *LeftSide.of(spec, frame.names).columns}
        for name in parse_when(str(event.when), frame.names).columns:
            if name in by_visit or name not in frame.names:
                continue
            marked = marks_an_event(*frame.encoded(name)) & (patient >= 0)
            unmarked = np.setdiff1d(patient[kept], patient[marked & kept])
            if lost := len(np.intersect1d(unmarked, patient[marked])):
                text = (
                    f"In the {frame.title}, '{name}' is set for "
                    f"{counted(lost, 'patient')} only on rows that the subsets remove, "
                    f"so they are analysed as free of '{event.name}'. If they had it, "
                    f"fill '{name}' in on all of their rows."
                )
                yield Caution("event_rows_removed", text, (event.name, name))


def outside_population(
    option: str, spec: Specification, frame: Frame, patient: Ints
) -> Mask:
    """Which rows fail a test of who the patient is, and not of their follow-up.

    A test of follow-up reads an outcome or the visit, or differs within a patient.
    """
    left, rows = LeftSide.of(spec, frame.names), np.arange(len(frame))
    later, outside = {spec.visit, *left.follow_up_columns}, np.zeros(len(rows), bool)
    for test in joined_tests(spec.conditions[option]):
        with suppress(FormulaError):  # a constant, which sets no patient apart
            if later.isdisjoint(parse_condition(test, frame.names).columns):
                fails = evaluate(option, test, frame, rows, spec.functions)[0] != 1
                if not np.isin(patient[fails], patient[~fails]).any():
                    outside |= fails
    return outside


def check_removed_patients(
    frame: Frame, spec: Specification, patient: Ints, lost: Mask
) -> Iterator[Caution]:
    """The `lost` rows are of patients in the population who have no row left."""
    if not lost.any():
        return
    for event, rows in composite_rows(frame, spec):
        if count := len(np.unique(patient[lost & rows])):
            text = (
                f"In the {frame.title}, the subsets test outcomes or visits, and "
                f"remove every row of {counted(count, 'patient')} with '{event.name}'. "
                "Its value then does not count for them, which can bias the effect "
                "badly. Keep a row for each, even with a blank outcome."
            )
            yield Caution("event_patients_removed", text, event.name)
