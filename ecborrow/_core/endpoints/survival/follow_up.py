"""How far each group was followed, and the horizons that this allows."""

from collections.abc import Sequence
from decimal import ROUND_DOWN, Context

import numpy as np

from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.endpoints.observed import Group, suggest_other_units
from ecborrow._core.endpoints.survival.kaplan_meier import follow_up_ends
from ecborrow._core.endpoints.survival.measures import SURVIVAL
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import figure
from ecborrow.errors import DataError

FEWEST_AT_RISK = 5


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
