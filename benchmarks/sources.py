"""Three external sources, separate or pooled: python benchmarks/sources.py [workers]

Every cell has the same seed, and so the same trials. The outcome is gaussian and the
design symmetric, so the errors of the test for a larger effect stand for both sides.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import show
from scipy.special import ndtri

import ecborrow as ecb

RUNS, DRIFTING_RUNS, SEED = 2000, 1000, 1
DESIGN = {
    "n_trial": 150,
    "n_external": [200, 300, 400],
    "covariate_shift": [0.5, 0, -0.25],
    "effect": 0,
}
FAR_OFF = {"none": [0, 0, 0], "one far off": [0, 1, 0]}
# External outcomes that are too low make the effect look too large.
PATTERNS = {"together": [-1, -1, -1], "apart": [-1, 0, 1], "one alone": [0, 0, -1]}
DRIFTS = (0.15, 0.3, 0.45)


def errors(drift, sources, allocation, workers, runs=RUNS):
    """Each estimator's error in the effect, its standard error, and the capped rate."""
    plan = ecb.Plan(
        "y ~ x",
        treatment="treat",
        concept_shift="R ~ x",
        trial=1,
        sources=sources,
        max_inflation=2,
        alpha=0.025,
        alternative="larger",
    )
    scenario = ecb.scenarios.hybrid(**DESIGN, drift=drift, allocation=allocation)
    found = ecb.simulate(scenario, plan, reps=runs, seed=SEED, n_jobs=workers)
    assert not found.failures
    error, std_err = (
        t.xs("effect", axis=1, level=1) for t in (found.draws, found.std_errs)
    )
    return error, std_err, found.summary().loc[("shrinkage", "effect"), "rejection"]


def accuracy(error, std_err, _):
    """Of the uncapped 95% interval, and of the estimate."""
    covers = error.abs() <= ndtri(0.975) * std_err
    own, alone = error["shrinkage"] ** 2, error["trial_only"] ** 2
    ratio = own.mean() / alone.mean()
    return {
        "coverage": covers["shrinkage"].mean(),
        "MSE over trial-only": ratio,
        "its Monte Carlo error": (own - ratio * alone).sem() / alone.mean(),
    }


def type1(error, std_err, capped):
    z = error / std_err
    return {
        "capped": capped,
        "uncapped": (z["shrinkage"] > ndtri(0.975)).mean(),
        "trial only at 0.05": (z["trial_only"] > ndtri(0.95)).mean(),
    }


def show_rows(title, rows, names):
    show(title, pd.DataFrame.from_dict(rows, "index").rename_axis(names))


if __name__ == "__main__":
    workers = int(sys.argv[1]) if len(sys.argv) > 1 else -1
    warnings.filterwarnings("ignore", ".*analysed together", ecb.BorrowingWarning)
    runs = {
        (arms, name, sources): errors(drift, sources, allocation, workers)
        for arms, allocation in (("2:1", 2 / 3), ("1:1", 1 / 2))
        for name, drift in FAR_OFF.items()
        for sources in ("separate", "pooled")
        if arms == "2:1" or any(drift)
    }
    rows = {key: accuracy(*run) for key, run in runs.items()}
    show_rows("Accuracy", rows, ["allocation", "drift", "sources"])

    rows = {("none", 0): type1(*runs["2:1", "none", "separate"])}
    for name, pattern in PATTERNS.items():
        for size in DRIFTS:
            drift = size * np.array(pattern)
            rows[name, size] = type1(
                *errors(drift, "separate", 2 / 3, workers, DRIFTING_RUNS)
            )
    show_rows(
        "One-sided error at a nominal 0.025, allocating 2:1", rows, ["drift", "size"]
    )
    print(f"\nMonte Carlo errors, from {RUNS:,} runs and from {DRIFTING_RUNS:,}:")
    for rate in (0.025, 0.05, 0.15):
        many, few = np.sqrt(rate * (1 - rate) / np.array([RUNS, DRIFTING_RUNS]))
        print(f"  {many:.4f} and {few:.4f} at a rate of {rate}")
