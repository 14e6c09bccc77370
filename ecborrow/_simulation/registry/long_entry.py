"""Criteria for entry, where the registry has several rows for each patient."""

import numpy as np

from ecborrow._data.columns.frame import Frame
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.identifiers import patient_codes
from ecborrow._data.patients.long_form import Patients
from ecborrow._formula.conditions import parse_condition
from ecborrow.errors import DataError


def with_entry_settled(
    frame: Frame, spec: Specification, source: str | None, eligible: object
) -> Frame:
    """Entry is judged on one row of a patient, so any of their rows must do."""
    patients = Patients(frame, spec, source)
    for name in _columns(spec.trial_subset, frame):
        codes = patient_codes(frame[name])
        if np.any(codes != codes[patients.first][patients.codes]):
            raise DataError(
                f"The trial_subset uses '{name}', which differs between a patient's "
                "rows in the registry. A drawn trial has the registry's visits, so "
                "move that part of the condition to subset=."
            )
    for name in (criteria := _columns(eligible, frame)):
        if patients.changing(name):
            raise DataError(
                f"eligible uses '{name}', which changes between a patient's rows in "
                "the registry. Use baseline columns only."
            )
    return patients.filled_in(criteria)


def _columns(condition: object, frame: Frame) -> list[str]:
    """What is no condition, or no column, is dealt with where entry is decided."""
    if not isinstance(condition, str) or not condition.strip():
        return []
    named = parse_condition(condition, frame.names).columns
    return [name for name in named if name in frame.names]
