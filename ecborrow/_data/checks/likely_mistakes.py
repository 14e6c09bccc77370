"""Columns of the data which show that the model is probably not what was meant."""

import re
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pandas as pd

from ecborrow._data.checks.spelling import check_condition_labels
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.formulas.roles import Role
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.outcomes import where_observed
from ecborrow._data.patients.table import PatientTable
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.logarithm import has_other_base
from ecborrow._formula.tokens import spelled
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError, EcborrowError

_TIME = re.compile(r"aval|time|days|weeks|months|years|surv|^(os|pfs|dfs|tte)", re.I)
_EXPOSURE = re.compile(rf"{_TIME.pattern}|expos|durat|follow|pyr|^t$", re.I)
_LOGGED = re.compile(r"log|ln|^l", re.I)
_SOURCE = re.compile(
    r"r|(in|is|data)?[_. ]?(source|src|study|trial|rct|external|historical|registry)"
    r"[_. ]?(id|name|fl|flag)?",
    re.I,
)


@lru_cache(maxsize=64)
def censoring_columns(names: tuple[str, ...]) -> list[str]:
    """Names that say which way round they are: `status` and `cens` do not."""
    return [name for name in names if name.upper() in ("CNSR", "CENSORED")]


def censored_values(names: tuple[str, ...]) -> list[str]:
    """ADaM's AVAL, beside a column of censoring, which then belongs to no other."""
    if not censoring_columns(names):
        return []
    return [name for name in names if name.upper() == "AVAL"]


def check_censoring(
    frame: Frame, patients: PatientTable, left: LeftSide
) -> list[Caution]:
    # A survival time or a rate allows for the follow-up, and visits are no times.
    if left.has(Role.EVENT) or left.parts[0].text != left.text or left.visits:
        return []
    for name in censoring_columns(frame.names):
        if name in left.columns or frame.names.count(name) > 1:
            continue
        time = left.outcome_columns[0]
        # ADaM's CNSR belongs to AVAL, or to whatever that has been renamed.
        is_renamed = name.upper() == "CNSR" and not censored_values(frame.names)
        if not (is_renamed or _TIME.search(time)) or not _may_be_times(patients, time):
            continue
        flags = pd.to_numeric(frame[name].astype(object), errors="coerce")
        if count := (flags.iloc[patients.keys] > 0).sum():
            text = (
                f"The column '{name}' marks {counted(count, 'row')} as censored, but "
                f"the model ignores censoring and takes every '{time}' as a complete "
                f"time. Write Surv({spelled(time)}, {name} == 0) on the left side."
            )
            return [Caution("censoring_ignored", text)]
    return []


def check_event_coding(
    frame: Frame, patients: PatientTable, left: LeftSide, spec: Specification
) -> list[Caution]:
    if left.part_roles[:2] != (Role.EVENT, Role.EVENT):
        return []
    cautions = _check_adam_event(frame, patients, left, spec)
    for condition in left.parts[2:]:
        cautions += check_condition_labels(
            "competing condition", condition, patients.columns, frame.title
        )
    return cautions


def _check_adam_event(
    frame: Frame, patients: PatientTable, left: LeftSide, spec: Specification
) -> list[Caution]:
    """In ADaM, a `CNSR` of 0 is an event and every positive one is a censoring."""
    time, event = left.parts[:2]
    for name in (name for name in event.columns if name.upper() == "CNSR"):
        codes = pd.to_numeric(frame[name].astype(object), errors="coerce")
        codes = codes.to_numpy(dtype=float)[patients.keys].round()
        with suppress(EcborrowError):  # the endpoint will report it
            events = where_observed(event, Evaluator(patients.columns, spec.functions))
            differs = (events == 1) & (codes > 0)
            if len(event.columns) == 1:  # another column may pick one kind of event
                differs |= (events == 0) & (codes == 0)
            if count := differs.sum():
                text = (
                    f"The event '{event.text}' differs from {name} == 0 in "
                    f"{counted(count, 'row')}. In ADaM data, 0 marks an event and "
                    f"every positive {name} a censoring. Write "
                    f"Surv({time.text}, {name} == 0)."
                )
                return [Caution("censoring_as_event", text)]
    return []


def source_like_columns(names: tuple[str, ...]) -> list[str]:
    return list(filter(_SOURCE.fullmatch, names))


def refuse_external_rows(
    frame: Frame, patients: PatientTable, formulas: Formulas
) -> None:
    """Beside published studies no column is the source, so every row is analysed.

    A column that is named like a source shows external rows, if only some controls
    differ in it.
    """
    controls = patients.places.untreated
    for name in source_like_columns(frame.names):
        if name in formulas.left.columns or frame.names.count(name) > 1:
            continue
        codes = frame.encoded(name)[0][patients.keys]
        others = (codes != codes[~controls][0]) & (codes >= 0)
        if 0 < others.sum() < controls.sum() and np.ptp(codes[~controls]) == 0:
            raise DataError(
                f"The column '{name}' sets {counted(others.sum(), 'control')} apart "
                "from every treated patient, so they seem to be external. With "
                "published= every row is analysed as randomized. Leave them out, as "
                "with subset=, or rename the column if it means something else."
            )


def check_assumed_baselines(formulas: Formulas) -> list[Caution]:
    """An outcome that is taken for a covariate undoes the randomization."""
    assumed = formulas.assumed_baselines
    if not (doubtful := [name for name, is_usual in assumed.items() if not is_usual]):
        return []
    text = (
        f"The left side '{formulas.left.text}' shares {listing(doubtful)} with a "
        "model, which takes that for a baseline value. If it was measured after "
        "randomization, the result is wrong. Name the left side's columns that were, "
        "with outcomes=."
    )
    return [Caution("baseline_assumed", text, tuple(doubtful))]


def check_offset(left: LeftSide) -> list[Caution]:
    """A rate's offset is the natural log of its exposure, and nothing else is."""
    if not left.has(Role.EXPOSURE):
        return []
    exposure = left.parts[-1]
    if len(exposure.columns) != 1 or not exposure.text.startswith("exp("):
        return []
    (name,), calls = exposure.columns, {c.removeprefix("np.") for c in exposure.calls}
    is_plain_time = (
        calls == {"exp"} and _EXPOSURE.search(name) and not _LOGGED.search(name)
    )
    if not is_plain_time and not has_other_base(exposure):
        return []
    text = (
        "An offset is the natural logarithm of the exposure, so these rates are per "
        f"unit of {exposure.text}. If '{name}' is the exposure, write "
        f"offset(log({spelled(name)}))."
    )
    return [Caution("offset_not_logged", text)]


def _may_be_times(patients: PatientTable, name: str) -> bool:
    """A file of one row a patient may hold a response or a change beside CNSR."""
    values = patients.columns.by_name.get(name)
    if values is None or isinstance(values, pd.Categorical):
        return False
    if (values < 0).any() and not _TIME.search(name):
        return False
    return len(np.unique(values)) > 2
