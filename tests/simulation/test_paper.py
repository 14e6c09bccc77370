"""The paper's synthetic design, in small.

`benchmarks/long_checks.py` checks its standard deviations.
"""

import pytest

import ecborrow as ecb
from ecborrow.scenarios import paper

RIGHT = {
    "outcome": "y ~ x + exp(x)",
    "treatment": "treat",
    "covariate_shift": "R ~ x + I(x^2)",
    "concept_shift": "R ~ x + I(x^2) + exp(x) + y",
}


def summary(scenario, changes, reps):
    plan = ecb.Plan(**RIGHT | changes)
    return ecb.simulate(scenario, plan, reps=reps, seed=0).summary()


@pytest.mark.parametrize("outcome", ["y ~ x + exp(x)", "y ~ x"])
def test_shrinkage_stays_centred_where_wrong_shifts_bias_augmented(outcome):
    wrong = {"outcome": outcome, "covariate_shift": "R ~ x", "concept_shift": "R ~ x"}
    effect = summary(paper(), wrong, 100).xs("effect", level="estimand")
    z = abs(effect["bias"] / effect["bias_mcse"])
    assert z["augmented"] > 20
    assert z["shrinkage"] < 3
