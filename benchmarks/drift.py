"""Coverage and type I error under drift: python benchmarks/drift.py [workers]"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tabulate import tabulate

import ecborrow as ecb

RUNS = 4000
TEST_RUNS, SHUFFLES = 500, 39
FAMILIES = ("gaussian", "binomial")
TRIAL_SIZES = (60, 200, 1500)
# In rough standard errors of the two sources' difference, so that each trial size
# meets the drifts that hurt it most.
DRIFTS = (0, 1, 2, 2.5, 3, 4, 10)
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
    if not size:
        return 0.0
    huge = scenario(family, n_trial, size, scale_up=600_000 // n_trial)
    result = plan(family).fit(huge.draw(np.random.default_rng(0)))
    return abs(result.shrinkage.difference["effect"])


def rejection(family, n_trial, size, rng):
    """How often the randomization test rejects a true null."""
    analysis, null = plan(family), scenario(family, n_trial, size, effect=0)
    pvalues = [
        analysis.fit(null.draw(rng)).randomization_test(SHUFFLES, seed=rng).pvalue
        for _ in range(TEST_RUNS)
    ]
    return np.mean(np.array(pvalues) <= 0.05)


def cell(family, n_trial, size):
    warnings.simplefilter("ignore", ecb.BorrowingWarning)  # small arms, as intended
    rng = np.random.default_rng([FAMILIES.index(family), n_trial, DRIFTS.index(size)])
    analysis, design = plan(family), scenario(family, n_trial, size)
    bias = bias_of_augmented(family, n_trial, size)

    covered, predicted = [], []
    for run in range(RUNS):
        result = analysis.fit(design.draw(rng))
        # The bias sits exactly at its bound, which is the hardest case.
        ends = (result.confint(max_bias=b).loc["effect"] for b in (None, bias))
        covered.append([low <= design.truth["effect"] <= high for low, high in ends])
        if not size and run < 200:
            predicted.append(result.worst_case().coverage["effect"])

    default, bias_aware = np.mean(covered, axis=0)
    return {
        "family": family,
        "trial": n_trial,
        "drift": size,
        "default interval": default,
        "bias-aware interval": bias_aware,
        "randomization test": rejection(family, n_trial, size, rng),
        "predicted": np.mean(predicted) if predicted else np.nan,
    }


def show(title, table):
    print(f"\n{title}\n")
    print(tabulate(table.reset_index(), "keys", "pipe", ".3f", showindex=False))


if __name__ == "__main__":
    workers = int(sys.argv[1]) if len(sys.argv) > 1 else -1
    grid = product(FAMILIES, TRIAL_SIZES, DRIFTS)
    cells = pd.DataFrame(Parallel(workers)(delayed(cell)(*place) for place in grid))
    cells = cells.set_index(["family", "trial", "drift"])
    for name in ("default interval", "bias-aware interval", "randomization test"):
        table = cells[name].unstack(sort=False).rename(columns="{:g}".format)
        if name == "default interval":
            table["worst_case()"] = cells["predicted"].xs(0, level="drift")
        show(name, table)
    print(f"\nRejections over all cells: {cells['randomization test'].mean():.4f}")
