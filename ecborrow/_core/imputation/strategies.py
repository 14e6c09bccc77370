"""What each strategy for an intercurrent event does to a patient's visits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask

TREATMENT_POLICY, HYPOTHETICAL = "treatment_policy", "hypothetical"
COMPOSITE = "composite"
NO_EVENT = -1


@dataclass(frozen=True)
class Event:
    name: str
    strategy: str
    when: str | None = None
    value: float | None = None


class Courses(NamedTuple):
    """Each patient's visits once their events have acted, which no arm affects.

    `y` is NaN where an outcome is to be imputed, and a composite has `settled` some.
    `reference` is the position of the reference-based event that decides, or
    `NO_EVENT`, and `after` marks the visits that it affects.
    """

    y: Floats
    settled: Mask
    reference: Ints
    after: Mask

    def informing(self, rows: Ints, treated: Mask) -> Floats:
        """The outcomes of these rows that an imputation model is fitted to."""
        return np.where(self.after[rows] & treated[rows, None], np.nan, self.y[rows])


def treatment_policy(y: Floats, affected: Mask, event: Event, at: int) -> None:
    """Nothing changes."""


def hypothetical(y: Floats, affected: Mask, event: Event, at: int) -> None:
    y[affected] = np.nan


def composite(y: Floats, affected: Mask, event: Event, at: int) -> None:
    """One that comes after the analysed visit only ends the measurements."""
    y[affected] = np.nan
    y[affected & affected[:, [at]]] = event.value


# Given the visits before the event, each of these three returns the matrix M for which
# the patient's mean is the controls' plus M (their own arm's − the controls').


def jump_to_reference(before: Mask) -> Floats:
    return np.diag(1.0 * before)


def copy_reference(before: Mask) -> Floats:
    return np.zeros((len(before), len(before)))


def copy_increments(before: Mask) -> Floats:
    kept = jump_to_reference(before)
    kept[np.ix_(~before, np.flatnonzero(before)[-1:])] = 1
    return kept


_IN_EVERY_GROUP = {f.__name__: f for f in (treatment_policy, hypothetical, composite)}
REFERENCE_BASED: dict[str, Callable[[Mask], Floats]] = {
    f.__name__: f for f in (jump_to_reference, copy_reference, copy_increments)
}
STRATEGIES = (*_IN_EVERY_GROUP, *REFERENCE_BASED)


def with_leaving(onsets: Ints, events: Sequence[Event], y: Floats) -> Ints:
    """An event with no `when` affects the visits after the last one observed."""
    followed = np.logical_or.accumulate(~np.isnan(y[:, ::-1]), axis=1).sum(axis=1)
    is_leaving = np.array([event.when is None for event in events], dtype=bool)
    return np.where(is_leaving, followed[:, None], onsets)


def courses(y: Floats, onsets: Ints, events: Sequence[Event], at: int) -> Courses:
    """`onsets` has each event's first affected visit, or the number of visits."""
    y, n_visits = y.copy(), y.shape[1]
    composites = [event.strategy == COMPOSITE for event in events]
    ending = _earliest(_unless_ended(onsets, events, n_visits), composites, n_visits)
    others = [e.strategy not in (COMPOSITE, TREATMENT_POLICY) for e in events]
    deciding = _earliest(onsets, others, n_visits)
    settled, after = np.zeros(len(y), dtype=bool), np.zeros(y.shape, dtype=bool)
    # Composites go last, as they apply whatever else has happened.
    for k in np.argsort(composites):
        event, decides = events[k], (ending == k) | (deciding == k)
        affected = decides[:, None] & (onsets[:, [k]] <= np.arange(n_visits))
        if event.strategy in REFERENCE_BASED:
            after |= affected
        else:
            _IN_EVERY_GROUP[event.strategy](y, affected, event, at)
        if event.strategy == COMPOSITE:
            settled |= affected[:, at]
    return Courses(y, settled, np.where(after[:, -1], deciding, NO_EVENT), after)


def sets_aside(events: Sequence[Event]) -> bool:
    return any(event.strategy == HYPOTHETICAL for event in events)


def count_events(onsets: Ints, events: Sequence[Event], at: int) -> dict[str, int]:
    """By visit `at`."""
    counts = (_unless_ended(onsets, events, at + 1) <= at).sum(axis=0).tolist()
    return {event.name: count for event, count in zip(events, counts, strict=True)}


def _unless_ended(onsets: Ints, events: Sequence[Event], never: int) -> Ints:
    """A patient whose visits a composite event ended did not leave."""
    is_given = np.array([event.when is not None for event in events], dtype=bool)
    is_final = is_given & np.array([e.strategy == COMPOSITE for e in events], bool)
    ended = onsets[:, is_final].min(axis=1, initial=never, keepdims=True)
    return np.where(is_given | (onsets < ended), onsets, never)


def _earliest(onsets: Ints, among: list[bool], n_visits: int) -> Ints:
    """Each patient's first event of those, and at a tie the first listed."""
    if not any(among):
        return np.full(len(onsets), NO_EVENT)
    onsets = np.where(among, onsets, n_visits)
    return np.where(onsets.min(axis=1) < n_visits, onsets.argmin(axis=1), NO_EVENT)
