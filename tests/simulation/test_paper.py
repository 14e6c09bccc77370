"""The paper's synthetic design, in small."""

import numpy as np
import pytest

import ecborrow as ecb
from ecborrow.scenarios import paper

RIGHT = {
    "outcome": "y ~ x + exp(x)",
    "treatment": "treat",
    "covariate_shift": "R ~ x + I(x^2)",
    "concept_shift": "R ~ x + I(x^2) + exp(x) + y",
}
KNOWN = {
    "source": "R",
    "covariate_shift": ecb.Known(probability="k"),
    "concept_shift": ecb.Known(probability="rho"),
}
# Of treated, control and effect, from simulations with a separate implementation of
# the method, made before this package.
STANDARD_DEVIATIONS = {
    "unadjusted": [0.157, 0.148, 0.214],
    "trial_only": [0.113, 0.107, 0.042],
    "augmented": [0.079, 0.071, 0.035],  # with known shifts
    "shrinkage": [0.097, 0.091, 0.039],  # with an equal-sized validation sample
}


def summary(scenario, changes, reps):
    plan = ecb.Plan(**RIGHT | changes)
    return ecb.simulate(scenario, plan, reps=reps, seed=0).summary()


@pytest.mark.parametrize(
    ("scenario", "changes", "estimators"),
    [
        (paper(known_shifts=True), KNOWN, ["unadjusted", "trial_only", "augmented"]),
        (paper(validation=1), {}, ["shrinkage"]),
    ],
    ids=["known", "validation"],
)
def test_the_standard_deviations(scenario, changes, estimators):
    table = summary(scenario, changes, 300).loc[estimators]
    expected = np.concatenate([STANDARD_DEVIATIONS[name] for name in estimators])
    assert (abs(table["sd"] - expected) < 3 * table["sd_mcse"]).all()
    # Far less noisy than the spread: 5% allows for the reference's own error.
    np.testing.assert_allclose(table["mean_se"], expected, rtol=0.05)


@pytest.mark.parametrize("outcome", ["y ~ x + exp(x)", "y ~ x"])
def test_shrinkage_stays_centred_where_wrong_shifts_bias_augmented(outcome):
    wrong = {"outcome": outcome, "covariate_shift": "R ~ x", "concept_shift": "R ~ x"}
    effect = summary(paper(), wrong, 100).xs("effect", level="estimand")
    z = abs(effect["bias"] / effect["bias_mcse"])
    assert z["augmented"] > 20
    assert z["shrinkage"] < 3
