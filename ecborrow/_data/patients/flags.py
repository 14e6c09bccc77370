"""Flags on the left side, such as a death that settles the outcome."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Mask
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.formulas.roles import Role
from ecborrow._data.options.intercurrent import parse_when
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.composite_cure import composite_cure
from ecborrow._data.patients.outcomes import where_observed
from ecborrow._data.patients.table import PatientTable
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import Expression, columns_of
from ecborrow._shared.caution import Caution
from ecborrow._shared.labels import folded
from ecborrow._shared.phrases import counted
from ecborrow.errors import DataError, EcborrowError

_NO_FOR_YES = {"y": "'N'", "yes": "'No'", "true": "'False'", "1": "0"}
# Blanks that chance would line up with a flag more rarely than this are due to it.
_BY_CHANCE = 1e-4


def refuse_blank_flags(rows: Frame, formulas: Formulas) -> None:
    """ADaM leaves a flag blank for no, and we would take that for missing.

    Each source has its own convention, so each is judged by itself.
    """
    left = formulas.left.as_written
    names = [name for name in _possible_flags(rows, formulas) if name in rows.names]
    if not (names := [name for name in names if _may_have_blanks(rows[name])]):
        return
    coded = {name: rows.encoded(name) for name in names}
    for where, members in by_source(rows, formulas.source):
        only_yes = {}
        for name, (codes, labels) in coded.items():
            given = np.unique(codes[members & (codes >= 0)])
            if len(given) == 1 and folded(labels[given[0]]) in _NO_FOR_YES:
                only_yes[name] = labels[given[0]]
        others = [c for c in left.columns if c not in only_yes and c in rows.names]
        if only_yes and others:  # a row with no outcome at all shows no convention
            members = members & np.any([rows[c].notna() for c in others], axis=0)
        for name, yes in only_yes.items():
            if blank := np.count_nonzero(members & (coded[name][0] < 0)):
                raise DataError(
                    f"The left side uses '{name}', which{where} is '{yes}' or, in "
                    f"{counted(blank, 'row')}, blank. A blank would count as a missing "
                    f"outcome. If it means no, fill it in with "
                    f"{_NO_FOR_YES[folded(yes)]}; if not, compute the outcome as a "
                    "column of numbers."
                )


def _possible_flags(rows: Frame, formulas: Formulas) -> Iterator[str]:
    """A plain outcome, time, exposure or covariate may be 1 wherever it is known."""
    left = formulas.left.as_written
    for at, (part, role) in enumerate(zip(left.parts, left.part_roles, strict=True)):
        if part.is_condition:  # a blank that it cannot settle is refused later
            continue
        compared = {name for name, _ in part.labels}
        yield from sorted(compared - part.as_numbers)
        is_status = at > 0 and role is Role.EVENT
        is_combined = len(part.columns) > 1 and not part.is_change
        for name in left.perhaps_follow_up(part):
            is_flag = is_status or name in compared
            if is_combined and not is_flag:
                is_flag = name in part.tested_columns or not _is_quantity(rows, name)
            if is_flag and name not in formulas.baseline_columns:
                yield name


def _is_quantity(rows: Frame, name: str) -> bool:
    if name not in rows.names or rows[name].dtype.kind not in "iuf":
        return False
    return not rows[name].dropna().isin((0, 1)).all()


def _may_have_blanks(column: pd.Series) -> bool:
    if column.dtype.kind in "biuf":  # spelling every measurement would be slow
        return bool(column.hasnans and column.nunique() <= 10)
    return True


def by_source(rows: Frame, source: str | None) -> Iterator[tuple[str, Mask]]:
    yield "", np.ones(len(rows), dtype=bool)
    if source is not None:
        codes, labels = rows.encoded(source)
        for at, name in enumerate(labels):
            yield f" where {source} is '{name}'", codes == at


def check_composites(
    rows: Frame,
    everyone: PatientTable,
    kept: PatientTable,
    left: LeftSide,
    spec: Specification,
) -> Iterator[Caution]:
    """Where a flag decides outcomes, the missing ones are not missing at random."""
    if left.has(Role.EVENT) or not (everyone.blanks or left.visits):
        return
    written = left.as_written
    flag_of = {
        part: flag for part in written.parts if (flag := _flag_in(part, written, rows))
    }
    if not flag_of and (flag := _flag_with_no_measurement(written, rows)):
        flag_of = {part: flag for part in written.parts if flag in part.columns}
    composites = [e.when for e in spec.intercurrent if e.when and e.value is not None]
    declared = columns_of(parse_when(when, rows.names) for when in composites)
    flag_of = {part: flag for part, flag in flag_of.items() if flag not in declared}
    if not flag_of:
        return
    affected = np.zeros(len(everyone), dtype=bool)
    for name in left.columns:
        affected |= everyone.was_blank(name)
    affected[kept.keys] = False
    if left.has(Role.VISIT):
        values = Evaluator(kept.columns, spec.functions)
        for at, part in enumerate(left.parts):
            if left.visits or part in flag_of or at == left.visit_at(spec.at):
                with suppress(EcborrowError):  # the endpoint will report it
                    affected[kept.keys] |= np.isnan(where_observed(part, values))
    if not affected.any():
        return
    analysed = written.parts[0 if left.visits else left.visit_at(spec.at)]
    part = analysed if analysed in flag_of else [*flag_of][-1]
    flag = flag_of[part]
    combined = part.text if len(part.columns) > 1 else written.text.strip()
    text = (
        f"'{combined}' combines the flag '{flag}' with a measurement, and an outcome "
        f"is imputed or dropped for {counted(affected.sum(), 'patient')}. That takes "
        "no account of the flag, so patients with its event and those without stand "
        f"in for each other, which can bias the effect badly. "
        f"{composite_cure(flag, part, rows, spec)}"
    )
    if not written.is_declared:
        text += f" If '{flag}' is a baseline value, name the others in outcomes=."
    yield Caution("composite_with_gaps", text, part.text)


def _flag_in(part: Expression, left: LeftSide, rows: Frame) -> str:
    """A column that varies, and that has two values or is only tested."""
    if len(names := left.perhaps_follow_up(part)) < 2:
        return ""
    n_values = {name: rows[name].nunique() for name in names}
    if part.is_change and max(n_values.values()) <= 2:  # of a binary outcome
        return ""
    tested = [c for c in names if c in part.tested_columns and n_values[c] > 1]
    binary = [name for name in names if n_values[name] == 2]
    # Of a response and a death, the response is the one with gaps.
    return min(binary + tested, key=lambda name: rows[name].isna().sum(), default="")


def _flag_with_no_measurement(left: LeftSide, rows: Frame) -> str:
    """A column of two values, at one of which another is always blank.

    The blanks are then due to the flag, whatever role it was given.
    """
    names = [name for name in left.columns if name in rows.names]
    if len(names) < 2:
        return ""
    for flag in (name for name in names if rows[name].nunique() == 2):
        codes, known = rows.encoded(flag)[0], rows[flag].notna().to_numpy()
        for blank in (rows[name].isna().to_numpy() for name in names):
            observed = np.unique(codes[known & ~blank])
            if len(observed) == 1:
                n_flagged = np.count_nonzero(known & (codes != observed[0]))
                if blank[known].mean() ** n_flagged < _BY_CHANCE:
                    return flag
    return ""
