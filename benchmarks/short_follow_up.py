"""A registry followed for two of five years: python benchmarks/short_follow_up.py

Each trial has 160 treated patients and 80 controls, beside 800 external ones. Survival
has a median of three years, and the other outcome is measured at five yearly visits.
"""

import sys

import numpy as np
import pandas as pd
from common import show
from scipy.special import ndtri

import ecborrow as ecb

RUNS, SEED = int(sys.argv[1]) if len(sys.argv) > 1 else 2000, 1
DESIGN = {"n_trial": 240, "n_external": 800, "allocation": 2 / 3}
SURVIVAL = DESIGN | {"family": "survival", "median": 3, "accrual": 0, "follow_up": 5}
OPTIONS = {"treatment": "treat", "concept_shift": "R ~ x"}
# In the log hazard. External patients who die too soon flatter the treatment.
DRIFTS = (0, 0.2, 0.4, 0.6)


def design(outcome, years, hazard_ratio=0.7, drift=0, **options):
    """The scenario and the plan for a registry that is followed for so many years."""
    if outcome == "visits":
        # Patients leave for good, so a registry's later visits are never read.
        formula = "cbind(y1, y2, y3, y4, y5) ~ x"
        plan = ecb.Plan(formula, **OPTIONS, borrow_until=f"y{years}")
        return ecb.scenarios.hybrid(**DESIGN, visits=5), plan
    scenario = ecb.scenarios.hybrid(
        **SURVIVAL, external_follow_up=years, hazard_ratio=hazard_ratio, drift=drift
    )
    options |= {"measure": outcome, "horizon": 5, "borrow_until": years}
    return scenario, ecb.Plan("Surv(time, event) ~ x", **OPTIONS, **options)


def effects(scenario, plan):
    """Each estimator's error, its standard error, and the summary of the effect."""
    run = ecb.simulate(scenario, plan, reps=RUNS, seed=SEED, n_jobs=1)
    assert not run.failures
    estimate, std_err = (
        t.xs("effect", axis=1, level=1) for t in (run.draws, run.std_errs)
    )
    summary = run.summary().xs("effect", level=1)
    return estimate - summary.truth["shrinkage"], std_err, summary


def accuracy(outcome, years):
    error, _, summary = effects(*design(outcome, years))
    shrunk, alone = error["shrinkage"] ** 2, error["trial_only"] ** 2
    ratio = shrunk.mean() / alone.mean()
    return {
        "coverage": summary.coverage["shrinkage"],
        "MSE over trial-only": ratio,
        "its Monte Carlo error": (shrunk - ratio * alone).sem() / alone.mean(),
    }


def type1(drift):
    test = {"max_inflation": 2, "alpha": 0.025, "alternative": "larger"}
    error, std_err, summary = effects(*design("rmst", 2, 1, drift, **test))
    z = error / std_err
    return {
        "capped": summary.rejection["shrinkage"],
        "uncapped": (z["shrinkage"] > ndtri(0.975)).mean(),
        "trial only at 0.05": (z["trial_only"] > ndtri(0.95)).mean(),
    }


if __name__ == "__main__":
    rows = {
        (outcome, years): accuracy(outcome, years)
        for outcome in ("rmst", "hazard", "survival", "visits")
        for years in (2, 5)
    }
    table = pd.DataFrame.from_dict(rows, "index").rename_axis(["outcome", "years"])
    show("With no drift", table)
    table = pd.DataFrame(map(type1, DRIFTS), pd.Index(DRIFTS, name="drift"))
    show("One-sided error of the restricted mean, at a nominal 0.025", table)
    print(f"\nA rate of 0.05 has a Monte Carlo error of {np.sqrt(0.0475 / RUNS):.4f}.")
