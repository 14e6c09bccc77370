"""Join a file of one row a patient, such as ADSL, to the data."""

from contextlib import suppress

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints
from ecborrow._data.columns.frame import Frame
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.when_values import composite_rows
from ecborrow._files.reading.sheet import Column, Sheet, loosely
from ecborrow._files.reconciling.column_roles import event_uses
from ecborrow._files.reconciling.common_type import in_common_type
from ecborrow._files.reconciling.reading_notes import ReadingNotes
from ecborrow._files.reconciling.selecting import cut
from ecborrow._files.reconciling.spelling import essence
from ecborrow._formula.expression import columns_of
from ecborrow._formula.factors import encode
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError


def merged(data: Sheet, patients: Sheet, id_column: str, notes: ReadingNotes) -> Sheet:
    """The rows of `data`. A column of both files must agree wherever it is read."""
    data, patients = (sheet.spelled_as([id_column]) for sheet in (data, patients))
    match = _matches(data, patients, id_column)
    with_id = np.count_nonzero(encode(patients.column(id_column).codes)[0] >= 0)
    if absent := with_id - len(np.unique(match)):
        notes.remarks.append(
            f"The data have no row for {counted(absent, 'patient')} of the merged "
            "file, so they are neither analysed nor counted among the rows read."
        )
    twin = {loosely(name): name for name in patients.names}
    in_data = set(map(loosely, data.names))
    names = (*data.names, *(n for n in patients.names if loosely(n) not in in_data))

    def read_rows(at: int, rows: Ints) -> Column:
        name, theirs = names[at], cut(patients, match[rows])
        if at >= len(data.names):
            return theirs.column(name)
        column = cut(data, rows).read(at)
        if name != id_column and loosely(name) in twin:
            other = name if name in patients.names else twin[loosely(name)]
            _require_agreement(name, column, theirs.column(other))
        return column

    def read(at: int) -> Column:
        return read_rows(at, np.arange(data.n_rows))

    described = patients.labels_by_name | data.labels_by_name
    labels = tuple(described.get(name, "") for name in names)
    return Sheet(data.origin, names, data.n_rows, read, read_rows, labels)


def _matches(data: Sheet, patients: Sheet, name: str) -> Ints:
    """For each row of the data, its patient's row. 007 is 7, if nothing else can be."""
    (codes, wanted), (their_codes, offered) = (
        encode(sheet.column(name).codes) for sheet in (data, patients)
    )
    if (blank := codes < 0).any():
        raise DataError(
            f"In {data.origin}, the id column '{name}' is blank in "
            f"{counted(blank.sum(), 'row')} (first on "
            f"{data.origin.at(int(blank.argmax()))}), so nothing can be merged to "
            "them. Fill it in, or remove those rows."
        )
    rows = np.flatnonzero(their_codes >= 0)
    sizes = np.bincount(their_codes[rows], minlength=len(offered))
    if repeated := [offered[at] for at in np.flatnonzero(sizes > 1)]:
        raise DataError(
            f"--merge takes a file of one row a patient, but {patients.origin} has "
            f"several for {counted(len(repeated), 'patient')}: {listing(repeated)}. "
            "Remove the repeats or, if the files are the wrong way round, swap them."
        )
    matched = pd.Index(offered, dtype=object).get_indexer(wanted)
    if (matched < 0).any():
        loose = [pd.Index(map(essence, ids), dtype=object) for ids in (offered, wanted)]
        if all(ids.is_unique for ids in loose):
            matched = loose[0].get_indexer(loose[1])
    if lacking := [wanted[at] for at in np.flatnonzero(matched < 0)]:
        raise DataError(
            f"{patients.origin} lacks {counted(len(lacking), 'patient')} of "
            f"{data.origin}: {listing(lacking)}. Its own '{name}' has "
            f"{listing(offered) or 'no values'}. Write the IDs alike in both files, "
            "and give any external rows with --external."
        )
    row_of = np.empty(len(offered), dtype=np.intp)
    row_of[their_codes[rows]] = rows
    return row_of[matched][codes]


def _require_agreement(name: str, ours: Column, theirs: Column) -> None:
    """A code agrees with its own value label, and a number with its 32-bit self."""
    differ = np.ones(len(ours.values), dtype=bool)
    if ours.numbers is not None and theirs.numbers is not None:
        one, other = (
            numbers.to_numpy(dtype=float, na_value=np.nan)
            for numbers in (ours.numbers, theirs.numbers)
        )
        differ = ~np.isclose(one, other, rtol=1e-7, atol=0, equal_nan=True)
    if differ.any() or (ours.value_labels and theirs.value_labels):
        differ = differ & (_texts(ours.codes) != _texts(theirs.codes))
        by_labels = _texts(ours.values) != _texts(theirs.values)
        both_labelled = ours.value_labels and theirs.value_labels
        differ = by_labels if both_labelled else differ & by_labels
    if differ.any():
        at = int(differ.argmax())
        first, second = (
            f"{'a blank' if pd.isna(v := c.values.iloc[at]) else repr(str(v))} on "
            f"{c.origin.at(at)} of {c.origin}"
            for c in (ours, theirs)
        )
        raise DataError(
            f"Both files have the column '{name}', and they disagree in "
            f"{counted(differ.sum(), 'row')}: first {first}, against {second}. Correct "
            "it, or rename the column in one of the files."
        )


def _texts(values: pd.Series) -> np.ndarray:
    codes, labels = encode(values)
    return np.array([*map(essence, labels), ""], dtype=object)[codes]


def check_absent_events(
    data: Sheet, patients: Sheet, spec: Specification, notes: ReadingNotes
) -> None:
    """A patient who died before the first visit may be in the merged file alone."""
    if not (names := columns_of(spec.whens())):
        return
    data = data.spelled_as([str(spec.id)])
    patients = patients.spelled_as([str(spec.id), *names])
    absent = encode(patients.column(str(spec.id)).codes)[0] >= 0
    absent[_matches(data, patients, str(spec.id))] = False
    if not absent.any():
        return
    columns, uses = {}, event_uses(spec)
    for name in names:
        with suppress(DataError):  # it may be a column of the data
            given = [patients.column(name)]
            (columns[name],) = in_common_type(name, given, uses[name], ReadingNotes())
    frame = Frame(pd.DataFrame(columns, index=range(patients.n_rows)), "merged file")
    for event, rows in composite_rows(frame, spec):
        if count := np.count_nonzero(rows & absent):
            notes.caution(
                "event_patients_absent",
                f"The merged file has {counted(count, 'patient')} with '{event.name}' "
                "and no row in the data. Its value does not count for them, which can "
                "bias the effect badly. If they belong in the analysis, give each a "
                "row, even with a blank outcome.",
            )
