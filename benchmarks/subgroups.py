"""The size of the interaction test: python benchmarks/subgroups.py [workers]

Each patient gets two labels at random, one of two levels and one of three, so no level
has an effect of its own. The drift of the last design is in one level alone.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tabulate import tabulate

import ecborrow as ecb

RUNS = 1500
SURVIVAL = {"outcome": "Surv(time, event) ~ x", "measure": "hazard", "horizon": 20}
# The scenario's arguments, the plan's, and the drift in the first of the two levels.
DESIGNS = {
    "gaussian, 300": ({"n_trial": 300}, {}, 0),
    "binary, 600": ({"n_trial": 600, "family": "binomial"}, {"family": "binomial"}, 0),
    "hazard ratio, 600": ({"n_trial": 600, "family": "survival"}, SURVIVAL, 0),
    "gaussian, 300, one level drifts": ({"n_trial": 300}, {}, 0.3),
}


def rejections(at, scenario, options, drift):
    warnings.simplefilter("ignore", ecb.BorrowingWarning)
    draw = ecb.scenarios.hybrid(**scenario, n_external=2 * scenario["n_trial"]).draw
    usual = {"outcome": "y ~ x", "treatment": "treat", "concept_shift": "R ~ x"}
    plan, pvalues = ecb.Plan(**usual | options), []
    for run in range(RUNS):
        rng = np.random.default_rng([at, run])
        data = draw(rng)
        data["two levels"] = rng.integers(2, size=len(data))
        data["three levels"] = rng.choice(3, len(data), p=[0.5, 0.3, 0.2])
        if drift:
            data["y"] += drift * (data["R"] == 0) * (data["two levels"] == 0)
        table = plan.fit(data).subgroups(
            ["two levels", "three levels"][: 2 - bool(drift)]
        )
        by_test = table["interaction_pvalue"].groupby(level=[0, 2], sort=False)
        pvalues.append(by_test.first())
    pvalues = pd.concat(pvalues, axis=1)
    assert pvalues.notna().all(axis=None)
    return (pvalues < 0.05).mean(axis=1).set_axis(map(", ".join, pvalues.index))


if __name__ == "__main__":
    workers = int(sys.argv[1]) if len(sys.argv) > 1 else -1
    jobs = (delayed(rejections)(at, *one) for at, one in enumerate(DESIGNS.values()))
    table = pd.DataFrame(Parallel(workers)(jobs), [*DESIGNS])
    print(tabulate(table, "keys", "pipe", ".3f").replace("nan", "   "))
    print(
        f"\nMonte Carlo error: {np.sqrt(0.05 * 0.95 / RUNS):.4f}, from {RUNS:,} runs."
    )
