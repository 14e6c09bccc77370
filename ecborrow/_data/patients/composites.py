"""Left sides of several columns, whose blanks may not mean a missing outcome."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ecborrow._core.arrays import Mask
from ecborrow._data.columns.frame import Frame
from ecborrow._data.columns.types import is_missing, typed
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.long_form import (
    Patients,
    observed_outcomes,
    with_baselines,
)
from ecborrow._data.patients.rows import Rows
from ecborrow._data.patients.visit_order import ordered_visits
from ecborrow._formula.expression import Expression
from ecborrow._formula.factors import encode
from ecborrow._formula.missing_logic import can_skip_gaps
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted
from ecborrow.errors import DataError, EcborrowError


def refuse_blank_flags(frame: Frame, left: LeftSide) -> None:
    """ADaM leaves a flag blank for no, and we would take that for missing."""
    for name in (name for part in left.parts for name, _ in part.labels):
        if frame.names.count(name) > 1 or frame[name].dtype.kind in "biuf":
            continue
        codes, labels = encode(frame[name])
        if [*labels] == ["Y"] and (blank := np.count_nonzero(codes < 0)):
            raise DataError(
                f"The left side uses '{name}', which is 'Y' or, in "
                f"{counted(blank, 'row')}, blank. A blank would count as a missing "
                "outcome. If it means no, fill it in with 'N'; if not, code the column "
                "as 1 and 0."
            )


def _lacking(frame: Frame, part: Expression) -> Mask:
    columns = (typed(frame[c], c, declared_factor=True) for c in part.columns)
    return np.any(list(map(is_missing, columns)), axis=0)


def check_dropped_outcomes(
    frame: Frame, rows: Rows, formulas: Formulas, spec: Specification
) -> Iterator[Caution]:
    """A gap in a column costs its row, even where the outcome has no need of it."""
    if "missing" not in rows.excluded or formulas.left.kind.imputes:
        return
    for part in filter(can_skip_gaps, formulas.left.parts):
        lost = _lacking(frame, part)
        with suppress(EcborrowError):  # if it cannot be told, all are in doubt
            lost &= ~np.isnan(observed_outcomes(frame, part, spec))
        if lost.any():
            text = (
                f"missing='drop' left out {counted(lost.sum(), 'row')} where "
                f"'{part.text}' lacks a column that it may not need. Losing known "
                "outcomes can bias the result badly. Compute the outcome as a column."
            )
            yield Caution("known_outcomes_dropped", text, part.text)


def check_later_visits(
    frame: Frame, formulas: Formulas, spec: Specification
) -> Iterator[Caution]:
    """Long data whose rows stop at a death would have the dead imputed afterwards."""
    if not can_skip_gaps(part := formulas.left.parts[0]):
        return
    patients = Patients(frame, spec, formulas.source)
    frame = with_baselines(patients, part, spec, formulas)
    visit, visits = ordered_visits(frame[str(spec.visit)], str(spec.visit))
    known = ~np.isnan(observed_outcomes(frame, part, spec))
    decided = patients.codes[known & _lacking(frame, part)]
    complete = patients.codes[known & (visit == len(visits) - 1)]
    if count := len(np.setdiff1d(decided, complete)):
        text = (
            f"For {counted(count, 'patient')}, '{part.text}' is settled without a "
            "measurement at one visit, as by a death, but is missing at the last, "
            "where it is imputed. If it stays settled, give them a row at every visit."
        )
        yield Caution("settled_then_imputed", text, part.text)
