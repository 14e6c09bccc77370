"""A study as arrays: all that a fit, or a refit, needs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import Family

EXTERNAL = -1
CONTROL = 0


@dataclass(frozen=True)
class KnownShift:
    """A probability, or a density ratio, for each primary row."""

    values: Floats
    is_ratio: bool

    def take(self, rows: Ints) -> "KnownShift":
        return replace(self, values=self.values[rows[: len(self.values)]])


@dataclass(frozen=True)
class Sample:
    """The primary rows, followed by any validation rows.

    `all_arms` codes every row: `EXTERNAL`, `CONTROL`, or 1, 2, ... for the arms in
    `treated_arms`. A shift's design covers every row; `y`, `outcome` and `strata`
    cover the primary rows. The shifts are None where no row is external.
    """

    y: Floats
    all_arms: Ints
    treated_arms: tuple[str, ...]
    family: Family
    outcome: Design
    covariate_shift: Design | KnownShift | None = None
    concept_shift: Design | KnownShift | None = None
    recalibrate: bool = True
    strata: Ints | None = None

    @property
    def arm(self) -> Ints:
        return self.all_arms[: len(self.y)]

    @cached_property
    def trial(self) -> Mask:
        return self.arm != EXTERNAL

    @property
    def n_trial(self) -> int:
        return int(np.count_nonzero(self.trial))

    @property
    def has_validation(self) -> bool:
        return len(self.all_arms) > len(self.y)

    @cached_property
    def arm_codes(self) -> dict[str, int]:
        """The code of each arm by its estimand's label, the control last."""
        treated = self._labels("treated")
        return {name: 1 + at for at, name in enumerate(treated)} | {"control": CONTROL}

    @cached_property
    def effects(self) -> dict[str, str]:
        """The label of each effect, with that of its treated arm."""
        return dict(zip(self._labels("effect"), self._labels("treated"), strict=True))

    def _labels(self, stem: str) -> list[str]:
        if len(self.treated_arms) == 1:
            return [stem]
        return [f"{stem}[{arm}]" for arm in self.treated_arms]

    def take(self, rows: Ints) -> "Sample":
        """Resample; `rows` keeps the number of primary rows, and lists them first."""
        primary = rows[: len(self.y)]
        covariate, concept = self.covariate_shift, self.concept_shift
        return replace(
            self,
            y=self.y[primary],
            all_arms=self.all_arms[rows],
            outcome=self.outcome.take(primary),
            covariate_shift=covariate and covariate.take(rows),
            concept_shift=concept and concept.take(rows),
            strata=None if self.strata is None else self.strata[primary],
        )
