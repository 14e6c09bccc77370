"""Coverage of designs, with no drift: python benchmarks/designs.py [workers] [word]

With a word, such as `binary`, it runs only the designs whose names hold it.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from tabulate import tabulate

import ecborrow as ecb

RUNS = 4000
TRIAL_SIZES = (120, 480)
N_STRATA = 4
FREE_SHIFTS = "binary, default shifts"
BORROW = {"treatment": "treat", "concept_shift": "R ~ x"}


def frame(rng, treat, mean):
    """The trial, then twice as many external rows. `mean` covers them all."""
    source = np.repeat([1, 0], [len(treat), 2 * len(treat)])
    x = rng.normal(0.5 * (1 - source))
    y = mean + 0.5 * x + rng.normal(size=len(x))
    treat = np.pad(treat, (0, 2 * len(treat)))
    return pd.DataFrame({"R": source, "treat": treat, "x": x, "y": y})


def blocked(n_trial, rng):
    """2:1 blocks of six, within strata that shift the outcome by up to ±1.5."""
    site = rng.integers(N_STRATA, size=3 * n_trial)
    treat = np.zeros(n_trial, dtype=int)
    for stratum in range(N_STRATA):
        rows = np.flatnonzero(site[:n_trial] == stratum)
        blocks = np.tile([1, 1, 1, 1, 0, 0], (len(rows) // 6 + 1, 1))
        treat[rows] = rng.permuted(blocks, axis=1).ravel()[: len(rows)]
    data = frame(rng, treat, site - (N_STRATA - 1) / 2)
    return data.assign(y=data.y + 0.3 * data.treat, site=site)


def three_arms(n_trial, rng):
    data = frame(rng, rng.integers(3, size=n_trial), 0)
    return data.assign(y=data.y + 0.3 * data.treat)


def studies(n):
    blocks = ecb.Scenario(partial(blocked, n), {"effect": 0.3})
    yield "2:1 blocks", blocks, ecb.Plan("y ~ x", strata="site", **BORROW)
    yield "2:1 blocks, `strata` left out", blocks, ecb.Plan("y ~ x", **BORROW)
    arms = ecb.Scenario(partial(three_arms, n), {"effect[1]": 0.3, "effect[2]": 0.6})
    yield "three arms", arms, ecb.Plan("y ~ x", control=0, **BORROW)
    binary = ecb.scenarios.hybrid(family="binomial", n_trial=n, n_external=2 * n)
    for contrast in ("log_ratio", "log_odds_ratio"):
        plan = ecb.Plan("y ~ x", family="binomial", contrast=contrast, **BORROW)
        yield f"binary, `{contrast}`", binary, plan
    # Free shifts leave augmented almost equal to trial_only, which strains λ*.
    near_half = ecb.scenarios.hybrid(
        family="binomial", n_trial=n, n_external=2 * n, control_mean=0.44, effect=0.12
    )
    plan = ecb.Plan("y ~ x", treatment="treat", source="R", family="binomial")
    yield FREE_SHIFTS, near_half, plan


if __name__ == "__main__":
    workers = int(sys.argv[1]) if len(sys.argv) > 1 else -1
    word = sys.argv[2] if len(sys.argv) > 2 else ""
    warnings.simplefilter("ignore", ecb.BorrowingWarning)  # few events, now and then
    lines = []
    for n in TRIAL_SIZES:
        for name, scenario, plan in studies(n):
            if word not in name:
                continue
            found = ecb.simulate(scenario, plan, reps=RUNS, seed=n, n_jobs=workers)
            coverage = found.summary().coverage.unstack("estimator")
            if name != FREE_SHIFTS:
                coverage = coverage.filter(like="effect", axis=0)
            for effect, row in coverage.iterrows():
                covered = (row.trial_only, row.shrinkage)
                lines.append((name, n, effect, *covered, found.failures))
    headers = ["design", "trial", "estimand", "trial_only", "shrinkage", "failed"]
    print(tabulate(lines, headers, "pipe", ".3f"))
