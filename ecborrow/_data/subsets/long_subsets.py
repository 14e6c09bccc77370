"""A subset chooses among the rows of long data, though it may be meant for patients."""

import numpy as np

from ecborrow._core.arrays import Ints, Mask
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.identifiers import patient_codes
from ecborrow._formula.conditions import parse_condition
from ecborrow._shared.caution import Caution
from ecborrow.errors import FormulaError


def check_long_subset(
    option: str, spec: Specification, frame: Frame, rows: Ints, patient: Ints
) -> list[Caution]:
    """`patient` has the patient of each of `rows`, or −1."""
    text = spec.conditions[option]
    condition = parse_condition(text, frame.names)
    if function := condition.whole_column_call:
        raise FormulaError(
            f"The {option} '{text}' uses {function}(), which in long data would count "
            "each patient once for each row. Write the cutoff as a number."
        )
    by_visit = {spec.visit, "DTYPE", *LeftSide.of(spec, frame.names).outcome_columns}
    rows, patient = rows[patient >= 0], patient[patient >= 0]
    return [
        Caution(
            "subset_by_row",
            f"The {option} '{text}' is applied to each row, but '{name}' seems to "
            "describe the patient, and is blank on some of their rows. The wrong "
            "visits or patients may be analysed. If it does hold at every visit, fill "
            "it in on every row.",
            (option, name),
        )
        for name in condition.columns
        if name not in by_visit
        and _is_partly_filled(patient_codes(frame[name].take(rows)), patient)
    ]


def _is_partly_filled(codes: Ints, patient: Ints) -> bool:
    """A flag such as ANL01FL is blank on purpose, and has only one value."""
    filled: Mask = codes >= 0
    if filled.all() or len(np.unique(codes[filled])) < 2:
        return False
    by_patient = np.full(patient.max() + 1, -1)
    by_patient[patient[filled]] = codes[filled]
    expected = by_patient[patient]
    never_changes = (codes == expected)[filled].all()
    most_have_one = 2 * np.count_nonzero(by_patient >= 0) > len(np.unique(patient))
    return bool(never_changes and most_have_one and (expected[~filled] >= 0).any())
