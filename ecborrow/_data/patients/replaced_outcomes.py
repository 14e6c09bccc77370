"""Outcomes that a composite event replaces need not suit the left side."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ecborrow._core.arrays import Mask
from ecborrow._core.imputation.strategies import COMPOSITE
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.long_form import LongRows
from ecborrow._data.patients.onsets import read_onsets
from ecborrow._data.patients.outcomes import values_in, with_baselines
from ecborrow._formula.expression import Expression
from ecborrow.errors import EcborrowError


def without_replaced_outcomes(
    rows: Frame,
    long: LongRows | None,
    formulas: Formulas,
    spec: Specification,
    *,
    may_end_early: bool,
) -> Frame:
    """Blank those for which it is undefined, as `log(y)` is with 0 for the dead."""
    composites = [e.strategy == COMPOSITE and bool(e.when) for e in spec.intercurrent]
    if not any(composites):
        return rows
    left = formulas.left.as_written
    undefined = [_undefined(part, rows, long, formulas, spec) for part in left.parts]
    if not np.any(undefined):
        return rows
    if long is not None:
        by_visit = left.at_visits(long.visit_column, long.visits.labels, ())
        formulas = replace(formulas, left=by_visit)
    onsets, _ = read_onsets(rows, long, formulas, spec, may_end_early=may_end_early)
    first = onsets[:, composites].min(axis=1)
    for at, (part, cells) in enumerate(zip(left.parts, undefined, strict=True)):
        after = (
            first <= at if long is None else first[long.patient] <= long.visits.codes
        )
        if (cells & after).any():
            name = left.outcome_column(part)
            rows = rows.replacing({name: rows[name].mask(cells & after).array})
    return rows


def _undefined(
    part: Expression,
    rows: Frame,
    long: LongRows | None,
    formulas: Formulas,
    spec: Specification,
) -> Mask:
    if part.columns and not part.is_column:
        with suppress(EcborrowError):  # reading the outcomes will report it
            if long is not None:
                rows = with_baselines(long, part, spec, formulas)
            values = values_in(rows, part, spec)(part)
            if isinstance(values, np.ndarray) and values.ndim == 1:
                given = np.all([rows[c].notna() for c in part.columns], axis=0)
                return ~np.isfinite(values) & given
    return np.zeros(len(rows), dtype=bool)
