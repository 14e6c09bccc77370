"""Where the sources meet: any number of discrepancies in, one estimate out."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimate import Estimate
from ecborrow._core.shrinkage.guard import IDENTICAL, Borrowing, Guard
from ecborrow._core.shrinkage.one_source import Discrepancy, assess, shrink
from ecborrow._core.shrinkage.several_sources import (
    SourceWeights,
    combined,
    weigh_sources,
)


@dataclass(frozen=True)
class Shrunk:
    """`overall` describes the sources together, and `joint` each one if there are many.

    `least_variance` is the threshold for `augmented`, taken as one discrepancy.
    """

    augmented: Estimate
    estimate: Estimate
    overall: dict[Estimand, Borrowing]
    joint: dict[Estimand, SourceWeights]
    least_variance: float = IDENTICAL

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
            step = assess(baseline, offered, guard)
            augmented, estimate = shrink(baseline, offered, step, leverage)
            overall = dict(zip(estimands, map(Borrowing, *step), strict=True))
            least = offered.least_variance if offered.augmented else IDENTICAL
            return cls(augmented, estimate, overall, {}, least)

        steps = []
        influence = np.empty((len(estimands), n_sources, baseline.influence.shape[-1]))
        for at, offered in enumerate(offers):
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
        return cls(augmented, estimate, overall, joint)
