"""The maximum likelihood of a multivariate normal regression with gaps.

Row i has visits y ~ N(B'x, Σ), of which it shows some. Let K be the inverse of the
shown visits' covariance, padded with zeros, and u = K (y − B'x). The row's score is
x u' in B, and (u u' − K) / 2 in Σ. Rows that show the same visits share K, so one
cross-product matrix for each pattern is all that Newton's method needs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow.errors import FitError

_MAX_STEPS = 200
_MAX_HALVINGS = 30
# Newton's decrement is the squared distance to the top, in standard errors.
_AT_TOP = 1e-18
# From this near, steps are whole, and one more leaves only rounding error.
_NEAR, _LAST = 1e-4, 1e-10
# A visit with less of its variance left, given the others, marks a singular Σ.
_SINGULAR = 1e-10


class Patterns(NamedTuple):
    """For each pattern: the visits `seen`, its rows, and their [x, y]'[x, y]."""

    seen: Mask
    sizes: Ints
    products: Floats


class Parameters:
    """Maps the free parameters to B and Σ, and derivatives in B and Σ back.

    Visit j's coefficients lie in the span of `spans[j]`. The covariance of two visits
    that no row shows together is in no row's likelihood, and is no parameter.
    """

    def __init__(self, spans: list[Floats], together: Mask) -> None:
        self.n_terms, self.n_visits = len(spans[0]), len(spans)
        whole = all(span.shape[1] == self.n_terms for span in spans)
        self._span = None if whole else block_diag(*spans)
        self._first, self._second = np.nonzero(np.tril(together))
        self._half = np.where(self._first == self._second, 0.5, 1)

    def unpack(self, vector: Floats) -> tuple[Floats, Floats]:
        slopes, pairs = vector[: -len(self._half)], vector[-len(self._half) :]
        if self._span is not None:
            slopes = self._span @ slopes
        covariance = np.zeros((self.n_visits, self.n_visits))
        covariance[self._first, self._second] = pairs
        covariance[self._second, self._first] = pairs
        return slopes.reshape(self.n_visits, self.n_terms).T, covariance

    def pack(self, in_slopes: Floats, in_covariance: Floats) -> Floats:
        return np.concatenate([self.slopes(in_slopes.T), self.pairs(in_covariance)])

    def slopes(self, derivative: Floats) -> Floats:
        """From a derivative whose last two axes are the visit and the term."""
        flat = derivative.reshape(*derivative.shape[:-2], -1)
        return flat if self._span is None else flat @ self._span

    def pairs(self, derivative: Floats) -> Floats:
        """From a derivative whose last two axes are Σ's."""
        a, b = self._first, self._second
        return (derivative[..., a, b] + derivative[..., b, a]) * self._half


@dataclass(frozen=True)
class Point:
    """The likelihood at one B and Σ. `precision` has each pattern's K."""

    patterns: Patterns
    parameters: Parameters
    slopes: Floats
    covariance: Floats

    @cached_property
    def _shown(self) -> tuple[Mask, Floats]:
        """Each pattern's part of Σ, with the identity in place of the rest."""
        seen = self.patterns.seen
        both = seen[:, :, None] & seen[:, None, :]
        return both, np.where(both, self.covariance, np.eye(seen.shape[1]))

    @cached_property
    def precision(self) -> Floats:
        both, shown = self._shown
        return np.linalg.inv(shown) * both

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """Σ x r' and Σ r r' in each pattern, for the residuals r = y − B'x."""
        to_residual = np.vstack([-self.slopes, np.eye(len(self.covariance))])
        products = self.patterns.products @ to_residual
        return products[:, : len(self.slopes)], to_residual.T @ products

    @cached_property
    def height(self) -> float:
        """The log likelihood but for a constant, or −∞ where Σ is no covariance."""
        try:
            roots = np.linalg.cholesky(self._shown[1]).diagonal(axis1=1, axis2=2)
        except np.linalg.LinAlgError:
            return -np.inf
        if (roots**2 < _SINGULAR * self._shown[1].diagonal(axis1=1, axis2=2)).any():
            return -np.inf
        misfit = np.vdot(self.precision, self._moments[1])
        return float(-self.patterns.sizes @ np.log(roots).sum(axis=1) - misfit / 2)

    @cached_property
    def _sums(self) -> tuple[Floats, Floats, Floats]:
        """Σ x u', Σ u u' and Σ K in each pattern."""
        k, (xr, rr) = self.precision, self._moments
        return xr @ k, k @ rr @ k, self.patterns.sizes[:, None, None] * k

    def score(self) -> Floats:
        xu, uu, k = (total.sum(axis=0) for total in self._sums)
        return self.parameters.pack(xu, (uu - k) / 2)

    def information(self, *, expected: bool = False) -> Floats:
        """Minus the second derivative. In the direction (b, S), it is the sum of

        tr(b' xx' b K) + 2 tr(b' xu' S K) + tr(S K S (uu' − K / 2)).
        """
        xu, uu, k = self._sums
        if expected:
            xu, uu = np.zeros_like(xu), k
        slopes, pairs = self.parameters.slopes, self.parameters.pairs
        xx = self.patterns.products[:, : len(self.slopes), : len(self.slopes)]

        def summed(other: Floats) -> Floats:
            """Σ K[a, c] other[b, d] over the patterns, on the axes a, b, c, d."""
            return np.tensordot(self.precision, other, (0, 0)).transpose(0, 2, 1, 3)

        in_slopes = slopes(slopes(summed(xx)).transpose(2, 0, 1))
        mixed = slopes(pairs(summed(xu)).transpose(2, 0, 1))
        in_pairs = pairs(pairs(summed(uu - k / 2)).transpose(2, 0, 1))
        return np.vstack(
            [np.hstack([in_slopes, mixed.T]), np.hstack([mixed, in_pairs])]
        )

    def moved(self, step: Floats) -> "Point":
        slopes, covariance = self.parameters.unpack(step)
        return Point(
            self.patterns,
            self.parameters,
            self.slopes + slopes,
            self.covariance + covariance,
        )


def maximise(here: Point) -> tuple[Point, Floats]:
    """The maximum, with the Cholesky factor of the observed information there.

    Fisher scoring takes over from Newton wherever the likelihood is not concave.
    """
    settled = False
    for _ in range(_MAX_STEPS):
        if not np.isfinite(here.height):
            break
        root, not_concave = lapack.dpotrf(here.information())
        if not_concave:
            root, singular = lapack.dpotrf(here.information(expected=True))
            if singular:
                break
        score = here.score()
        step = lapack.dpotrs(root, score)[0]
        decrement = np.inf if not_concave else score @ step
        if decrement < (_LAST if settled else _AT_TOP):
            return here, root
        settled = decrement < _LAST
        for _ in range(_MAX_HALVINGS):
            there = here.moved(step)
            if decrement < _NEAR or there.height > here.height:
                break
            step = step / 2
        else:
            break
        here = there
    raise FitError("The likelihood has no maximum that could be found.")
