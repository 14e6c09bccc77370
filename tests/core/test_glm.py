"""The solver against statsmodels, and where statsmodels cannot follow."""

import numpy as np
import pytest
import statsmodels.api as sm

from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import BINOMIAL, FAMILIES, POISSON
from ecborrow._core.glm.fit import fit_glm
from tests.support import simulated


def design_of(*columns, offset=None):
    matrix = np.array([np.ones(len(columns[0])), *columns], dtype=float).T
    return Design.centred(matrix, tuple(map(str, range(matrix.shape[1]))), offset)


def solve(design, y, family):
    y = np.asarray(y, dtype=float)
    return fit_glm(design, np.arange(len(y)), y, family, with_leverage=True)


@pytest.mark.parametrize("n_rows", [200, 9000])  # one block of rows, and several
@pytest.mark.parametrize("with_offset", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_agrees_with_statsmodels(family, with_offset, n_rows):
    data = simulated(1, n_rows, 0, family)
    offset = np.sin(np.arange(n_rows)) if with_offset else None
    ours = solve(design_of(data.x, data.age, offset=offset), data.y, FAMILIES[family])
    theirs = sm.GLM(
        data.y,
        sm.add_constant(data[["x", "age"]]),
        getattr(sm.families, family.capitalize())(),
        offset=offset,
    ).fit(tol=1e-13, scale=1.0)

    np.testing.assert_allclose(ours.coefficients[1:], theirs.params[1:], rtol=1e-9)
    np.testing.assert_allclose(FAMILIES[family].mean(ours.eta), theirs.mu, atol=1e-9)
    np.testing.assert_allclose(ours.leverage, theirs.get_hat_matrix_diag(), rtol=1e-6)
    inverse = ours.inverse_root @ ours.inverse_root.T
    np.testing.assert_allclose(inverse[1:, 1:], theirs.cov_params().iloc[1:, 1:], 1e-6)


@pytest.mark.parametrize("family", [BINOMIAL, POISSON])
def test_score_is_zero_despite_wild_covariates(family):
    rng = np.random.default_rng(3)
    x = rng.standard_cauchy(500)
    y = rng.binomial(1, 0.2 + 0.6 * (x > 0)) * (1 if family is BINOMIAL else 1000)
    design = design_of(x, x**2)
    found = solve(design, y, family)
    score = found.residual @ design.matrix / np.linalg.norm(design.matrix, axis=0)
    assert np.abs(score).max() < 1e-9 * y.max()
    assert found.n_separated == 0


@pytest.mark.parametrize("family", [BINOMIAL, POISSON])
def test_limit_is_the_fit_without_the_separated_rows(family):
    data = simulated(2, 300, 0, family.name)
    level = (data.g == "c").to_numpy()
    y = data.y * ~level
    found = solve(design_of(data.x, level), y, family)
    rest = solve(design_of(data.x[~level]), y[~level], family)
    assert found.n_separated == level.sum()
    assert (found.eta[level] == -np.inf).all()
    np.testing.assert_allclose(found.eta[~level], rest.eta, atol=1e-7)


def test_complete_separation_is_recognised():
    x = np.random.default_rng(4).normal(size=2000)
    assert solve(design_of(x), x > 0.3, BINOMIAL).fully_separated


def test_one_overlapping_pair_is_not_separation():
    x = np.arange(100.0)
    y = x >= 50
    y[[49, 50]] = y[[50, 49]]
    assert solve(design_of(x), y, BINOMIAL).n_separated == 0
