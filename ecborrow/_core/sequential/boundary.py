"""The value that normal statistics first cross at a look, with the chance newly spent.

Looks j < k have correlation √(I_j / I_k). The density of the statistic among the trials
that are still going is carried from look to look by numerical integration (Armitage,
McPherson and Rowe 1969). Each array has a line for each look, and perhaps an entry for
each replicate.
"""

from dataclasses import dataclass, field
from functools import cache
from typing import Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, roots_legendre

from ecborrow._core.arrays import Floats
from ecborrow._core.quadrature import REACH
from ecborrow._core.sequential.schedule import Schedule

_HIGHEST = 37.0  # a chance beyond it underflows
_LOWEST_CRITICAL = -4.5  # a level of 0.999997, past which a p-value is taken as 1
_MOST_NODES = 2048
# Information from a standard error can fall by chance, and is raised to this growth.
_LEAST_GROWTH = 1 / 0.99


@dataclass(frozen=True)
class Boundary:
    """The looks so far. Called with q(a), it gives the latest look's boundary b(a)."""

    schedule: Schedule
    times: Floats
    information: Floats
    _solved: dict[float, Floats] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def after(
        cls, schedule: Schedule, counts: Floats, precision: Floats | None
    ) -> Self:
        """`precision` is 1 / σ² at each look, or None if counts are the information."""
        information = np.array(counts if precision is None else precision, dtype=float)
        for at in range(1, 0 if precision is None else len(information)):
            least = information[at - 1] * _LEAST_GROWTH
            information[at] = np.maximum(information[at], least)
        return cls(schedule, schedule.times(counts), information)

    def __call__(self, critical: float) -> Floats:
        return self.at_each_look(critical)[-1]

    def at_each_look(self, critical: float) -> Floats:
        if (critical := float(critical)) not in self._solved:
            bounds = np.full(self.times.shape, -np.inf)
            if critical > -np.inf:
                level = ndtr(-max(critical, _LOWEST_CRITICAL))
                bounds = _boundaries(
                    self.schedule.spent(level, self.times), self.information
                )
            self._solved[critical] = bounds
        return self._solved[critical]

    def pvalue(self, z: float) -> float:
        """The least one-sided level at which z crosses at the latest look."""
        if np.isnan(z) or z >= _HIGHEST:
            return float(ndtr(-z))
        if self(_LOWEST_CRITICAL) >= z:
            return 1.0
        # A boundary is never below q(a).
        critical = brentq(lambda q: self(q) - z, _LOWEST_CRITICAL, z + 1e-6, xtol=1e-11)
        return float(ndtr(-critical))

    def to_the_end(self) -> Self:
        """With the remaining looks at their planned times, if those are still ahead."""
        now = self.times[-1]
        planned = np.array(self.schedule.fractions[len(self.times) :])
        ahead = planned[planned > now]
        information = np.r_[self.information, self.information[-1] * ahead / now]
        return type(self)(self.schedule, np.r_[self.times, ahead], information)

    def conditional_power(self, z: float, critical: float) -> float:
        """Φ((z / √t − b_last) / √(1 − t)): the chance at the end, on today's trend."""
        if (now := self.times[-1]) >= 1:
            return np.nan
        last = self.to_the_end()(critical)
        return float(ndtr((z / np.sqrt(now) - last) / np.sqrt(1 - now)))


def inflated(critical: float, inflation: float) -> float:
    """q(K a), given q(a). It is −∞ where K a ≥ 1."""
    return float(-ndtri(min(inflation * ndtr(-critical), 1)))


def _boundaries(spent: Floats, information: Floats) -> Floats:
    """`going` is the mass at `nodes` of the trials that have not yet stopped."""
    bounds = [np.minimum(-ndtri(spent[0]), _HIGHEST)]
    correlation = np.sqrt(information[:-1] / information[1:])[..., None]
    spread = np.sqrt(1 - correlation**2)
    nodes: Floats = np.empty(0)
    going = nodes
    for at, (rho, s) in enumerate(zip(correlation, spread, strict=True)):
        new, weights = _nodes(bounds[at], spread[max(at - 1, 0) : at + 1].min())
        if at == 0:
            density = _density(new)
        else:
            centres, width = correlation[at - 1] * nodes, spread[at - 1]
            gaps = (new[..., None] - centres[..., None, :]) / width[..., None]
            density = (_density(gaps) @ going[..., None])[..., 0] / width
        nodes, going = new, density * weights
        bounds.append(_crossing(rho * nodes, s, going, spent[at], spent[at + 1]))
    return np.array(bounds)


def _crossing(
    centres: Floats, s: Floats, going: Floats, before: Floats, now: Floats
) -> Floats:
    """Newton's method on the probit of the chance of crossing, within a bracket."""
    with np.errstate(all="ignore"):
        target = np.maximum(ndtri(np.maximum(now - before, 0)), -_HIGHEST)
        low, high = np.minimum(-ndtri(now), _HIGHEST), -target
        bound = high
        for _ in range(60):
            gaps = (centres - bound[..., None]) / s
            probit = ndtri((ndtr(gaps) * going).sum(axis=-1))
            slope = (_density(gaps) * going / s).sum(axis=-1) / _density(probit)
            too_low = probit > target
            low, high = np.where(too_low, bound, low), np.where(too_low, high, bound)
            step = bound + (probit - target) / slope
            last = bound
            bound = np.where((low <= step) & (step <= high), step, (low + high) / 2)
            if (np.abs(bound - last) < 1e-7).all():
                break
    return np.where(target > -_HIGHEST, bound, _HIGHEST)


def _nodes(bound: Floats, spread: float) -> tuple[Floats, Floats]:
    """Gauss–Legendre's, below `bound`, and no further apart than about `spread`."""
    top = np.asarray(bound)[..., None]
    length = top - (np.minimum(top, 0) - REACH)
    wanted = 16 * int(np.ceil((1.5 * length.max() / spread + 8) / 16))
    points, weights = _legendre(min(wanted, _MOST_NODES))
    return top - length * (1 - points) / 2, length * weights / 2


_legendre = cache(roots_legendre)


def _density(z: Floats) -> Floats:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
