"""A missing visit's conditional mean, under one group's multivariate normal.

In the letters of `likelihood`, the value at visit a is (B'x + Σ u)ₐ. With c the a-th
column of I − K Σ, its derivative in the direction (b, S) is x' b c + c' S u.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ecborrow._core.arrays import Floats, Ints, Mask, take_rows
from ecborrow._core.glm.basis import Basis, least_varying, orthonormal_basis
from ecborrow._core.glm.design import Design
from ecborrow._core.imputation.group import Incomplete, Prediction
from ecborrow._core.imputation.likelihood import Parameters, Patterns, Point, maximise
from ecborrow.errors import FitError

MOST_VISITS = 60  # a pattern is the bits of one integer
# A residual this small beside the visit's spread, or its size, is rounding error.
_EXACT, _ROUNDING = 1e-7, 1e-13
# Observed rows that keep this much of every direction have certainly lost none.
_FULL_RANK = 1e-6


class _Visit(NamedTuple):
    """A visit's regression on the terms and on the earlier visits' residuals.

    `residual` is y − `mean` in units of `scale`, and is predicted where y is missing.
    """

    at: int
    span: Floats
    mean: Floats
    scale: float
    residual: Floats
    slopes: Floats
    variance: float


@dataclass(frozen=True)
class NormalFit:
    """The maximum likelihood of `visits`. `x` and `u` have a line for each of `rows`.

    `completed` has their residuals, with the missing ones at their conditional means.
    """

    rows: Ints
    visits: list[_Visit]
    pattern: Ints
    x: Floats
    u: Floats
    completed: Floats
    top: Point
    root: Floats

    def add_influence(
        self, in_slopes: Floats, in_covariance: Floats, influence: Floats
    ) -> None:
        """Add the score times I⁻¹ d, for a derivative d in B and Σ."""
        top = self.top
        total = top.parameters.pack(in_slopes, in_covariance)
        slopes, covariance = top.parameters.unpack(lapack.dpotrs(self.root, total)[0])
        constant = top.precision.reshape(-1, covariance.size) @ covariance.ravel()
        moved = self.x @ slopes + self.u @ (covariance / 2)
        of_rows = np.einsum("ij,ij->i", moved, self.u) - constant[self.pattern] / 2
        influence[self.rows] += of_rows


@dataclass(frozen=True)
class ConditionalMeans:
    """`c` has a line for each of the fit's rows at `missing`, which lack the visit."""

    fit: NormalFit
    missing: Ints
    c: Floats

    def add_influence(self, gradient: Floats, influence: Floats) -> None:
        fit, missing = self.fit, self.missing
        if (of_missing := gradient[fit.rows[missing]]).any():
            pull = self.c.T * of_missing
            in_slopes, in_covariance = (pull @ fit.x[missing]).T, pull @ fit.u[missing]
            fit.add_influence(in_slopes, in_covariance, influence)


@dataclass(frozen=True)
class Moments:
    """The visits' `mean` for patients with the terms `x`, and their `covariance`.

    Both are in the outcome's units, and are 0 at a visit that was not asked for.
    """

    mean: Floats
    covariance: Floats
    x: Floats
    fit: NormalFit | None = None
    extrapolated: bool = False

    def add_influence(
        self, in_mean: Floats, in_covariance: Floats, influence: Floats
    ) -> None:
        if self.fit is not None:
            scales = _scales(self.fit, len(self.covariance))
            in_slopes = self.x.T @ in_mean @ scales
            self.fit.add_influence(
                in_slopes, scales.T @ in_covariance @ scales, influence
            )


class NormalModel:
    """One group's. A fit is made when first needed, and serves all its visits."""

    def __init__(self, outcomes: Incomplete) -> None:
        self.outcomes = outcomes
        self._predictions: dict[int, Prediction] = {}
        self._fits: list[NormalFit] = []

    def predict(self, at: int) -> Prediction:
        if at not in self._predictions:
            self._predictions[at] = self._conditional_means(at)
        return self._predictions[at]

    def moments(self, design: Design, rows: Ints, wanted: Mask) -> Moments:
        """At the `wanted` visits, for any `rows` of a design with the same columns."""
        group, n_visits = self.outcomes, len(wanted)
        mean, covariance = np.zeros((len(rows), n_visits)), np.zeros((n_visits,) * 2)
        if not wanted.any():
            return Moments(mean, covariance, mean[:, :0])
        basis, lost = self._basis, False
        if basis.redundant:
            wider = np.flatnonzero(group.population)
            basis = least_varying(basis, group.design, group.rows, [wider])
            together = orthonormal_basis(group.design, np.union1d(group.rows, rows))
            lost = len(together.redundant) < len(basis.redundant)
        x = take_rows(design.matrix, rows) @ basis.transform
        origin = (
            np.zeros(len(design.matrix)) if design.offset is None else design.offset
        )

        fit: NormalFit | None = None
        visits: dict[int, _Visit] = {}
        for at in np.flatnonzero(wanted)[::-1].tolist():
            if fit is None and isinstance(one := self._fit_for(at), NormalFit):
                fit, visits = one, visits | {visit.at: visit for visit in one.visits}
            if at not in visits:  # the terms fit it exactly
                visits[at] = _regress(group, self._x, at, [])
            elif fit is not None:
                _require_together(group, at, [v.at for v in fit.visits if v.at < at])
            fitted = visits[at].mean - origin[group.rows]
            mean[:, at] = origin[rows] + x @ (self._x.T @ fitted)
            lost |= visits[at].span.shape[1] < x.shape[1]
        if fit is not None:
            scales = _scales(fit, n_visits) * wanted[:, None]
            mean += x @ fit.top.slopes @ scales.T
            covariance = scales @ fit.top.covariance @ scales.T
        return Moments(mean, covariance, x, fit, lost)

    @cached_property
    def _basis(self) -> Basis:
        return orthonormal_basis(self.outcomes.design, self.outcomes.rows)

    @property
    def _x(self) -> Floats:
        return self._basis.columns

    @cached_property
    def _seen(self) -> Mask:
        return ~np.isnan(self.outcomes.y)

    def _conditional_means(self, at: int) -> Prediction:
        x, seen, fit = self._x, self._seen[:, at], self._fit_for(at)
        if isinstance(fit, _Visit):
            leverage = partial(_leverage, x, x[:, :0], seen)
            lost = fit.span.shape[1] < x.shape[1]
            return Prediction(fit.mean[~seen], None, leverage, lost)
        column = [visit.at for visit in fit.visits].index(at)
        visit, top, missing = fit.visits[column], fit.top, np.flatnonzero(~seen)
        c = np.eye(len(fit.visits))[column] - top.precision @ top.covariance[column]
        return Prediction(
            visit.mean[missing] + visit.scale * fit.completed[missing, column],
            ConditionalMeans(fit, missing, visit.scale * c[fit.pattern[missing]]),
            partial(_leverage, x, fit.completed[:, :column], seen),
            visit.span.shape[1] < x.shape[1],
        )

    def _fit_for(self, at: int) -> NormalFit | _Visit:
        """Just the visit, if the terms fit it exactly and no other adds anything."""
        group, needed = self.outcomes, _informative(self._seen, at)
        for fit in self._fits:
            used = [visit.at for visit in fit.visits]
            if set(needed) <= set(used):
                _require_together(group, at, used)
                return fit
        visits: list[_Visit] = []
        for other in needed:
            if (visit := _regress(group, self._x, other, visits)).scale:
                visits.append(visit)
            elif other == at:
                return visit
        _require_together(group, at, [visit.at for visit in visits])
        self._fits.append(_maximum_likelihood(group, self._x, visits, at))
        return self._fits[-1]


def _scales(fit: NormalFit, n_visits: int) -> Floats:
    """The map from the fit's residuals to all the visits, in the outcome's units."""
    scales = np.zeros((n_visits, len(fit.visits)))
    for column, visit in enumerate(fit.visits):
        scales[visit.at, column] = visit.scale
    return scales


def _maximum_likelihood(
    group: Incomplete, x: Floats, visits: list[_Visit], at: int
) -> NormalFit:
    seen = ~np.isnan(group.y[:, [visit.at for visit in visits]])
    y = np.column_stack([visit.residual for visit in visits]) * seen
    patterns, pattern, members = _by_pattern(x, y, seen)
    together = patterns.seen.T @ patterns.seen
    parameters = Parameters([visit.span for visit in visits], together)
    no_slopes = np.zeros((x.shape[1], len(visits)))
    try:
        top, root = maximise(Point(patterns, parameters, no_slopes, _joined(visits)))
        if together.all():  # the patterns may each be sound, and yet not agree
            np.linalg.cholesky(top.covariance)
    except (FitError, np.linalg.LinAlgError):
        raise FitError(
            f"The model that imputes '{group.visits[at]}' in {group.title} did "
            f"not converge: only {seen.all(axis=1).sum():,} of its {len(seen):,} "
            "patients have every visit, or some visits nearly repeat others. Use fewer "
            "visits, or fewer terms in the outcome formula."
        ) from None
    fitted, u = x @ top.slopes, np.empty_like(y)
    for rows, precision in zip(members, top.precision, strict=True):
        u[rows] = (y[rows] - fitted[rows]) @ precision
    completed = fitted + u @ top.covariance
    return NormalFit(group.rows, visits, pattern, x, u, completed, top, root)


def _informative(seen: Mask, at: int) -> list[int]:
    """The recorded visits, less the last ones if they can say nothing about `at`.

    The likelihood of a visit whose patients have every earlier one is a factor apart.
    """
    used = [j for j in range(seen.shape[1]) if j == at or seen[:, j].any()]
    while used[-1] > at and seen[seen[:, used[-1]]][:, used].all():
        used.pop()
    return used


def _regress(group: Incomplete, x: Floats, at: int, earlier: list[_Visit]) -> _Visit:
    """Under dropout alone these regressions are the maximum; else they start there.

    A visit that the terms fit exactly, such as the baseline, gets a `scale` of 0.
    """
    seen = ~np.isnan(group.y[:, at])
    group.require_rows(at, 0 if seen.any() else x.shape[1])
    offset = group.design.offset
    origin = np.zeros(len(x)) if offset is None else offset[group.rows]
    y = (group.y[:, at] - origin)[seen]
    size, origin, y = np.abs(y).max(), origin + y[0], y - y[0]
    span = _span(group, x, seen)
    terms = x if span.shape[1] == x.shape[1] else x @ span
    group.require_rows(at, width := terms.shape[1])

    negligible = _EXACT * y.std() + _ROUNDING * size
    coefficients, spread = _least_squares(terms[seen], y)
    if spread <= negligible:
        return _Visit(at, span, origin + terms @ coefficients, 0, y, y[:0], 0)
    group.require_rows(at, width + len(earlier))
    scale, columns = spread, np.column_stack([terms, *(v.residual for v in earlier)])
    if earlier:
        coefficients, spread = _least_squares(columns[seen], y)
    if spread <= negligible:
        raise FitError(
            f"In {group.title}, '{group.visits[at]}' follows exactly from the earlier "
            "visits and the terms, so the visits' covariance is singular. Leave out a "
            "visit that copies or is computed from others."
        )
    mean, slopes = terms @ coefficients[:width], coefficients[width:] / scale
    residual = columns[:, width:] @ slopes
    residual[seen] = (y - mean[seen]) / scale
    variance = (spread / scale) ** 2
    return _Visit(at, span, origin + mean, scale, residual, slopes, variance)


def _least_squares(columns: Floats, y: Floats) -> tuple[Floats, float]:
    coefficients = np.linalg.lstsq(columns, y, rcond=1e-11)[0]
    residual = y - columns @ coefficients
    return coefficients, float(np.sqrt(residual @ residual / len(y)))


def _span(group: Incomplete, x: Floats, seen: Mask) -> Floats:
    """The coefficients of `x` that the rows `seen` can estimate."""
    shown = x[seen]
    if np.linalg.eigvalsh(shown.T @ shown)[0] < _FULL_RANK:
        design, rows = group.design, group.rows[seen]
        basis = orthonormal_basis(design, rows)
        if basis.columns.shape[1] < x.shape[1]:
            basis = least_varying(
                basis, design, rows, [np.flatnonzero(group.population)]
            )
            return x.T @ (take_rows(design.matrix, group.rows) @ basis.transform)
    return np.eye(x.shape[1])


def _require_together(group: Incomplete, at: int, used: list[int]) -> None:
    with_visit = group.y[~np.isnan(group.y[:, at])]
    if (never := np.isnan(with_visit[:, used]).all(axis=0)).any():
        analysed, other = group.visits[at], group.visits[used[never.argmax()]]
        raise FitError(
            f"In {group.title}, no patient has both '{other}' and '{analysed}', so one "
            f"cannot be imputed from the other. Leave '{other}' out, or merge the two."
        )


def _joined(visits: list[_Visit]) -> Floats:
    """The covariance that the visits' regressions imply."""
    covariance = np.zeros((len(visits), len(visits)))
    for at, visit in enumerate(visits):
        shared = covariance[:at, :at] @ visit.slopes
        covariance[at, :at] = covariance[:at, at] = shared
        covariance[at, at] = visit.variance + shared @ visit.slopes
    return covariance


def _by_pattern(x: Floats, y: Floats, seen: Mask) -> tuple[Patterns, Ints, list[Ints]]:
    """The patterns, each row's pattern, and each pattern's rows."""
    codes = seen @ (1 << np.arange(seen.shape[1]))
    order = np.argsort(codes, kind="stable")
    edges = np.flatnonzero(np.diff(codes[order], prepend=-1, append=-1))
    members = [order[start:end] for start, end in pairwise(edges)]
    both, pattern = np.hstack([x, y]), np.empty(len(x), dtype=np.intp)
    pattern[order] = np.repeat(np.arange(len(members)), np.diff(edges))
    products = np.array([(part := both[rows]).T @ part for rows in members])
    return Patterns(seen[order[edges[:-1]]], np.diff(edges), products), pattern, members


def _leverage(x: Floats, earlier: Floats, observed: Mask) -> Floats:
    matrix = np.asfortranarray(np.column_stack([np.ones(len(x)), x[:, 1:], earlier]))
    design = Design.centred(matrix, ())
    columns = orthonormal_basis(design, np.flatnonzero(observed)).columns
    return np.square(columns).sum(axis=1)
