"""Intercurrent and competing events: python benchmarks/intercurrent.py [workers] [runs]

First the coverage of each strategy and measure, with no drift. Then the error of a null
trial with deaths, when they are declared and when they are hidden in the left side.
Each trial is 1:1, and its registry is twice its size.
"""

import sys
import warnings
from functools import partial

import numpy as np
from tabulate import tabulate

import ecborrow as ecb

TRIAL_SIZES = (60, 300)
ESTIMATORS = ("trial_only", "shrinkage")
CRITICAL = 1.959964
BORROW = {"treatment": "treat", "concept_shift": "R ~ x"}
VISITS = {"visits": 4, "effect": 0.5, "dropout": 0.2, "dropout_slope": (-1, 1)}
OF_LEAVING = ("jump_to_reference", "copy_reference", "copy_increments")
OF_STOPPING = ("treatment_policy", "hypothetical", *OF_LEAVING)


def designs():
    """Each has a name, its scenario's settings and its plan."""
    visits = partial(ecb.Plan, "cbind(y1, y2, y3, y4) ~ x", **BORROW)
    death = ecb.Intercurrent("Death", "composite", when="died", value=-3)
    yield "composite", VISITS | {"deaths": 0.2}, visits(intercurrent=[death])
    for strategy in OF_STOPPING:
        event = ecb.Intercurrent("Stopped", strategy, when="stopped")
        yield strategy, VISITS | {"stopping": 0.3}, visits(intercurrent=[event])
    # Most who stop are still measured, so leaving tests the imputation harder.
    for strategy in OF_LEAVING:
        plan = visits(intercurrent=[ecb.Intercurrent("Left", strategy)])
        yield f"{strategy}, leaving", VISITS | {"dropout": 0.35}, plan
    for measure in ("incidence", "time_lost"):
        options = {"measure": measure, "horizon": 18, "competing": "competing"}
        plan = ecb.Plan("Surv(time, event) ~ x", **BORROW, **options)
        yield measure, {"family": "survival", "competing": 0.2}, plan


def coverage(settings, plan, n, **run):
    scenario = ecb.scenarios.hybrid(n_trial=n, n_external=2 * n, **settings)
    simulation = ecb.simulate(scenario, plan, seed=n, **run)
    rows = simulation.summary().xs("effect", level="estimand").loc[[*ESTIMATORS]]
    return [*rows.coverage, (rows.bias / rows.sd).abs().max(), simulation.failures]


def null_trial(n, rng):
    """A fifth die. Of the survivors, 30% of the treated and 10% of the rest leave."""
    row = np.arange(3 * n)
    treat, x = 1 * (row < n // 2), rng.normal(0.5 * (row >= n))
    died = rng.random(3 * n) < 0.2
    left = rng.random(3 * n) < np.where(treat, 0.3, 0.1)
    score = np.where(died | left, np.nan, rng.normal(50 + 5 * x, 8))
    return {"R": 1 * (row < n), "treat": treat, "x": x, "died": 1 * died, "y": score}


def null_errors(plan, n, **run):
    """The worse side's share of 95% intervals that exclude 0."""
    scenario = ecb.Scenario(partial(null_trial, n), {"effect": 0})
    simulation = ecb.simulate(scenario, plan, seed=n, **run)
    assert not simulation.failures
    z = (simulation.draws / simulation.std_errs)[[(e, "effect") for e in ESTIMATORS]]
    return np.maximum((z > CRITICAL).mean(), (z < -CRITICAL).mean())


if __name__ == "__main__":
    run = {
        "n_jobs": int(sys.argv[1]) if len(sys.argv) > 1 else -1,
        "reps": int(sys.argv[2]) if len(sys.argv) > 2 else 3000,
    }
    warnings.simplefilter("ignore", ecb.BorrowingWarning)
    lines = [
        (name, n, *coverage(settings, plan, n, **run))
        for name, settings, plan in designs()
        for n in TRIAL_SIZES
    ]
    headers = ["", "trial", *ESTIMATORS, "largest bias / sd", "failed"]
    print(tabulate(lines, headers, "pipe", ".4f"), end="\n\n", flush=True)

    run["reps"] *= 4  # these are quick, and an error rate needs more
    death = ecb.Intercurrent("Death", "composite", when="died", value=0)
    plans = {
        "declared": ecb.Plan("y ~ x", intercurrent=[death], **BORROW),
        "ifelse": ecb.Plan("ifelse(died == 1, 0, y) ~ x", missing="impute", **BORROW),
    }
    lines = [
        (name, n, *null_errors(plan, n, **run))
        for name, plan in plans.items()
        for n in TRIAL_SIZES
    ]
    print(tabulate(lines, ["death", "trial", *ESTIMATORS], "pipe", ".4f"))
