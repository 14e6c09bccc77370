"""What is done for speed gives the answer of the longer way."""

import gc
import weakref

import formulaic
import numpy as np
import pytest
from scipy.special import logit

from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import BINOMIAL
from ecborrow._core.glm.fit import fit_glm
from tests.support import model, simulated


@pytest.mark.parametrize("separated", ["no rows", "one level", "all rows"])
@pytest.mark.parametrize("seed", range(5))
def test_the_first_guess_does_not_change_a_logistic_fit(seed, separated):
    rng, n = np.random.default_rng(seed), 80
    x, level = rng.lognormal(size=n), rng.random(n) < 0.2
    y = 1.0 * (x + (separated != "all rows") * rng.logistic(size=n) > 1.5)
    y[level & (separated == "one level")] = 0
    design = Design.centred(np.array([np.ones(n), x, level]).T, ("1", "x", "level"))
    guessed, plain = (
        fit_glm(design, np.arange(n), y, BINOMIAL, start=start)
        for start in (None, np.full(n, logit(y.mean())))
    )
    assert guessed.n_separated == plain.n_separated
    assert guessed.n_separated or separated == "no rows"
    np.testing.assert_allclose(guessed.eta, plain.eta, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("terms", ["g", "x + g + age", "g + x + age + x:age"])
def test_a_main_effect_has_the_columns_that_formulaic_gives(terms):
    data = simulated(0)
    ours = model(data, terms)._study.sample.outcome
    theirs = formulaic.model_matrix(terms, data)
    assert ours.names == tuple(theirs.columns)
    np.testing.assert_allclose(ours.matrix + ours.centre, theirs, atol=1e-11)


def test_a_fit_is_freed_without_the_garbage_collector():
    gc.disable()
    try:
        fitted = model(simulated(0))
        endpoint = weakref.ref(fitted._study.sample.endpoint)
        fitted.fit()
        del fitted
        assert endpoint() is None
    finally:
        gc.enable()
