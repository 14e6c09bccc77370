"""A treated patient's conditional mean, where visits after an event follow controls.

Their own arm gives the visits a mean m₁ and a covariance Σ₁, and the controls m₀ and
Σ₀. A strategy gives the matrix M of `strategies`, whose nonzero columns are the visits
that keep Σ₁. Let K invert Σ₀ among those, padded with zeros, and let A = Σ₀ K regress
every visit on them. Then the patient's mean and covariance are

    μ = m₀ + M (m₁ − m₀)        C = Σ₀ + A (Σ₁ − Σ₀) A'.

With c and u as in `normal`, the value's derivative is c' dμ + c' dC u, in which
dA = (I − A) dΣ₀ K.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.glm.design import Design
from ecborrow._core.imputation.normal import Moments, NormalModel
from ecborrow._core.imputation.strategies import REFERENCE_BASED
from ecborrow._core.nuisance import Estimated
from ecborrow.errors import FitError


class Arm(NamedTuple):
    """`design` puts any patient in this arm, whose own patients have `recorded`."""

    title: str
    model: NormalModel
    design: Design
    recorded: Mask

    def moments(self, rows: Ints, visits: Mask) -> Moments:
        if (absent := visits & ~self.recorded).any():
            visit = self.model.outcomes.visits[absent.argmax()]
            raise FitError(
                f"Reference-based imputation needs a model of '{visit}' in "
                f"{self.title}, where no patient has it free of the events. Leave that "
                "visit out, or choose another strategy."
            )
        return self.model.moments(self.design, rows, visits)


class Referred(NamedTuple):
    """The patients at `rows`, each with their visits, strategy and visits `after`."""

    rows: Ints
    y: Floats
    strategies: Sequence[str]
    after: Mask


@dataclass(frozen=True)
class Dependence:
    """Each row's value moves by in_mean' dm + Σ left' dΣ right, in one arm's moments.

    That sum is over the first axis of `left` and `right`.
    """

    moments: Moments
    rows: Ints
    in_mean: Floats
    left: Floats
    right: Floats

    def add_influence(self, gradient: Floats, influence: Floats) -> None:
        if (pull := gradient[self.rows, None]).any():
            in_covariance = np.tensordot(self.left * pull, self.right, ([0, 1], [0, 1]))
            self.moments.add_influence(self.in_mean * pull, in_covariance, influence)


def reference_means(
    patients: Referred, at: int, treated: Arm, control: Arm
) -> tuple[Floats, list[Estimated], list[str]]:
    """The values at visit `at`, the fits that they rest on, and who extrapolates."""
    rows, seen = patients.rows, ~np.isnan(patients.y)
    needed = seen.any(axis=0) | (np.arange(seen.shape[1]) == at)
    used = np.logical_or.accumulate(needed[::-1])[::-1]
    used &= needed | treated.recorded | control.recorded
    kinds = _kinds(patients, seen)
    maps = [
        REFERENCE_BASED[patients.strategies[row]](used & ~patients.after[row])
        for row, *_ in kinds
    ]
    kept = np.any([mean_map.any(axis=0) for mean_map in maps], axis=0)
    m0, m1 = control.moments(rows, used), treated.moments(rows, kept)

    values, identity = np.empty(len(rows)), np.eye(len(used))
    # Named for their letters: c, u, M'c, A'c, A'u, and K (Σ₁ − Σ₀) times those two.
    c, u, mc, ac, au, kac, kau = np.zeros((7, *seen.shape))
    excess, y = m1.covariance - m0.covariance, np.nan_to_num(patients.y)
    for kind, mean_map in zip(kinds, maps, strict=True):
        before = mean_map.sum(axis=0) > 0
        k = _inverse(m0.covariance, before)
        a = np.where(before[:, None], identity, m0.covariance @ k)
        covariance = m0.covariance + a @ excess @ a.T
        mean = m0.mean[kind] + (m1.mean[kind] - m0.mean[kind]) @ mean_map.T
        precision = _inverse(covariance, seen[kind[0]])
        c[kind] = identity[at] - precision @ covariance[at]
        u[kind] = (y[kind] - mean) @ precision
        values[kind] = mean[:, at] + u[kind] @ covariance[at]
        mc[kind], ac[kind], au[kind] = c[kind] @ mean_map, c[kind] @ a, u[kind] @ a
        kac[kind], kau[kind] = ac[kind] @ excess @ k, au[kind] @ excess @ k

    left, right = np.array([c, -ac, c - ac, kac]), np.array([u, au, kau, u - au])
    parents: list[Estimated] = [
        Dependence(m0, rows, c - mc, left, right),
        Dependence(m1, rows, mc, ac[None], au[None]),
    ]
    arms = (control, m0), (treated, m1)
    lost = [arm.model.outcomes.title for arm, moments in arms if moments.extrapolated]
    return values, parents, lost


def _kinds(patients: Referred, seen: Mask) -> list[Ints]:
    """The patients who share a strategy, its first visit and the visits seen."""
    patterns = (seen @ (1 << np.arange(seen.shape[1]))).tolist()
    lengths = patients.after.sum(axis=1).tolist()
    members: dict[tuple[str, int, int], list[int]] = {}
    for row, key in enumerate(zip(patients.strategies, lengths, patterns, strict=True)):
        members.setdefault(key, []).append(row)
    return [np.array(rows) for rows in members.values()]


def _inverse(covariance: Floats, visits: Mask) -> Floats:
    """Among those visits, padded with zeros. One with no variance tells nothing."""
    visits = visits & (covariance.diagonal() > 0)
    both = visits[:, None] & visits
    return np.linalg.inv(np.where(both, covariance, np.eye(len(visits)))) * both
