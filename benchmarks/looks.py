"""Error and power with interim looks, under a cap of 2: python benchmarks/looks.py

Words after the command keep only those outcomes, and `speed` times a grid of drifts
against the fixed design of the second release, in a clone. The environment variable
REPS sets the trials under the null; the power has a third as many. LOOKS sets the
numbers of looks. All of it takes about twenty minutes, half of them for `visits`.

A capped finding must cross the trial's own boundary of twice the level. So the error of
that test, which no drift moves, bounds ours at every drift.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import show

import ecborrow as ecb
from ecborrow._simulation.fitting import RELAXED
from ecborrow._simulation.performance import by_replicate, rates_of

REPS = int(os.environ.get("REPS", 2100))
LOOKS = [int(n) for n in os.environ.get("LOOKS", "2 4").split()]
RELEASE = "769a934"
ROOT = Path(__file__).resolve().parents[1]
SURVIVAL = "Surv(time, event) ~ x"
# The scenario, its effect, the plan and the final count, for a trial of 240.
DESIGNS = {
    "continuous": ({}, {"effect": 0.3}, {"outcome": "y ~ x"}, 240),
    "binary": (
        {"family": "binomial"},
        {"effect": 0.14},
        {"outcome": "y ~ x", "family": "binomial"},
        240,
    ),
    "visits": (
        {"visits": 3},
        {"effect": 0.33},
        {"outcome": "cbind(y1, y2, y3) ~ x"},
        190,
    ),
    "hazard": (
        {"family": "survival"},
        {"hazard_ratio": 0.7},
        {"outcome": SURVIVAL, "measure": "hazard", "alternative": "smaller"},
        160,
    ),
    "rmst": (
        {"family": "survival", "accrual": 24, "follow_up": 12},
        {"hazard_ratio": 0.6},
        {"outcome": SURVIVAL, "horizon": 12},
        96,
    ),
}
SHARED = {
    "treatment": "treat",
    "concept_shift": "R ~ x",
    "max_inflation": 2,
    "alpha": 0.025,
    "alternative": "larger",
}
GRID = f"""
import sys, time, warnings
import ecborrow as ecb

warnings.simplefilter("ignore")
options = {SHARED | DESIGNS["hazard"][2]}
if sys.argv[1] == "looks":
    options["looks"] = ecb.Looks([0.5, 1], 160)
plan, drifts = ecb.Plan(**options), [step / 10 for step in range(-4, 5)]
scenario = ecb.scenarios.hybrid(family="survival", n_trial=240)
ecb.simulate(scenario, plan, reps=3, seed=0)
start = time.process_time()
ecb.operating_characteristics(scenario, plan, drifts=drifts, reps=100, seed=1)
print(time.process_time() - start)
"""


def measured(name, n_looks):
    settings, effect, options, size = DESIGNS[name]
    looks = ecb.Looks(np.arange(1, n_looks + 1) / n_looks, size)
    plan = ecb.Plan(**SHARED | options, looks=looks)
    no_effect = {"effect": 0} if "effect" in effect else {"hazard_ratio": 1}
    null, true = (
        ecb.simulate(
            ecb.scenarios.hybrid(n_trial=240, **settings, **at), plan, reps=reps, seed=1
        )._run
        for at, reps in ((no_effect, REPS), (effect, REPS // 3))
    )
    error, bound = (rates_of(null, test, "effect") for test in ("shrinkage", RELAXED))
    rejects = by_replicate(true, "rejects").xs("effect", axis=1, level="estimand") == 1
    gain = 1 * rejects["shrinkage"] - 1 * rejects["trial_only"]
    return {
        "outcome": name,
        "looks": n_looks,
        "error": error.rate,
        "error_mcse": error.mcse,
        "error_alone": rates_of(null, "trial_only", "effect").rate,
        "bound": bound.rate,
        "bound_mcse": bound.mcse,
        "power_alone": rejects["trial_only"].mean(),
        "gain": gain.mean(),
        "gain_mcse": gain.sem(),
        "failed": error.failed,
    }


def speed():
    """The two run at once, so that they meet the same load."""
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        running = {
            design: subprocess.Popen(
                [sys.executable, "-c", GRID, design],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": str(folder)},
                stdout=subprocess.PIPE,
            )
            for design, folder in (("fixed", release), ("looks", ROOT))
        }
        seconds = {name: float(one.communicate()[0]) for name, one in running.items()}
    show("Processor seconds", pd.Series(seconds, name="seconds").rename_axis("design"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ecb.BorrowingWarning)
    for word in sys.argv[1:] or [*DESIGNS, "speed"]:
        if word == "speed":
            speed()
        else:
            for n_looks in LOOKS:
                show(word, pd.DataFrame([measured(word, n_looks)]).set_index("outcome"))
