"""What an endpoint is given: the request, and then one frame's left side."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.glm.design import Design
from ecborrow._core.places import Places


class Part(NamedTuple):
    """One argument of the left side. A factor has `levels`, and no numbers."""

    name: str
    numbers: Floats
    levels: tuple[str, ...] = ()


class Request(NamedTuple):
    """What was asked for, before any data: `options` are those of `Model`.

    `function` is the call that is the whole left side, if there is one.
    """

    function: str
    has_offset: bool
    options: Mapping[str, Any]


class Group(NamedTuple):
    """A trial arm or an external source. `key` is for files, `title` for sentences."""

    key: str
    title: str
    rows: Mask
    is_external: bool = False


def trial_rows(groups: Sequence[Group]) -> Mask:
    return np.any([group.rows for group in groups if not group.is_external], axis=0)


def suggest_other_units(one: float, other: float) -> bool:
    """Whether two sources' times are too far apart to be likely to share a unit."""
    return max(one, other) > 10 * min(one, other)


class Observed(NamedTuple):
    """One frame's left side, with the options of `Model`.

    `design("outcome")` builds the outcome model's design on these rows. Any other
    name is an option of the endpoint that holds a formula about the external rows.
    Where the parts are visits, `at` is the position of the one to analyse, and
    `until` that of the last to be borrowed. `keys` are what the user calls them.
    `onsets` has a column for each intercurrent event, with its first affected visit.
    """

    name: str
    parts: tuple[Part, ...]
    places: Places
    options: Mapping[str, Any]
    groups: Sequence[Group]
    design: Callable[[str], Design]
    at: int = 0
    until: int | None = None
    keys: tuple[Hashable, ...] = ()
    onsets: Ints | None = None
