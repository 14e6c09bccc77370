"""What `Surv(time, event)` and its horizon must be. Nothing is guessed."""

import re
from collections.abc import Sequence
from decimal import ROUND_DOWN, Context
from typing import Any

import numpy as np

from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.endpoints.observed import Group, Part, Request, suggest_other_units
from ecborrow._core.endpoints.survival.kaplan_meier import follow_up_ends
from ecborrow._core.glm.families import GAUSSIAN
from ecborrow._shared.caution import Caution
from ecborrow._shared.checks import is_number
from ecborrow._shared.labels import label
from ecborrow._shared.phrases import counted, figure, listing
from ecborrow.errors import DataError, EcborrowError, FormulaError

RMST, SURVIVAL, HAZARD = "rmst", "survival", "hazard"
# These describe one kind of event, so another kind may compete with it.
INCIDENCE, TIME_LOST = OF_ONE_KIND = "incidence", "time_lost"
MEASURES = (RMST, SURVIVAL, HAZARD, *OF_ONE_KIND)
CHANCES = (SURVIVAL, INCIDENCE)
# Times that are relatively this close differ by rounding alone, as `exit - entry` does.
TIED = 1e-10
FEWEST_AT_RISK = 5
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
    check_until(request.options["borrow_until"], request.options["horizon"])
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


def check_until(until: Any, horizon: float | None) -> None:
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


def longest_horizon(
    time: Floats, event: Mask, groups: Sequence[Group]
) -> tuple[float, str]:
    """The earliest end of these groups' follow-up, and whose it is."""
    ends = ((follow_up_ends(time[g.rows], event[g.rows]), g.title) for g in groups)
    return min(ends, default=(np.inf, ""))


def rounded_down(time: float, figures: int = 6) -> str:
    """So that the figure can be typed as it stands."""
    digits = Context(prec=figures, rounding=ROUND_DOWN).create_decimal(repr(time))
    return f"{float(digits):.10g}"


def allowed(longest: float) -> str:
    if np.isinf(longest):
        return "These data allow any horizon."
    return f"The longest horizon that the data allow is {rounded_down(longest)}."


def require_followed(
    horizon: float,
    time: Floats,
    event: Mask,
    binding: Sequence[Group],
    hints: Sequence[Caution] = (),
    until: float | None = None,
    at_risk: int = FEWEST_AT_RISK,
    quantity: str = SURVIVAL,
) -> None:
    """With `until`, the external groups among `binding` need reach only that."""
    external = [group for group in binding if group.is_external]
    trial = [group for group in binding if not group.is_external]
    longest, title = longest_horizon(time, event, binding if until is None else trial)
    if horizon > longest:
        text = (
            f"horizon={horizon:.10g} is past the end of follow-up in {title}, so its "
            f"{quantity} until then is unknown. {allowed(longest)}"
        )
        in_trial, _ = longest_horizon(time, event, trial)
        # Times in other units would be borrowed as if they were very early.
        if longest < in_trial and not hints:
            text += f" {borrow_less(time, event, external, at_risk)}"
            if in_trial < horizon:
                text += f" The horizon may then be up to {rounded_down(in_trial)}."
        raise DataError(" ".join([text, *map(str, hints)]))
    longest, title = longest_horizon(time, event, external)
    if until is not None and min(until, horizon) > longest:
        text = (
            f"borrow_until={until:.10g} is past the end of follow-up in {title}, which "
            f"is at {rounded_down(longest)}. Give an earlier time, such as "
            f"borrow_until={well_followed(time, event, external, at_risk)}."
        )
        raise DataError(" ".join([text, *map(str, hints)]))


def well_followed(
    time: Floats, event: Mask, groups: Sequence[Group], at_risk: int = FEWEST_AT_RISK
) -> str:
    """The last time with so many at risk in each group whose follow-up ends."""
    ending = [g for g in groups if longest_horizon(time, event, [g])[0] < np.inf]
    times = (np.sort(time[g.rows & (time > 0)])[-at_risk:] for g in ending)
    return rounded_down(float(min(last[0] if len(last) else 0 for last in times)), 4)


def borrow_less(
    time: Floats, event: Mask, external: Sequence[Group], at_risk: int = FEWEST_AT_RISK
) -> str:
    return (
        "To keep the trial's follow-up, and borrow only the earlier part, give "
        f"borrow_until={well_followed(time, event, external, at_risk)}."
    )


def longer_trial(time: Floats, event: Mask, groups: Sequence[Group]) -> str:
    """Advice, if it is a source and not the trial that limits the horizon."""
    external = [group for group in groups if group.is_external]
    in_trial, _ = longest_horizon(time, event, [g for g in groups if not g.is_external])
    longest, title = longest_horizon(time, event, external)
    if longest >= in_trial or unlike_units(time, groups):
        return ""
    return f" That is where {title} ends. {borrow_less(time, event, external)}"


def unlike_units(time: Floats, groups: Sequence[Group]) -> list[Caution]:
    longest = {group.title: time[group.rows].max() for group in groups}
    in_trial = max(longest[group.title] for group in groups if not group.is_external)
    others = {g.title: longest[g.title] for g in groups if g.is_external}
    return [
        Caution(
            "time_units",
            f"The longest time is {figure(in_trial)} in the trial and {figure(other)} "
            f"in {title}. Check that both have the same unit, not days and years, say.",
            title,
        )
        for title, other in others.items()
        if suggest_other_units(in_trial, other)
    ]
