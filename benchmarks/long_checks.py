"""Statistical checks that are too long for the tests: python benchmarks/long_checks.py

It stops at the first check that fails or warns. `.ci/run` runs it.
"""

import warnings

import numpy as np

import ecborrow as ecb
from ecborrow.scenarios import hybrid, paper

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


def paper_standard_deviations(scenario, changes, estimators):
    plan = ecb.Plan(**RIGHT | changes)
    table = ecb.simulate(scenario, plan, reps=300, seed=0).summary().loc[estimators]
    expected = np.concatenate([STANDARD_DEVIATIONS[name] for name in estimators])
    assert (abs(table["sd"] - expected) < 3 * table["sd_mcse"]).all(), table["sd"]
    # Far less noisy than the spread: 5% allows for the reference's own error.
    np.testing.assert_allclose(table["mean_se"], expected, rtol=0.05)


def the_papers_spread_with_known_shifts():
    estimators = ["unadjusted", "trial_only", "augmented"]
    paper_standard_deviations(paper(known_shifts=True), KNOWN, estimators)


def the_papers_spread_with_a_validation_sample():
    paper_standard_deviations(paper(validation=1), {}, ["shrinkage"])


def bootstrap_errors_match_the_analytic_ones_on_lalonde():
    terms = "age + educ + black + hisp + married + nodegree"
    result = ecb.Model(
        f"re_dif ~ {terms}",
        ecb.datasets.load_lalonde(),
        treatment="treat",
        covariate_shift=f"R ~ {terms}",
        concept_shift=f"R ~ {terms}",
    ).fit()
    found = result.bootstrap(800, seed=0)
    for name in ("trial_only", "augmented"):
        np.testing.assert_allclose(
            found.all_bse[name], result.estimates.std_err[name], 0.1
        )


def the_approximation_follows_the_plan_as_a_simulation_does():
    scenario = hybrid(covariate_shift=0)
    cell = {"drifts": [0.25], "effects": [0.3], "seed": 1}
    for options in (
        {"null": 0.6, "alternative": "smaller", "baseline": "unadjusted"},
        {"rule": "paper"},
    ):
        plan = ecb.Plan("y ~ x", treatment="treat", concept_shift="R ~ x", **options)
        found = ecb.operating_characteristics(
            scenario, plan, method="approximate", reps=400, **cell
        )
        simulated = ecb.operating_characteristics(scenario, plan, reps=800, **cell)
        for name in ("bias", "sd", "coverage", "rejection"):
            gap = (found[name] - simulated[name]).abs()
            assert (gap < 4 * simulated[f"{name}_mcse"] + 0.005).all(), (options, gap)


CHECKS = (
    the_papers_spread_with_known_shifts,
    the_papers_spread_with_a_validation_sample,
    bootstrap_errors_match_the_analytic_ones_on_lalonde,
    the_approximation_follows_the_plan_as_a_simulation_does,
)

if __name__ == "__main__":
    warnings.simplefilter("error")
    for check in CHECKS:
        check()
        print("Passed:", check.__name__.replace("_", " "), flush=True)
