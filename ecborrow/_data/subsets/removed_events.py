"""Intercurrent events that stand only on rows of long data that a subset removes."""

from collections.abc import Iterator

import numpy as np

from ecborrow._core.arrays import Ints, Mask
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.options.intercurrent import NO, SPELLED_BLANK, YES, parse_when
from ecborrow._data.options.specification import Specification
from ecborrow._shared.caution import Caution
from ecborrow._shared.labels import folded
from ecborrow._shared.phrases import counted


def check_removed_events(
    frame: Frame, spec: Specification, patient: Ints, kept: Mask
) -> Iterator[Caution]:
    """Such a row may be another parameter's, so its event cannot simply be used."""
    for event in (event for event in spec.intercurrent if event.when):
        by_visit = {spec.visit, *LeftSide.of(spec, frame.names).columns}
        for name in parse_when(str(event.when), frame.names).columns:
            if name in by_visit or name not in frame.names:
                continue
            marked = _marks_an_event(frame, name) & (patient >= 0)
            unmarked = np.setdiff1d(patient[kept], patient[marked & kept])
            if lost := len(np.intersect1d(unmarked, patient[marked])):
                text = (
                    f"In the {frame.title}, '{name}' is set for "
                    f"{counted(lost, 'patient')} only on rows that the subsets remove, "
                    f"so they are analysed as free of '{event.name}'. If they had it, "
                    f"fill '{name}' in on all of their rows."
                )
                yield Caution("event_rows_removed", text, (event.name, name))


def _marks_an_event(frame: Frame, name: str) -> Mask:
    codes, labels = frame.encoded(name)
    given = [None if text in SPELLED_BLANK else folded(text) for text in labels]
    none = {None, *NO} if {*given} <= {None, *YES, *NO} else {None}
    return np.array([*(text not in none for text in given), False])[codes]
