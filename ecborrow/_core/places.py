"""Where each row belongs: its arm and its source."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecborrow._core.arrays import Ints, Mask, shared
from ecborrow._core.estimands import CONTROL_MEAN, TREATED_MEAN, Estimand

CONTROL = 0
TRIAL, EXTERNAL = 0, 1
UNKNOWN = -1  # the data layer drops such rows, so the core never sees one


class Place(NamedTuple):
    """One group of patients: a trial arm, or an external source."""

    source: int
    arm: int

    @property
    def is_external(self) -> bool:
        return self.source >= EXTERNAL


CONTROL_ARM = Place(TRIAL, CONTROL)


@dataclass(frozen=True)
class Places:
    """`arm` counts the treated arms from 1, and is `CONTROL` for an external row.

    In a batch, each has a line for each replicate, or one line that they share.
    """

    arm: Ints
    source: Ints

    def __len__(self) -> int:
        return self.arm.shape[-1]

    def __getitem__(self, rows: Ints | Mask) -> "Places":
        return Places(shared(self.arm[rows]), shared(self.source[rows]))

    @cached_property
    def trial(self) -> Mask:
        return self.source == TRIAL

    @cached_property
    def external(self) -> Mask:
        return self.source >= EXTERNAL

    @cached_property
    def untreated(self) -> Mask:
        """The trial's controls and the external rows."""
        return self.arm == CONTROL

    def in_arm(self, code: int) -> Mask:
        """The trial rows of one arm."""
        return self.trial & (self.arm == code)

    @cached_property
    def groups(self) -> dict[Place, Mask]:
        """The rows of each external source, then of each arm from the control up."""
        sources = range(EXTERNAL, self.source.max() + 1)
        groups = {Place(code, CONTROL): self.source == code for code in sources}
        groups |= {Place(TRIAL, a): self.in_arm(a) for a in range(self.arm.max() + 1)}
        return {place: rows for place, rows in groups.items() if rows.any()}

    def followed_by(self, other: "Places") -> "Places":
        return Places(_joined(self.arm, other.arm), _joined(self.source, other.source))


def _joined(first: Ints, second: Ints) -> Ints:
    lines = first.shape[:-1] or second.shape[:-1]
    parts = [np.broadcast_to(p, (*lines, p.shape[-1])) for p in (first, second)]
    return np.concatenate(parts, axis=-1)


def codes_by_mean(treated_arms: Sequence[str]) -> dict[Estimand, int]:
    """The code of each arm by its mean, the control last."""
    arms: Sequence[str | None] = treated_arms if len(treated_arms) > 1 else [None]
    means = (TREATED_MEAN._replace(arm=arm) for arm in arms)
    return {mean: at for at, mean in enumerate(means, 1)} | {CONTROL_MEAN: CONTROL}
