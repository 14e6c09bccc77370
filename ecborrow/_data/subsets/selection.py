"""Apply the subsets, before anything else about a row is checked."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ecborrow._core.arrays import Ints, Mask
from ecborrow._data.columns.frame import Frame
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.identifiers import patients_by_source
from ecborrow._data.patients.long_form import check_last_visits
from ecborrow._data.subsets.conditions import check_long_subset, evaluate
from ecborrow._data.subsets.removed_events import (
    check_removed_events,
    check_removed_patients,
    outside_population,
)
from ecborrow._formula.conditions import parse_condition
from ecborrow._formula.factors import encode
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import listing
from ecborrow.errors import DataError, EcborrowError, FormulaError


class Tally(NamedTuple):
    """Rows by source, and the trial's by the label of their arm, which may be ""."""

    arms: dict[str, int]
    external: int
    no_source: int

    @property
    def total(self) -> int:
        return sum(self.arms.values()) + self.external + self.no_source


class LeftOut(NamedTuple):
    """What one condition cost. `unknown` are those of `rows` that lacked a number."""

    option: str
    rows: Tally
    unknown: Tally


@dataclass(frozen=True)
class Selection:
    """`kept` are positions among the rows `read`. Without a condition both are None.

    In long data, `lost` counts the patients who have no row left, and `n_thinned` those
    who have lost only some of theirs.
    """

    kept: Ints | None = None
    read: Tally | None = None
    left_out: tuple[LeftOut, ...] = ()
    cautions: list[Caution] = field(default_factory=list)
    lost: Tally | None = None
    n_thinned: int = 0

    def of(self, frame: Frame) -> Frame:
        return frame if self.kept is None else frame.take(self.kept)


def select(
    frame: Frame,
    spec: Specification,
    source: str | None,
    read: Callable[[str, Ints], Frame] | None = None,
) -> Selection:
    """`read(option, rows)` supplies a condition's columns, if `frame` lacks them."""
    if not spec.conditions:
        return Selection()
    groups = _Groups(frame, spec, source)
    kept = np.ones(len(frame.data), dtype=bool)
    scope = {"trial_subset": groups.trial, "external_subset": groups.external}
    left_out, cautions, patient = [], [], None
    if spec.visit is not None:
        patient = patients_by_source(frame, str(spec.id), source)
    who = np.arange(len(kept)) if patient is None else patient
    if patient is None and spec.intercurrent and spec.id in frame.names:
        who = patients_by_source(frame, str(spec.id), source)  # one visit of many
    wanted = (who >= 0) & bool(spec.intercurrent)  # if their events are to count
    for option, text in spec.conditions.items():
        if wanted.any():
            bound = np.flatnonzero(wanted & scope.get(option, True))
            wanted[_outside(option, spec, frame, read, bound, who)] = False
        rows = np.flatnonzero(kept & scope.get(option, True))
        if not len(rows):
            groups.refuse_no_external_rows(option)
        if frame.title != "data":
            _refuse_computed_cutoff(option, text, frame)
        columns, at = (
            (read(option, rows), np.arange(len(rows))) if read else (frame, rows)
        )
        truth, slips = evaluate(option, text, columns, at, spec.functions)
        before, failed = kept.copy(), rows[truth != 1]
        kept[failed] = False
        unknown = groups.tally(rows[np.isnan(truth)])
        step = LeftOut(option, groups.tally(failed), unknown)
        if group := groups.emptied(before, kept):
            among = groups.external if group == "external row" else groups.trial
            advice = slips[0] if slips else _advice(text, columns, at[among[rows]])
            raise DataError(
                f"The {option} '{text}' leaves no {group} in the {frame.title}. "
                f"{advice}"
            )
        left_out.append(step)
        cautions += slips
        if patient is not None:
            cautions += check_long_subset(option, spec, columns, at, patient[rows])
    if wanted.any():
        cautions += check_removed_events(frame, spec, who, kept)
        gone = wanted & ~np.isin(who, who[kept])
        cautions += check_removed_patients(frame, spec, who, gone)
    everyone = groups.tally(np.arange(len(kept)))
    lost, n_thinned = None, 0
    if patient is not None:
        codes, first = np.unique(patient, return_index=True)
        lost = groups.tally(first[(codes >= 0) & ~np.isin(codes, patient[kept])])
        n_thinned = len(np.intersect1d(patient[kept & (patient >= 0)], patient[~kept]))
        if frame.title == "data":
            trial, trial_kept = (
                frame.take(groups.trial),
                frame.take(groups.trial & kept),
            )
            cautions += check_last_visits(trial, trial_kept, spec)
    return Selection(
        np.flatnonzero(kept), everyone, tuple(left_out), cautions, lost, n_thinned
    )


def _outside(
    option: str,
    spec: Specification,
    frame: Frame,
    read: Callable[[str, Ints], Frame] | None,
    rows: Ints,
    patient: Ints,
) -> Ints:
    with suppress(EcborrowError):  # a faulty row is reported if it is still in use
        if len(rows):
            columns = read(option, rows) if read else frame.take(rows)
            return rows[outside_population(option, spec, columns, patient[rows])]
    return rows[:0]


def _refuse_computed_cutoff(option: str, text: str, frame: Frame) -> None:
    """Two samples cut at two medians are no longer of one population."""
    if function := parse_condition(text, frame.names).whole_column_call:
        raise FormulaError(
            f"The {option} '{text}' uses {function}(), which has one value in the "
            f"data and another in the {frame.title}, so it would select different "
            "kinds of patient. Write the cutoff as a number."
        )


class _Groups:
    """Each row's source and arm as they are written, however faulty."""

    def __init__(self, frame: Frame, spec: Specification, source: str | None) -> None:
        self.frame, self.spec = frame, spec
        self.arm, self.arms = encode(frame[spec.treatment])
        self.trial = np.ones(len(self.arm), dtype=bool)
        self.external = ~self.trial
        if source is not None:
            codes, sources = frame.encoded(source)
            named = [*(name == spec.trial_label for name in sources), False]
            self.trial = np.array(named)[codes]
            self.external = ~self.trial & (codes >= 0)
            if not self.trial.any():
                raise DataError(
                    f"In the {frame.title}, the source column '{source}' has the "
                    f"labels {listing(sources) or 'none'}. Say which one is the "
                    "trial with trial=."
                )

    def tally(self, rows: Ints | Mask) -> Tally:
        trial, external = self.trial[rows], int(self.external[rows].sum())
        counts = np.bincount(self.arm[rows][trial] + 1).tolist()
        arms = {a: n for a, n in zip(["", *self.arms], counts, strict=False) if n}
        return Tally(arms, external, int((~trial).sum()) - external)

    def refuse_no_external_rows(self, option: str) -> None:
        raise DataError(
            f"The {self.frame.title} have no external rows, so {option} has nothing "
            "to select from. Remove it, or add those rows."
        )

    def emptied(self, before: Mask, after: Mask) -> str:
        """A treated arm may go while another stays, but no comparison may be lost."""
        control = self.spec.control_label
        had, has = (
            {
                "trial row": bool(tally.arms),
                "external row": tally.external > 0,
                "row of the control arm": control in tally.arms,
                # Validation data need no treated rows.
                "row of a treated arm": self.frame.title == "data"
                and bool(tally.arms.keys() - {control, ""}),
            }
            for tally in map(self.tally, (before, after))
        )
        return next((group for group in had if had[group] and not has[group]), "")


def _advice(text: str, frame: Frame, rows: Ints) -> str:
    condition = parse_condition(text, frame.names)
    for name in condition.columns:
        levels = encode(frame[name].take(rows))[1]
        if not levels:
            return (
                f"'{name}' is blank in all of them. A column that one source lacks "
                "belongs in trial_subset or external_subset."
            )
        wanted = {label for column, label in condition.labels if column == name}
        if name not in condition.as_numbers and wanted - {"", *levels}:
            return f"In those rows '{name}' has {listing(levels)}. Check the labels."
    return "Check the condition against the data."


def apply_subsets(
    frame: Frame, spec: Specification, source: str | None, applied: Selection | None
) -> tuple[Frame, Selection]:
    """If a selection is already `applied`, the frame has only the rows that it kept."""
    selection = applied or select(frame, spec, source)
    return frame if applied else selection.of(frame), selection
