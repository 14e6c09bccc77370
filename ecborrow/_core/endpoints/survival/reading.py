"""What `Surv(time, event)` and its options must be. Nothing is guessed."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.endpoints.observed import Part, Request
from ecborrow._core.endpoints.survival.measures import (
    HAZARD,
    INCIDENCE,
    OF_ONE_KIND,
    RMST,
    TIME_LOST,
)
from ecborrow._core.glm.families import GAUSSIAN
from ecborrow._shared.checks import is_number
from ecborrow._shared.labels import label
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError, EcborrowError, FormulaError

# Times that are relatively this close differ by rounding alone, as `exit - entry` does.
TIED = 1e-10
# A column alone, or in brackets and conversions that leave its values as they are.
_ONE_NAME = re.compile(
    r"(?:(?:I|as\.(?:numeric|integer|double|logical))?\s*\(\s*)*([\w.]+|`[^`]*`)[\s)]*"
)
_MEANS_CENSORED = re.compile(
    r"cnsr|(?<![a-z])(is)?censor|^(is_?)?alive$|^survived$", re.IGNORECASE
)


def check_request(request: Request, arguments: Sequence[str]) -> None:
    if len(arguments) == 3:
        raise FormulaError(
            "Surv with three arguments means delayed entry or interval censoring, and "
            "delayed entry is not supported. If every patient is at risk from the "
            "start, write Surv(time, event), or Surv(stop - start, event)."
        )
    if len(arguments) != 2 or not all(arguments):
        raise FormulaError(
            "Surv takes a time and an event, as in Surv(time, death) or "
            "Surv(AVAL, CNSR == 0). If no one is censored, write Surv(time, 1)."
        )
    time, event = arguments
    if (alone := _ONE_NAME.fullmatch(event)) and _MEANS_CENSORED.search(alone[1]):
        event = alone[1]
        cure = (
            f"Write Surv({time}, {event} == 0) if 0 is an event, or "
            f"Surv({time}, {event} == 1) if 1 is."
        )
        raise FormulaError(
            f"The second argument of Surv marks the events, but the name '{event}' "
            f"says that it marks censoring. {_adam_cure(time, event) or cure}"
        )
    if (family := request.options["family"]) != GAUSSIAN.name:
        raise EcborrowError(
            f"family={family!r} has no meaning for a survival outcome. Remove it, and "
            "choose the estimand with measure=."
        )
    if request.has_offset:
        raise FormulaError(
            "An offset has no meaning in the model of a survival outcome. Remove it."
        )
    _check_until(request.options["borrow_until"], request.options["horizon"])
    if request.options["competing"] is not None:
        _require_one_kind(request.options["measure"] or RMST)


def _require_one_kind(measure: str) -> None:
    if measure in OF_ONE_KIND:
        return
    other = (
        "To analyse the time to either event, mark both in Surv and remove competing=."
    )
    if measure == HAZARD:
        other = (
            "For the cause-specific hazard ratio, remove competing=, so that those "
            "events count as censored."
        )
    raise EcborrowError(
        f"measure={measure!r} takes no competing event. Use measure={INCIDENCE!r} or "
        f"{TIME_LOST!r}, with a horizon. {other}"
    )


def _check_until(until: Any, horizon: float | None) -> None:
    if until is None:
        return
    if not (is_number(until) and 0 < until < np.inf):
        raise EcborrowError(
            "borrow_until must be a positive number, in the units of the times, not "
            f"{until!r}."
        )
    if horizon is not None and until > horizon:
        raise EcborrowError(
            f"borrow_until={until:.10g} is after horizon={horizon:.10g}, and nothing "
            "after the horizon is analysed. Give an earlier time, or remove it."
        )


def read_times(time: Part, event: Part) -> tuple[Floats, Mask]:
    if time.levels:
        raise DataError(
            f"The time '{time.name}' holds labels ({listing(time.levels)}). Give the "
            "time from the start of follow-up, as a number."
        )
    if negative := np.count_nonzero(time.numbers < 0):
        raise DataError(
            f"The time '{time.name}' is negative in {counted(negative, 'row')}. It is "
            "the time from the start of follow-up, so correct those values."
        )
    if not 1e-140 < (size := time.numbers.max() or 1) < 1e140:
        raise DataError(f"The time '{time.name}' is of size {size:.0e}. Rescale it.")
    if event.levels:
        values, example = listing(event.levels), f'"{event.levels[-1]}"'
    elif not ((event.numbers == 0) | (event.numbers == 1)).all():
        codes = [label(value) for value in np.unique(event.numbers)]
        values, example = listing(codes, quote=False), codes[-1]
    else:
        return _with_ties(time.numbers), event.numbers == 1
    cure = _adam_cure(time.name, event.name) or (
        f"Say which value is the event, as in Surv({time.name}, {event.name} == "
        f"{example}) if it is {example}. Every other value then counts as censored."
    )
    raise DataError(
        f"An event must be 0/1 or boolean, but '{event.name}' has {values}. {cure}"
    )


def read_competing(parts: Sequence[Part]) -> Mask:
    """After the time and the event comes the condition of a competing one, if any."""
    if len(parts) == 2:
        return np.zeros(len(parts[0].numbers), dtype=bool)
    _, event, competing = parts
    start, met = f"The competing condition '{competing.name}'", competing.numbers == 1
    if blank := np.count_nonzero(np.isnan(competing.numbers)):
        raise DataError(
            f"{start} is neither true nor false in {counted(blank, 'row')}, where it "
            "meets a blank. Fill those in. If a blank means no competing event, say "
            'so, as in !is.na(FLAG) & FLAG == "Y".'
        )
    if not (met | (competing.numbers == 0)).all():
        raise DataError(
            f"{start} must be true or false in each row. Say which value marks that "
            "event, as in competing='status == 2'."
        )
    if both := np.count_nonzero(met & (event.numbers == 1)):
        raise DataError(
            f"{start} and the event '{event.name}' both hold in "
            f"{counted(both, 'row')}. Only a patient's first event counts, so make "
            "each of the two false where the other came first."
        )
    return met


def _adam_cure(time: str, event: str) -> str:
    if not (name := re.search(r"\bCNSR\b", event, re.IGNORECASE)):
        return ""
    return f"In ADaM data only 0 is an event, so write Surv({time}, {name[0]} == 0)."


def _with_ties(time: Floats) -> Floats:
    """Tie the times that only rounding parts, as R's survfit and coxph do."""
    distinct = np.unique(time)
    apart = np.append(True, np.diff(distinct) > TIED * distinct[1:])
    if apart.all():
        return time
    kept, tied = distinct[apart], time.copy()
    moved = np.isin(time, distinct[~apart])
    tied[moved] = kept[np.searchsorted(kept, time[moved]) - 1]
    return tied


def tied_to(horizon: float | None, time: Floats) -> Floats:
    """Rounding must not put an event after the horizon, or a censoring before it."""
    if horizon is None:
        return time
    return np.where(np.abs(time - horizon) <= TIED * horizon, horizon, time)
