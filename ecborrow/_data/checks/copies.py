"""Whether external or validation rows repeat the trial's patients.

Rows agree by chance too, often if the columns are few and discrete. So each check is
a test against what chance would give.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtrc, gammaln

from ecborrow._core.arrays import Ints, Mask, every
from ecborrow._core.places import CONTROL, Places
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.patients.arms import untreated_groups
from ecborrow._data.patients.identifiers import patient_codes
from ecborrow._data.patients.table import PatientTable
from ecborrow._formula.expression import columns_of
from ecborrow._formula.values import Column, Columns
from ecborrow._shared.caution import Caution
from ecborrow.errors import DataError

_ERROR_LEVEL = 1e-6
_WARNING_LEVEL = 1e-3
MOST_OTHER_COLUMNS = 20
_FEWEST_REPEATS = 10
# A copy that went through another file format has lost its last digits.
_SHORT_FLOAT_BITS = 23
_FOUR_DIGIT_BITS = 13
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_HARM = "Borrowing from them counts those patients twice."


def _rounded(column: Column, bits: int) -> NDArray[np.uint64]:
    """Each value's sign and exponent, and the first `bits` of its 52 others."""
    values = column.codes if isinstance(column, pd.Categorical) else column
    pattern = np.add(values, 0.0, dtype=float).view(np.uint64)  # −0 becomes 0
    pattern += np.uint64(1 << (51 - bits))
    pattern >>= np.uint64(52 - bits)
    return pattern


def row_keys(
    columns: Iterable[Column], n_rows: int, bits: int = _SHORT_FLOAT_BITS
) -> Ints:
    """A 64-bit hash of each row, from the leading `bits` of its numbers."""
    key = np.zeros(n_rows, dtype=np.uint64)
    for column in columns:
        key ^= _rounded(column, bits)
        key *= _MIXER
        key ^= key >> np.uint64(32)
    return key.view(np.int64)


def check_copies(
    frame: Frame, patients: PatientTable, formulas: Formulas, id_column: str | None
) -> list[Caution]:
    places, columns = patients.places, patients.columns
    if not places.external.any():
        return []
    # A known shift's column may be blank on treated rows, or differ between sources.
    names = columns_of((*formulas.left.parts, *formulas.inputs))
    used = [columns[name] for name in names]
    if id_column is None and _all_differ(columns[formulas.left.outcome_columns[0]]):
        return []
    keys = row_keys(used, len(places))
    if id_column is not None:
        patient = patient_codes(frame[id_column])[patients.keys]
        _refuse_same_patients(patient, keys, patients, id_column)
        # In two sorted studies, runs of equal IDs agree roughly. So most must agree.
        rough = row_keys(used, len(places), _FOUR_DIGIT_BITS)
        _refuse_same_patients(patient, rough, patients, id_column, least_share=0.5)

    controls = places.in_arm(CONTROL)
    in_controls, in_external = _cell_counts(keys, controls, places.external)
    # Where the columns in use cannot tell the controls apart, others may.
    are_alike = in_controls @ (in_controls + in_external > 2) > in_controls.sum() / 2
    if are_alike and not _beyond_chance(in_controls, in_external):
        others = list(_other_columns(frame, patients, controls, {*names, id_column}))
        if others:
            keys = row_keys([*used, *others], len(places))
            in_controls, in_external = _cell_counts(keys, controls, places.external)
    if not _beyond_chance(in_controls, in_external):
        return []
    repeats = int(np.minimum(in_controls, in_external).sum())
    outcomes = formulas.left.outcome_columns
    covariates = [columns[n] for n in names if n not in outcomes]
    if _only_matched(row_keys(covariates, len(places)), controls, patients, repeats):
        return []
    text = (
        f"{repeats:,} of the {controls.sum():,} trial controls have an external row "
        "with the same outcome and covariates, which is far beyond chance, so they "
        f"seem to have been given again. {_HARM} Remove them from the external rows."
    )
    return [Caution("controls_copied", text)]


def _all_differ(column: Column) -> bool:
    """If so no row is a copy, which settles it for most continuous outcomes."""
    if isinstance(column, pd.Categorical):
        return False
    ordered = np.sort(_rounded(column, _SHORT_FLOAT_BITS))
    return every(ordered[1:] > ordered[:-1])


def _cell_counts(keys: Ints, first: Mask, second: Mask) -> tuple[Ints, Ints]:
    """How often each distinct row occurs in each of two groups."""
    # The last bit carries the group, so that one plain sort is enough.
    marked = np.sort(((keys & -2) | second)[first | second])
    cell = marked >> 1
    ends = np.flatnonzero(np.concatenate([cell[1:] != cell[:-1], [True]]))
    sizes, in_second = ends + 1, np.cumsum(marked & 1)[ends]
    for totals in (sizes, in_second):
        totals[1:] -= totals[:-1].copy()
    return sizes - in_second, in_second


def _beyond_chance(in_controls: Ints, in_external: Ints) -> bool:
    """Two equal rows have one source each with a chance of at most a half.

    That holds whatever the shift. Likewise 2c equal rows split evenly with a chance
    of at most C(2c, c) / 4^c, which shows up a whole copy of discrete data.
    """
    pairs = in_controls + in_external == 2
    split = np.count_nonzero(in_controls[pairs] == 1)
    if split and bdtrc(split - 1, np.count_nonzero(pairs), 0.5) < _WARNING_LEVEL:
        return True
    if (in_controls != in_external).any():
        return False
    log_chance = (
        gammaln(2 * in_controls + 1)
        - 2 * gammaln(in_controls + 1)
        - in_controls * np.log(4)
    )
    return bool(log_chance.sum() < np.log(_WARNING_LEVEL))


def _other_columns(
    frame: Frame, patients: PatientTable, controls: Mask, skipped: set[str | None]
) -> Iterator[Column]:
    """Numbers that a copy would have kept, other than serial numbers."""
    names = [name for name in frame.names if name not in skipped]
    for name in names[:MOST_OTHER_COLUMNS]:
        if frame.names.count(name) > 1:
            continue
        if (values := frame[name].to_numpy()).dtype.kind not in "iuf":
            continue
        values = values[patients.keys].astype(float)
        some = values[controls][:200]
        distinct = np.unique(some)
        is_serial = (
            len(distinct) == len(some) and not (distinct != distinct.round()).any()
        )
        if len(distinct) > 1 and not is_serial:
            external = values[patients.places.external]
            nearest = distinct.take(distinct.searchsorted(external), mode="clip")
            if 2 * len(np.unique(external[nearest == external])) > len(distinct):
                yield values


def _only_matched(
    covariates: Ints, controls: Mask, patients: PatientTable, repeats: int
) -> bool:
    """External rows matched on covariates agree in those, but not always in outcome."""
    in_controls, in_external = _cell_counts(
        covariates, controls, patients.places.external
    )
    alone = np.count_nonzero((in_controls == 1) & (in_external == 1))
    chance = np.count_nonzero((in_controls + in_external == 2) & (in_controls != 1))
    matched = np.minimum(in_controls, in_external).sum()
    return bool(alone > 2 * chance + 5 and repeats < 0.95 * matched - 2 * chance)


def _refuse_same_patients(
    patient: Ints, keys: Ints, patients: PatientTable, name: str, least_share: float = 0
) -> None:
    """Two studies that each number their patients from 1 share IDs, and no patient."""
    trial = np.flatnonzero(patients.places.trial)
    row_of = np.full(patient.max() + 2, -1)
    row_of[patient[trial]] = trial
    external = np.flatnonzero(patients.places.external & (row_of[patient] >= 0))
    trial_keys, twin_keys = keys[row_of[patient[external]]], keys[external]
    agree = np.count_nonzero(trial_keys == twin_keys)
    if agree <= least_share * len(trial_keys):
        return
    pool = np.sort(keys[patients.places.external])
    anyone = (
        pool.searchsorted(trial_keys, "right") - pool.searchsorted(trial_keys)
    ).mean()
    # If both studies were sorted before they were numbered, neighbours agree too.
    neighbours = (
        np.count_nonzero(trial_keys == np.roll(twin_keys, 1))
        if len(trial_keys) > 1
        else 0
    )
    chance = max(anyone / len(pool), neighbours / len(trial_keys))
    if bdtrc(agree - 1, len(trial_keys), chance) < _ERROR_LEVEL:
        raise DataError(
            f"{len(trial_keys):,} external rows have the '{name}' of a trial patient, "
            f"and {agree:,} of them agree with that patient in every column in use, "
            f"which is far beyond chance. {_HARM} Remove them from the external "
            "rows."
        )


def repeated_rows(stacked: Columns, places: Places, n_primary: int) -> list[Caution]:
    """Real data repeat some rows by chance, so only a gross overlap is reported."""
    key = row_keys(stacked.by_name.values(), len(places))
    cautions = []
    for title, group in untreated_groups(places).items():
        primary, second = (
            pd.Index(key[rows][group[rows]])
            for rows in (slice(n_primary), slice(n_primary, None))
        )
        repeats = int(second.isin(primary).sum())
        by_chance = primary.duplicated(keep=False).mean() * len(second)
        plausible = (
            max(3 * by_chance, min(len(primary), len(second)) / 2) + _FEWEST_REPEATS
        )
        # Samples of a few distinct rows could be identical by chance too.
        identical = (
            primary.nunique() > _FEWEST_REPEATS
            and primary.sort_values().equals(second.sort_values())
        )
        if identical or repeats > plausible:
            text = (
                f"{repeats:,} {title} of the validation data repeat rows of the data. "
                "The standard errors treat the two as independent, and are wrong if "
                "they share patients: keep each patient in only one of them."
            )
            cautions.append(Caution("validation_repeats", text, title))
    return cautions
