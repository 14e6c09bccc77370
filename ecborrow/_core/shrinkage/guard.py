"""The guard: how much of its optimal weight a discrepancy keeps.

Whatever needs a weight, or integrates over one, is given a `Guard` and no options. So
an option can change the weight only as a field here, and the fit, the cap, the worst
case and the approximation then all obey it. Several sources refuse it until
`plausible_bias` is taught it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ecborrow._core.arrays import Floats
from ecborrow.errors import EcborrowError

# Below this share of the baseline's variance, two estimates differ by rounding.
IDENTICAL = 1e-12


class Borrowing(NamedTuple):
    """How a discrepancy d moves the baseline, in numbers or arrays.

    With influences f̃ (baseline) and f_d, `drift_se` is √V = √Σf_d², `optimal_weight`
    is λ* = −Σ f_d f̃ / V, and `best_gain` is r² = λ*² V / Σf̃², the share of the
    baseline's variance that λ* removes. `weight` is δ λ*. The defaults describe an
    estimand with nothing to borrow.
    """

    difference: Any = 0.0
    drift_se: Any = 0.0
    drift_z: Any = np.nan
    optimal_weight: Any = 0.0
    best_gain: Any = 0.0
    guard: Any = np.nan
    guard_slope: Any = 0.0
    weight: Any = 0.0

    @property
    def possible(self) -> Any:
        return self.drift_se > 0

    @classmethod
    def stacked(cls, each: Any) -> Self:
        return cls._make(map(np.array, zip(*each, strict=True)))

    def at(self, index: Any) -> "Borrowing":
        return Borrowing._make(np.asarray(field)[index] for field in self)


@dataclass(frozen=True)
class Guard:
    """`n_trial` may have one for each replicate. The other fields are fit options."""

    n_trial: Any
    rule: str = "standardized"

    @classmethod
    def of(cls, options: Mapping[str, Any], n_trial: Any) -> Self:
        names = (field.name for field in fields(cls)[1:])
        return cls(n_trial, **{name: options[name] for name in names})

    def __call__(self, z: ArrayLike, step: Borrowing) -> tuple[Floats, Floats]:
        """The guard δ at a drift statistic z, and g, its part in the influence.

        The standardized rule has δ = 1 / (1 + (z² / log n)²); its g is the derivative
        of δ·d in d, floored at 0. The paper's rule has δ = g = V / (V + d⁴).
        """
        if self.rule == "paper":
            delta = 1 / (1 + np.square(step.drift_se * np.square(z)))
            return delta, delta
        delta = 1 / (1 + np.square(np.square(z) / self._scale))
        return delta, np.maximum(0, delta * (4 * delta - 3))

    @property
    def _scale(self) -> Any:
        return np.log(self.n_trial)

    def least_variance(self, offered: float) -> float:
        """The paper's rule borrows from any discrepancy that is more than rounding."""
        return IDENTICAL if self.rule == "paper" else offered

    def half_shut(self, step: Borrowing) -> Any:
        """The z at which δ is 1/2."""
        return step.drift_se**-0.5 if self.rule == "paper" else np.sqrt(self._scale)

    def plausible_bias(self, z: Floats) -> tuple[Floats, Floats]:
        """For several sources: b = z² / log n, and its derivative in z."""
        self.require_for_several_sources()
        return z**2 / self._scale, 2 * z / self._scale

    def require_for_several_sources(self) -> None:
        for field in fields(self)[1:]:
            if (given := getattr(self, field.name)) != field.default:
                raise EcborrowError(
                    f"sources='separate' needs {field.name}={field.default!r}: several "
                    f"sources have no guard with {field.name}={given!r}. Remove it."
                )
