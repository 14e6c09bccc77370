"""Coverage and type I error under drift: python benchmarks/drift.py [workers]"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from common import show
from joblib import Parallel, delayed

import ecborrow as ecb

RUNS, BOUND_RUNS, TEST_RUNS, PREDICTIONS = 4000, 2000, 500, 100
SHUFFLES = 19  # the fewest that give an exact test at 5%
FAMILIES = ("gaussian", "binomial")
TRIAL_SIZES = (60, 200, 800)
# In rough standard errors of the two sources' difference, so that each trial size
# meets the drifts that hurt it most.
DRIFTS = (0, 1, 2, 2.5, 3, 4, 10)
# The other two methods need a whole fit for each run, which is several times slower.
FEW_DRIFTS = (1, 2.5, 10)
LINK_SD = {"gaussian": 1, "binomial": 1 / np.sqrt(0.3 * 0.7)}


def scenario(family, n_trial, size, *, scale_up=1, **options):
    drift = size * LINK_SD[family] * np.sqrt(2 / n_trial + 1 / (2 * n_trial))
    n = n_trial * scale_up
    return ecb.scenarios.hybrid(
        family=family, n_trial=n, n_external=2 * n, drift=drift, **options
    )


def plan(family):
    return ecb.Plan("y ~ x", treatment="treat", concept_shift="R ~ x", family=family)


def bias_of_augmented(family, n_trial, size):
    """Its limit, from one sample so large that chance plays almost no part."""
    huge = scenario(family, n_trial, size, scale_up=600_000 // n_trial)
    result = plan(family).fit(huge.draw(np.random.default_rng(0)))
    return abs(result.shrinkage.difference["effect"])


def fits(family, design, runs, rng):
    analysis = plan(family)
    return (analysis.fit(design.draw(rng)) for _ in range(runs))


def uncapped_coverage(family, n_trial, size, rng):
    design = scenario(family, n_trial, size)
    found = ecb.simulate(design, plan(family), reps=RUNS, seed=rng)
    return found.summary().coverage["shrinkage", "effect"]


def predicted_coverage(family, n_trial, size, rng):
    results = fits(family, scenario(family, n_trial, size), PREDICTIONS, rng)
    return np.mean([result.worst_case().coverage["effect"] for result in results])


def bias_aware_coverage(family, n_trial, size, rng):
    """The bias sits exactly at its bound, which is the hardest case."""
    design = scenario(family, n_trial, size)
    bias = bias_of_augmented(family, n_trial, size)
    ends = (
        result.confint(max_bias=bias).loc["effect"]
        for result in fits(family, design, BOUND_RUNS, rng)
    )
    return np.mean([low <= design.truth["effect"] <= high for low, high in ends])


def rejection(family, n_trial, size, rng):
    """How often the randomization test rejects a true null."""
    results = fits(family, scenario(family, n_trial, size, effect=0), TEST_RUNS, rng)
    tests = (result.randomization_test(SHUFFLES, seed=rng) for result in results)
    return np.mean([test.pvalue <= 0.05 for test in tests])


def cell(measure, family, n_trial, size):
    warnings.simplefilter("ignore", ecb.BorrowingWarning)  # small arms, as intended
    rng = np.random.default_rng([FAMILIES.index(family), n_trial, DRIFTS.index(size)])
    return measure(family, n_trial, size, rng)


def table(measure, drifts, workers):
    grid = list(product(FAMILIES, TRIAL_SIZES, drifts))
    cells = Parallel(workers)(delayed(cell)(measure, *place) for place in grid)
    index = pd.MultiIndex.from_tuples(grid, names=["family", "trial", "drift"])
    return pd.Series(cells, index).unstack(sort=False).rename(columns="{:g}".format)


if __name__ == "__main__":
    workers = int(sys.argv[1]) if len(sys.argv) > 1 else -1
    uncapped = table(uncapped_coverage, DRIFTS, workers)
    uncapped["worst_case()"] = table(predicted_coverage, [0], workers)["0"]
    show("Coverage of the uncapped interval", uncapped)
    bias_aware = table(bias_aware_coverage, FEW_DRIFTS, workers)
    show("Coverage of the bias-aware interval", bias_aware)
    rejections = table(rejection, FEW_DRIFTS, workers)
    show("Rejections by the randomization test", rejections)
    print(f"\nRejections over all cells: {rejections.to_numpy().mean():.4f}")
