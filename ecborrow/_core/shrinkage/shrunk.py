"""Where the sources meet: any number of discrepancies in, one estimate out."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimate import Estimate
from ecborrow._core.shrinkage.guard import IDENTICAL, Borrowing, Guard
from ecborrow._core.shrinkage.one_source import (
    Discrepancy,
    assess,
    shrink,
    with_augmented,
)
from ecborrow._core.shrinkage.several_sources import (
    SourceWeights,
    combined,
    weigh_sources,
)


@dataclass(frozen=True)
class Shrunk:
    """`overall` describes the sources together, and `joint` each one if there are many.

    `least_variance` is the threshold for `augmented`, taken as one discrepancy. It is
    None if a source offered a bare one, as `augmented` then depends on the baseline.
    """

    augmented: Estimate
    estimate: Estimate
    overall: dict[Estimand, Borrowing]
    joint: dict[Estimand, SourceWeights]
    least_variance: float | None

    @classmethod
    def of(
        cls,
        baseline: Estimate,
        offers: Iterable[Discrepancy],
        n_sources: int,
        guard: Guard,
        leverage: Floats,
    ) -> Self:
        """`offers` are taken one at a time, as each is as large as the study."""
        estimands = baseline.estimands
        if n_sources < 2:
            offered = next(iter(offers), None) or Discrepancy.between(
                baseline, baseline
            )
            least = offered.least_variance if offered.augmented else None
            offered = with_augmented(baseline, offered, guard, leverage)
            assert offered.augmented is not None
            step = assess(baseline, offered, guard)
            estimate = shrink(baseline, offered, step, leverage)
            overall = dict(zip(estimands, map(Borrowing, *step), strict=True))
            return cls(offered.augmented, estimate, overall, {}, least)

        steps, least = [], IDENTICAL
        influence = np.empty((len(estimands), n_sources, baseline.influence.shape[-1]))
        for at, offered in enumerate(offers):
            least = least if offered.augmented else None
            offered = with_augmented(baseline, offered, guard, leverage)
            steps.append(assess(baseline, offered, guard))
            influence[:, at] = offered.influence
        joint = {
            estimand: weigh_sources(
                [step.at(at) for step in steps], influence[at], f, guard
            )
            for at, (estimand, f) in enumerate(
                zip(estimands, baseline.influence, strict=True)
            )
        }
        augmented, estimate = combined(baseline, joint, leverage)
        overall = {e: weights.overall(baseline[e]) for e, weights in joint.items()}
        return cls(augmented, estimate, overall, joint, least)
