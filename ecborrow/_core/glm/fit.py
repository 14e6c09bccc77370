"""One fitted GLM, whatever the scale, rank or separation of its design."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from ecborrow._core.arrays import (
    ABSENT,
    Floats,
    Ints,
    Mask,
    blocks,
    count,
    dot,
    every,
    gather,
    scatter,
    times,
    transposed,
)
from ecborrow._core.glm.basis import (
    Basis,
    least_varying,
    orthonormal_basis,
    quick_basis,
    triangular_factor,
)
from ecborrow._core.glm.cholesky import inverse_root
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import BINOMIAL, GAUSSIAN, POISSON, Family
from ecborrow._core.glm.newton import Optimum, maximise
from ecborrow._core.nuisance import Estimated
from ecborrow.errors import FitError

# Beyond any outcome that the data layer admits, yet its square is still finite.
UNBOUNDED = 1e145
_SATURATED = 1e-7
_FLAT = 10 * _SATURATED
_NULL = 1e-6
_MAX_STEPS = 200
# Enough unless there is separation, which would slow every replicate of a batch.
_FEW_STEPS = 11
_UNIT = np.ones(1)


@dataclass(frozen=True)
class GLMFit:
    """A GLM fitted on `rows` of a design, and evaluated on all of them.

    Under separation `eta` is ±∞ on the rows that run to a limit, and `n_separated`
    counts those among `rows`. `residual` is 0 outside `rows`. `leverage` covers
    `rows`, where it was asked for. `response` and `term` are there if the response,
    or one column, was itself estimated.

    A batch of replicates does not handle rank deficiency or separation. It marks the
    replicates that may have either as `irregular`, and their numbers are invalid.
    """

    design: Design
    rows: Ints
    coefficients: Floats
    eta: Floats
    residual: Floats
    inverse_root: Floats
    leverage: Floats
    redundant: tuple[int, ...]
    n_separated: int
    response: Estimated | None = None
    term: "EstimatedTerm | None" = None
    irregular: Mask | bool = False
    basis: Basis | None = None  # as large as the design, so kept only during refits

    @property
    def fully_separated(self) -> bool:
        return self.n_separated == self.rows.shape[-1]

    @property
    def rank(self) -> int:
        return self.coefficients.shape[-1] - len(self.redundant)

    def on(self, design: Design) -> "GLMFit":
        """The same fit, for a design that differs only outside `rows`."""
        return replace(self, design=design, eta=design.predictor(self.coefficients))

    def direction(self, gradient: Floats, rows: slice) -> Floats:
        """I⁻¹ Σ x g, where g is a derivative in the η of these rows of the design."""
        total = times(transposed(self.design.matrix[..., rows, :]), gradient)
        return times(self.inverse_root, times(transposed(self.inverse_root), total))

    def add_influence(self, gradient: Floats, influence: Floats) -> None:
        """Add (y − μ) x' I⁻¹ Σ x g, where g is a derivative in the primary rows' η."""
        matrix, n = self.design.matrix, gradient.shape[-1]
        direction = self.direction(gradient, slice(n))
        response_gradient = times(matrix, direction)
        buffer = (
            response_gradient if self.response is None and self.term is None else None
        )
        influence[..., : response_gradient.shape[-1]] += np.multiply(
            response_gradient, self.residual, out=buffer
        )
        if self.response is not None:
            self.response.add_influence(response_gradient, influence)
        if (term := self.term) is not None:
            # The column moves the score twice, and each primary row's η directly.
            slope = self.coefficients[..., term.at, None]
            term_gradient = direction[..., term.at, None] * self.residual
            term_gradient -= slope * term.weight * response_gradient
            term_gradient[..., :n] += slope * gradient
            term.source.add_influence(term_gradient, influence)


class EstimatedTerm(NamedTuple):
    """Column `at` comes from `source`. `weight` is the GLM's, 0 outside its rows."""

    at: int
    source: Estimated
    weight: Floats


class _Solved(NamedTuple):
    """`root` is the information's inverse root. If `curved`, nothing is separated."""

    optimum: Optimum
    root: Floats
    curved: Mask | bool


def fit_glm(
    design: Design,
    rows: Ints,
    y: Floats,
    family: Family,
    *,
    population: Mask | None = None,
    start: Floats | None = None,
    with_leverage: bool = False,
    basis: Basis | None = None,
) -> GLMFit:
    """Fit `y`, which has one value for each of `rows` and is not constant at a limit.

    Coefficients that `rows` do not identify are chosen so that the linear predictor
    varies least over `population`, then over all rows. `start` is a first guess at the
    linear predictor of `rows`.
    """
    n_rows = design.matrix.shape[-2]
    if y.ndim > rows.ndim and design.matrix.ndim == 2:
        rows = np.broadcast_to(rows, y.shape)  # only the response varies
    basis, regular = (basis, np.ones((), bool)) if basis else quick_basis(design, rows)
    unbatched = basis.columns.ndim == 2
    if unbatched and not regular:
        del basis
        basis = _basis_of_any_rank(design, rows, population)
    offset = None if design.offset is None else gather(design.offset, rows)
    with np.errstate(all="ignore"):
        if family is GAUSSIAN and (not unbatched or regular):
            optimum, root, curved = _by_projection(basis.columns, y, offset)
        else:
            n_fitted = len(rows) if unbatched else count(rows != ABSENT)
            optimum, root, curved = _by_newton(
                basis.columns, y, family, offset, start, n_fitted
            )
    if unbatched and not optimum.converged:
        raise FitError(
            "The model did not converge. Look for extreme values in its terms or "
            "offset, or give it fewer terms."
        )

    regular = regular & optimum.converged & curved
    if not unbatched and not every(regular):
        for part in (root, optimum.coefficients, optimum.residual, optimum.weight):
            part[~regular] = 0
    elif unbatched and not curved:
        curvature, axes = np.linalg.eigh(optimum.information)
        root = axes / np.sqrt(np.maximum(curvature, np.finfo(float).tiny))
        curved = family is GAUSSIAN or curvature[0] >= _FLAT * optimum.unit[0]
    leverage = _leverage(basis, root, optimum) if with_leverage else np.empty(0)

    coefficients = times(basis.transform, optimum.coefficients)
    eta = design.predictor(coefficients)
    residual = scatter(optimum.residual, rows, n_rows)

    n_separated = 0
    if unbatched and not curved:
        finite, diverging = _split_directions(basis, optimum)
        if diverging.size:
            _send_to_limit(eta, design, basis, diverging, optimum)
            residual[np.isinf(eta)] = 0
            n_separated = int(np.isinf(eta[rows]).sum())
            curvature, axes = np.linalg.eigh(finite.T @ optimum.information @ finite)
            root = finite @ axes / np.sqrt(curvature)

    return GLMFit(
        design=design,
        rows=rows,
        coefficients=coefficients,
        eta=eta,
        residual=residual,
        inverse_root=basis.transform @ root,
        leverage=leverage,
        redundant=basis.redundant,
        n_separated=n_separated,
        irregular=not unbatched and ~regular,
    )


def _by_projection(columns: Floats, y: Floats, offset: Floats | None) -> _Solved:
    """Least squares on a sound `quick_basis`, where the information is the identity."""
    response, transpose = y if offset is None else y - offset, transposed(columns)
    coefficients = times(transpose, response)
    residual = response - times(columns, coefficients)
    step = times(transpose, residual)  # a second projection removes the rounding
    residual -= times(columns, step)
    identity = np.zeros((*step.shape, step.shape[-1])) + np.eye(step.shape[-1])
    weight, finite = np.ones(residual.shape), np.isfinite(step.sum(axis=-1))
    optimum = Optimum(
        coefficients + step, step, residual, weight, identity, _UNIT, finite
    )
    return _Solved(optimum, identity, finite)


def _by_newton(
    columns: Floats,
    y: Floats,
    family: Family,
    offset: Floats | None,
    start: Floats | None,
    n_fitted: Floats | int,
) -> _Solved:
    average = y.sum(axis=-1, keepdims=True) / n_fitted
    unit, unbatched = average if family is POISSON else _UNIT, columns.ndim == 2

    def solved(coefficients: Floats, most_steps: int) -> _Solved:
        optimum = maximise(columns, y, family, offset, coefficients, unit, most_steps)
        root = inverse_root(optimum.information)
        # The inverse's trace is at least the reciprocal of the least curvature.
        curved = np.square(root).sum(axis=(-2, -1)) * (_FLAT * unit[..., 0]) < 1
        return _Solved(optimum, root, curved)

    if family is BINOMIAL and start is None and offset is None:
        quick = solved(_discriminant(columns, y, average, n_fitted), _FEW_STEPS)
        # Under separation the limit depends on the start, so begin again from the mean.
        if not unbatched or (quick.optimum.converged and quick.curved):
            return quick
    if start is None:
        start = family.link(average).repeat(y.shape[-1], axis=-1)
    coefficients = times(
        transposed(columns), start if offset is None else start - offset
    )
    return solved(coefficients, _MAX_STEPS if unbatched else _FEW_STEPS)


def _discriminant(columns: Floats, y: Floats, p: Floats, n: Floats | int) -> Floats:
    """Fisher's linear discriminant, as a first guess at a logistic fit's coefficients.

    It is the least squares fit divided by its residual variance (Haggstrom 1983). The
    first column is the constant ±1 / √n.
    """
    slopes = times(transposed(columns), y - p)
    explained, total = dot(slopes, slopes) / n, p * (1 - p)
    within = np.maximum(total - explained, total / 10)  # it may be 0 under separation
    intercept = logit(p) - explained * (0.5 - p) / (total * within)
    guess = slopes / within
    guess[..., :1] = intercept * n * columns[..., 0, :1]
    return guess


def _basis_of_any_rank(design: Design, rows: Ints, population: Mask | None) -> Basis:
    basis = orthonormal_basis(design, rows)
    if not basis.redundant:
        return basis
    wider = [] if population is None else [np.flatnonzero(population)]
    return least_varying(basis, design, rows, [*wider, np.arange(len(design.matrix))])


def _leverage(basis: Basis, root: Floats, optimum: Optimum) -> Floats:
    leverage = optimum.weight.copy()
    for block in blocks(leverage.shape[-1]):
        scaled = transposed(root) @ transposed(basis.columns[..., block, :])
        leverage[..., block] *= np.square(scaled, out=scaled).sum(axis=-2)
    return leverage


def _split_directions(basis: Basis, optimum: Optimum) -> tuple[Floats, Floats]:
    """The directions that unsaturated rows identify, and those that they do not."""
    informative = basis.columns[~optimum.fitted_within(_SATURATED)]
    _, lengths, directions = np.linalg.svd(triangular_factor(informative))
    return directions[lengths > _NULL].T, directions[lengths <= _NULL].T


def _send_to_limit(
    eta: Floats, design: Design, basis: Basis, diverging: Floats, optimum: Optimum
) -> None:
    """Set `eta` to ±∞, in place, on each row that a diverging direction changes."""
    far = -np.log(_SATURATED)
    for block in blocks(len(eta)):
        rows = design.matrix[block] @ basis.transform
        moved = np.linalg.norm(rows @ diverging, axis=1)
        free = moved > _NULL * np.linalg.norm(rows, axis=1)
        speed = rows @ optimum.step
        position = eta[block] - np.log(optimum.unit)
        # Saturated rows have almost no weight in Newton's step, so use η's sign there.
        heading = np.where(np.abs(position) > far, position, speed)
        leaving = free & (np.abs(heading) > 1e-3)
        eta[block][leaving] = np.copysign(np.inf, heading[leaving])


def usable_fit(
    design: Design, rows: Ints, y: Floats, family: Family, needed: Mask
) -> tuple[GLMFit, Floats, bool]:
    """The fit, every row's mean, and whether the terms were abandoned.

    An intercept replaces the terms if the fit does not converge, separates every row,
    or has an unbounded mean on a row `needed`. A batch keeps its terms, as such a
    replicate is fitted again alone.
    """

    def attempt(design: Design) -> tuple[GLMFit, Floats]:
        fit = fit_glm(design, rows, y, family, population=needed, with_leverage=True)
        return fit, family.mean(fit.eta)

    try:
        fit, mean = attempt(design)
        abandoned = fit.fully_separated or (needed & (mean > UNBOUNDED)).any()
    except FitError:  # separation that runs too slowly to reach its limit
        abandoned = True
    if abandoned and y.ndim == 1:
        fit, mean = attempt(Design.intercept_only(len(needed)))
    return fit, mean, bool(abandoned)
