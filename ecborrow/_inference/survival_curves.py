"""The chance of surviving, or of the event, at each of several times: a refit each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.contrasts import DIFFERENCE
from ecborrow._core.endpoints.base import Endpoint, FollowUp
from ecborrow._core.endpoints.observed import Group
from ecborrow._core.endpoints.survival.aalen_johansen import IncidenceCurve
from ecborrow._core.endpoints.survival.follow_up import longest_horizon, rounded_down
from ecborrow._core.endpoints.survival.measures import INCIDENCE, SURVIVAL
from ecborrow._core.endpoints.survival.reading import TIED
from ecborrow._core.estimands import CONTROL_MEAN
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._data.indexes import stacked_tables
from ecborrow._data.sample.endpoint import named_groups
from ecborrow._data.study import Study
from ecborrow._inference.refits import LARGE_STUDY, refit
from ecborrow._inference.tables import estimate_table
from ecborrow._shared.checks import is_number
from ecborrow.errors import EcborrowError

_MIRRORED = {"larger": "smaller", "smaller": "larger", "two-sided": "two-sided"}


class GroupCurve(NamedTuple):
    """`ends` has every patient's time in order, and `censored` those with no event.

    The curve starts at the first of `chances`, and steps to the others at `times`.
    """

    group: Group
    times: Floats
    chances: Floats
    ends: Floats
    censored: Floats

    def at_risk(self, times: Floats) -> Ints:
        return len(self.ends) - np.searchsorted(self.ends, times)


def follow_up_of(endpoint: Endpoint) -> FollowUp:
    if endpoint.follow_up is None:
        raise EcborrowError(
            f"Survival curves need a survival outcome, and '{endpoint.name}' is not "
            "one. Write the left side as Surv(time, event)."
        )
    return endpoint.follow_up


def survival_table(
    study: Study, analysis: Analysis, times: ArrayLike | None, hypothesis: Hypothesis
) -> pd.DataFrame:
    """Effects are differences, so a margin on any other scale does not apply."""
    follow_up = follow_up_of(study.sample.endpoint)
    if not follow_up.effect_is_a_chance or analysis.contrast.name != DIFFERENCE.name:
        hypothesis = replace(hypothesis, null=0)
    # A smaller hazard is a larger chance of surviving.
    if follow_up.direction < 0 and not follow_up.is_incidence:
        hypothesis = replace(hypothesis, alternative=_MIRRORED[hypothesis.alternative])
    chosen = _round_times(_last_time(study)) if times is None else _read(study, times)
    return stacked_tables(
        "time", {t: estimate_table(_at(analysis, t), hypothesis) for t in chosen}
    )


def group_curves(study: Study) -> list[GroupCurve]:
    follow_up, curves = follow_up_of(study.sample.endpoint), []
    for group in study.groups:
        time, event = follow_up.time[group.rows], follow_up.event[group.rows]
        ended = follow_up.ended[group.rows]
        curve = IncidenceCurve.of(time, event, ended)
        chances = np.append(1.0, curve.free.survival)
        if follow_up.is_incidence:
            chances = np.append(0.0, curve.incidence)
        ends, censored = np.sort(time), np.unique(time[~ended])
        curves.append(GroupCurve(group, curve.free.times, chances, ends, censored))
    return curves


def borrowed_curve(study: Study, analysis: Analysis) -> pd.Series | None:
    """The shrinkage control curve up to the horizon; None if it borrows at no time.

    Separate fits need not move one way with time, so this is the nearest that does.
    """
    last = _last_time(study)
    if not (analysis.models.pooled and analysis.models.can_borrow):
        return None
    steps = 40 if len(study.sample.all_places) <= LARGE_STUDY else 10
    times, chances, borrows = np.linspace(0, last, steps + 1), [], False
    for time in times:
        fit = _at(analysis, time)
        chances.append(fit.shrunk[CONTROL_MEAN][0])
        borrows |= fit.borrows(CONTROL_MEAN)
    if not borrows:
        return None
    rises = follow_up_of(study.sample.endpoint).is_incidence
    had_event = np.array(chances) if rises else 1 - np.array(chances)
    had_event = np.minimum(nnls(np.tri(len(times)), had_event)[0].cumsum(), 1)
    return pd.Series(had_event if rises else 1 - had_event, times)


def _at(analysis: Analysis, time: float) -> Analysis:
    options = replace(analysis.options, contrast=DIFFERENCE.name)
    sample, follow_up = analysis.sample, follow_up_of(analysis.sample.endpoint)
    if sample.published and follow_up.effect_is_a_chance and time == follow_up.horizon:
        return analyse(sample, options, analysis.models)
    return refit(analysis, lambda e: follow_up_of(e).chance_at(time), options)


def _longest(study: Study) -> tuple[float, str]:
    """Where the first group's follow-up ends, a validation sample's included."""
    primary = follow_up_of(study.sample.endpoint)
    until = study.sample.endpoint.until
    longest = longest_horizon(
        primary.time, primary.ended, _binding(primary, study.groups, until)
    )
    if (later := study.sample.validation) is None or later.endpoint is None:
        return longest
    other = follow_up_of(later.endpoint)
    groups = named_groups(later.places, study.labels)
    controls = [g for g in groups if later.places.untreated[g.rows].all()]
    end, title = longest_horizon(
        other.time, other.ended, _binding(other, controls, until, all_early=True)
    )
    return min(longest, (end, f"{title} of the validation data"))


def _binding(
    follow_up: FollowUp,
    groups: list[Group],
    until: float | None,
    all_early: bool = False,
) -> list[Group]:
    """A group that is read only up to `until`, and reaches it, limits no time."""
    return [
        group
        for group in groups
        if until is None
        or not (group.is_external or all_early)
        or longest_horizon(follow_up.time, follow_up.ended, [group])[0] < until
    ]


def _last_time(study: Study) -> float:
    return min(follow_up_of(study.sample.endpoint).horizon, _longest(study)[0])


def _round_times(last: float) -> list[float]:
    """Four to ten round times, of which the last is `last` itself."""
    if not last:
        return [0.0]
    steps = 10 ** np.floor(np.log10(last / 10)) * np.array([1, 2, 5, 10])
    step = steps[np.searchsorted(steps, last / 10 * (1 - 1e-9))]
    earlier = np.arange(step, last - step / 2, step)
    return [*(float(f"{time:.12g}") for time in earlier), last]


def _read(study: Study, times: ArrayLike) -> list[float]:
    given = np.atleast_1d(np.asarray(times, dtype=object))
    if given.ndim != 1 or not len(given) or not all(map(_is_time, given)):
        raise EcborrowError(
            f"times must be a number from 0 up, or a list of them, not {times!r}."
        )
    longest, title = _longest(study)
    is_incidence = follow_up_of(study.sample.endpoint).is_incidence
    quantity = INCIDENCE if is_incidence else SURVIVAL
    if (latest := max(given)) * (1 - TIED) > longest:
        raise EcborrowError(
            f"The time {latest:.10g} is past the end of follow-up in {title}, so its "
            f"{quantity} until then is unknown. Give times up to "
            f"{rounded_down(longest)}."
        )
    return sorted(set(map(float, given)))


def _is_time(value: float) -> bool:
    return is_number(value) and 0 <= value < np.inf
