"""Whether each row is a patient of its own.

These checks come after the subsets, and after long data have become one row a patient.
"""

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints, Mask
from ecborrow._core.places import UNKNOWN, Places
from ecborrow._data.columns.frame import Frame
from ecborrow._formula.factors import encode
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError

# Not `site_id` or `STUDYID`, which repeat by design.
_PATIENT_COLUMN = re.compile(
    r"id|pid(num)?|(pat|pt)[\W_]?(id|no|num|number)"
    r"|(patient|u?subj|subject|participant|person)[\W_]?(id|no|num|number)?",
    re.IGNORECASE,
)
_ADAM_KEYS = ("PARAMCD", "AVISIT", "DTYPE", "ANL01FL")
_MOST_EXAMINED = 20_000


def patient_codes(series: pd.Series) -> Ints:
    """A code for each ID, and −1 for none. 7, 7.0 and "7" are one patient."""
    kind = pd.api.types.infer_dtype(series, skipna=True)
    if kind not in ("string", "integer", "floating"):
        return encode(series)[0]
    # `encode` would spell and sort a million labels.
    codes, distinct = pd.factorize(series)
    if kind != "string":
        return codes
    trimmed = np.array(
        [text.strip() or None for text in distinct.tolist()], dtype=object
    )
    return np.append(pd.factorize(trimmed)[0], -1)[codes]


def patients_by_source(frame: Frame, id_column: str, source: str | None) -> Ints:
    """Each row's patient, counted in order of appearance; −1 where the ID is blank."""
    codes = patient_codes(frame[id_column])
    named = np.flatnonzero(codes >= 0)
    patients, keys = np.full(len(codes), -1), codes[named]
    if source is not None:  # two sources may use the same IDs
        origin, labels = frame.encoded(source)
        keys = keys * (len(labels) + 1) + origin[named] + 1
    patients[named] = pd.factorize(keys)[0]
    return patients


def check_one_row_each(
    frame: Frame, places: Places, id_column: str | None, source: str | None
) -> list[Caution]:
    """Two sources may use the same IDs, so only a repeat within one counts."""
    unchecked = places.source != UNKNOWN
    if id_column is not None:
        codes = patient_codes(frame[id_column])
        _require_ids(codes, places, id_column, frame, source)
        if repeats := _repeats(frame, id_column, codes, unchecked, source):
            raise DataError(
                f"{repeats} Keep one row a patient with subset=, or name the visit "
                "column with visit=."
            )
        unchecked &= codes < 0
    if not unchecked.any():
        return []
    for name in patient_columns(frame.names):
        try:
            codes = patient_codes(frame[name])
        except DataError:  # a column that is not in use may hold anything
            continue
        if repeats := _repeats(frame, name, codes, unchecked, source):
            text = (
                f"{repeats} Each row counts as a patient, so the standard errors may "
                "be far too small. Keep one row a patient with subset=, or name the "
                "visit column with visit=. If the rows are different patients, name "
                "the column that identifies them with id=."
            )
            return [Caution("patients_repeat", text, name)]
        if (codes[unchecked] >= 0).all():
            break  # SUBJID may start anew at each site, where USUBJID does not
    return []


def anonymous_note(frame: Frame, places: Places, id_column: str | None) -> list[str]:
    if id_column is None or not places.external.any():
        return []
    blank = patient_codes(frame[id_column][places.external]) < 0
    if not blank.any():
        return []
    which = "The" if blank.all() else f"{blank.sum():,} of the"
    return [
        f"{which} external rows have no '{id_column}', so each is taken as a patient "
        "of its own."
    ]


@lru_cache(maxsize=64)
def patient_columns(names: tuple[str, ...]) -> list[str]:
    likely = filter(_PATIENT_COLUMN.fullmatch, names)
    # A bare `id` may number the rows, so it is the last resort.
    return sorted(likely, key=lambda n: (n.upper() != "USUBJID", n.upper() == "ID"))


def _require_ids(
    codes: Ints, places: Places, name: str, frame: Frame, source: str | None
) -> None:
    """An anonymous registry has no IDs at all, which is no fault."""
    blank = codes < 0
    counts = {"trial row": (blank & places.trial).sum()}
    if source is not None and (blank & places.external).any():
        origin = frame.encoded(source)[0]
        has_ids = np.isin(origin, np.unique(origin[~blank]))
        counts["external row"] = (blank & places.external & has_ids).sum()
    if lacking := [counted(n, rows) for rows, n in counts.items() if n]:
        raise DataError(
            f"In the {frame.title}, the id column '{name}' is blank in "
            f"{' and '.join(lacking)}. Fill it in, or leave those rows out with a "
            "subset."
        )


def _repeats(
    frame: Frame, name: str, codes: Ints, among: Mask, source: str | None
) -> str:
    rows = np.flatnonzero(among & (codes >= 0))
    patient = codes[rows]
    if not len(rows) or np.bincount(patient).max() == 1:
        return ""
    if source is not None:
        origin, labels = frame.encoded(source)
        patient = pd.factorize(patient * len(labels) + origin[rows])[0]
    sizes = np.bincount(patient)
    if not (repeated := sizes[patient] > 1).any():
        return ""
    first = frame[name].iloc[rows[repeated.argmax()]]
    return (
        f"The {frame.title} have {len(rows):,} rows for "
        f"{counted(np.count_nonzero(sizes), 'patient')}: {(sizes > 1).sum():,} of the "
        f"values of '{name}' occur more than once within a source (the first is "
        f"'{first}'). {what_differs(frame, rows[repeated], patient[repeated])}"
    )


def what_differs(frame: Frame, rows: Ints, patient: Ints) -> str:
    """Name a few columns that tell a patient's rows apart, ADaM's keys first."""
    some = np.argsort(patient, kind="stable")[:_MOST_EXAMINED]
    rows, key = rows[some], patient[some]
    columns = {}
    for name in frame.names:
        try:
            codes, labels = encode(frame[name].take(rows))
        except DataError:
            continue
        columns[name] = codes + 1, len(labels) + 1
    chosen = []
    for name in sorted(columns, key=lambda n: (_adam_rank(n), columns[n][1])):
        codes, n_levels = columns[name]
        finer, groups = pd.factorize(key * n_levels + codes)
        if len(groups) > len(pd.unique(key)):
            key = finer
            chosen.append(name)
    if not chosen:
        return "The repeated rows are exact copies, so remove them."
    return f"A patient's rows differ in {listing(chosen)}."


def _adam_rank(name: str) -> int:
    upper = name.upper()
    if upper in _ADAM_KEYS:
        return _ADAM_KEYS.index(upper)
    return len(_ADAM_KEYS) + (not re.search("VISIT|WEEK|MONTH|PERIOD|PARAM", upper))
