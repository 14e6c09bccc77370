"""How long each external source was followed, and whether that suits the plan."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.endpoints.complete import check_outcome
from ecborrow._core.endpoints.rate import check_rate
from ecborrow._core.endpoints.survival.follow_up import rounded_down
from ecborrow._core.endpoints.survival.kaplan_meier import (
    follow_up_ends,
    median_follow_up,
)
from ecborrow._core.endpoints.survival.reading import (
    read_competing,
    read_times,
    tied_to,
)
from ecborrow._core.glm.families import FAMILIES
from ecborrow._data.blind.study import ExternalOutcomes
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.formulas.roles import Role
from ecborrow._data.options.specification import Specification
from ecborrow._shared.caution import Caution
from ecborrow._shared.labels import folded, label
from ecborrow._shared.phrases import figure
from ecborrow.errors import EcborrowError

_SHORT = "source_too_short"


class FollowUpTable(NamedTuple):
    """A row for each measure, in a reader's words, and a column for each source."""

    table: pd.DataFrame
    cautions: list[Caution]


def follow_up_table(
    outcomes: ExternalOutcomes, spec: Specification, sources: dict[str, Mask]
) -> FollowUpTable | None:
    """None for one complete outcome. `sources` mark the external patients.

    Values that the fit would refuse are refused now, while they can still be mended.
    """
    left, numbers = outcomes.left, [part.numbers for part in outcomes.parts]
    cautions: list[Caution] = []
    if left.has(Role.VISIT) or left.has(Role.OUTCOME):
        for part in outcomes.parts:
            if len(seen := part.numbers[~np.isnan(part.numbers)]) or part.levels:
                check_outcome(part._replace(numbers=seen), FAMILIES[spec.family])
    if left.has(Role.VISIT):
        names = [part.name for part in outcomes.parts]
        columns = {
            source: {
                f"Patients with an outcome: {name}": np.isfinite(y[rows]).sum()
                for name, y in zip(names, numbers, strict=True)
            }
            for source, rows in sources.items()
        }
        cautions += _check_visit(outcomes, spec, sources)
    elif left.has(Role.EXPOSURE):
        check_rate(*outcomes.parts)
        counts, exposures = numbers
        columns = {
            source: {
                "Events": counts[rows].sum(),
                "Total exposure": exposures[rows].sum(),
                "Median exposure": np.median(exposures[rows]),
            }
            for source, rows in sources.items()
        }
    elif "horizon" in spec.endpoint.options:
        needed = spec.horizon if spec.borrow_until is None else spec.borrow_until
        needed = None if needed is None else float(str(needed))
        time, event = read_times(*outcomes.parts[:2])
        time = tied_to(needed, time)
        ended = event | read_competing(outcomes.parts)
        competes = spec.competing is not None
        columns = {
            source: _times(time[rows], event[rows], ended[rows], needed, competes)
            for source, rows in sources.items()
        }
        for source, rows in sources.items():
            end = follow_up_ends(time[rows], ended[rows])
            cautions += _check_end(source, end, needed)
            if competes and not (ended & ~event)[rows].any():
                text = (
                    f"No one in {_title(source)} has a competing event "
                    f"({spec.competing}). If it records them as censored, or under "
                    "another code, its result will be too high."
                )
                cautions.append(Caution("competing_unrecorded", text, source))
    else:
        return None
    return FollowUpTable(pd.DataFrame(columns, dtype=float), cautions)


def borrows_early(spec: Specification, left: LeftSide) -> bool:
    """Long data may have later visits in the trial, where none is read."""
    if spec.borrow_until is None or not left.has(Role.VISIT):
        return spec.borrow_until not in (None, spec.horizon)
    if spec.visit is None:
        return left.borrowed_visit(spec) != left.visit_at(spec.at)
    return folded(label(spec.borrow_until)) != folded(label(spec.at))


def _times(
    time: Floats, event: Mask, ended: Mask, needed: float | None, competes: bool
) -> dict[str, float]:
    """`ended` counts the competing events too."""
    numbers = {
        "Median follow-up": median_follow_up(time, ended),
        "Longest follow-up": time.max(),
    }
    if needed is None:
        return numbers | {"Events": event.sum()}
    by, in_time = f"by {figure(needed)}", time <= needed
    numbers[f"Events {by}"] = (event & in_time).sum()
    if competes:
        numbers[f"Competing events {by}"] = (ended & ~event & in_time).sum()
    return numbers | {
        f"Censored before {figure(needed)}": (~ended & (time < needed)).sum(),
        f"At risk at {figure(needed)}": (time >= needed).sum(),
    }


def _check_end(source: str, end: float, needed: float | None) -> Iterator[Caution]:
    if end >= (np.inf if needed is None else needed):
        return
    ends = f"Follow-up in {_title(source)} ends at {rounded_down(end)}"
    text = f"{ends}, so the trial's later events will be left out."
    if needed is not None:
        text = f"{ends}, before {figure(needed)}, so the plan cannot be fitted."
    yield Caution(
        _SHORT, f"{text} Give borrow_until a time no later than that.", source
    )


def _check_visit(
    outcomes: ExternalOutcomes, spec: Specification, sources: dict[str, Mask]
) -> Iterator[Caution]:
    option = "at" if spec.borrow_until is None else "borrow_until"
    try:
        at = outcomes.left.visit_at(getattr(spec, option), option)
        y = outcomes.parts[at].numbers
    except EcborrowError:
        if spec.visit is None:
            raise
        y = np.full(len(outcomes.parts[0].numbers), np.nan)  # only the trial has it
    for source, rows in sources.items():
        if np.isnan(y[rows]).all():
            text = (
                f"No patient of {_title(source)} has an outcome at the visit that is "
                "borrowed, so the plan cannot be fitted. Give borrow_until a visit "
                "that they have."
            )
            yield Caution(_SHORT, text, source)


def _title(source: str) -> str:
    return f"the source '{source}'" if source else "the external source"
