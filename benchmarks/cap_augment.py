"""augment="control", and its warning: python benchmarks/cap_augment.py

Name `coverage` or `warning` to run that part alone.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit
from tabulate import tabulate

import ecborrow as ecb

COVERAGE_RUNS, WARNING_RUNS = 2000, 1000
INTERCEPT, SLOPE = 0.5, 0.5
# Each draws a covariate, given 1 on the external rows. The log of its density ratio is
# linear in the term beside it, so that shift model is right.
COVARIATES = {
    "normal": (lambda rng, out: rng.normal(0.5 * out), "x"),
    "normal, far": (lambda rng, out: rng.normal(1.5 * out), "x"),
    "gamma, lower outside": (lambda rng, out: rng.gamma(2, 0.7 - 0.25 * out), "x"),
    "gamma, higher outside": (lambda rng, out: rng.gamma(2, 0.7 + 0.4 * out), "x"),
    "lognormal": (lambda rng, out: rng.lognormal(-0.4 * out, 0.8), "log(x)"),
}


def frame(rng, family, source, x):
    """A right outcome model, no effect and no drift."""
    treat = source * (np.arange(len(x)) % 2)
    if family == "poisson":
        y = rng.poisson(np.exp(INTERCEPT + SLOPE * x))
    else:
        y = rng.random(len(x)) < expit(SLOPE * x - INTERCEPT)
    return pd.DataFrame({"R": source, "treat": treat, "x": x, "y": y})


def warned(result):
    return any(caution.code == "unequal_spread" for caution in result._cautions)


def coverage(n_trial):
    """A count, and a registry whose covariate has 0.6 of the trial's spread."""
    rng = np.random.default_rng(n_trial)
    source = np.repeat([1, 0], [n_trial, 2 * n_trial])
    truth = pd.Series({"control": np.exp(INTERCEPT + SLOPE**2 / 2), "effect": 0})
    found = {"both": [], "control": []}
    for _ in range(COVERAGE_RUNS):
        x = rng.normal(0, np.where(source, 1, 0.6))
        model = ecb.Model(
            "y ~ x",
            frame(rng, "poisson", source, x),
            treatment="treat",
            family="poisson",
            concept_shift="R ~ x",
        )
        for augment, rows in found.items():
            result = model.fit(augment=augment)
            ends = result.confint()
            covers = [ends.lower[k] <= v <= ends.upper[k] for k, v in truth.items()]
            rows.append([*covers, warned(result)])
    return [(n_trial, name, *np.mean(rows, axis=0)) for name, rows in found.items()]


def false_alarms(name, n_trial):
    """The warning reads no outcome, so binary and count trials take turns."""
    rng = np.random.default_rng([list(COVARIATES).index(name), n_trial])
    draw, term = COVARIATES[name]
    source = np.repeat([1, 0], [n_trial, 2 * n_trial])
    shifts = {"covariate_shift": f"R ~ {term}", "concept_shift": f"R ~ {term}"}
    plans = {
        family: ecb.Plan("y ~ x", treatment="treat", family=family, **shifts)
        for family in ("binomial", "poisson")
    }
    count = 0
    for _, (family, plan) in product(range(WARNING_RUNS // 2), plans.items()):
        x = draw(rng, 1 - source)
        data = frame(rng, family, source, np.minimum(x, 6)).assign(x=x)
        count += warned(plan.fit(data))
    return count / WARNING_RUNS


if __name__ == "__main__":
    warnings.simplefilter("ignore", ecb.BorrowingWarning)
    parts = sys.argv[1:] or ["coverage", "warning"]
    if "coverage" in parts:
        lines = [line for n in (200, 1000) for line in coverage(n)]
        headers = ["trial", "augment", "control mean", "effect", "warned"]
        print(tabulate(lines, headers, "pipe", ".3f"), end="\n\n")
    if "warning" in parts:
        sizes = (40, 200, 1000)
        lines = [(c, *(false_alarms(c, n) for n in sizes)) for c in COVARIATES]
        print(tabulate(lines, ["covariate", *sizes], "pipe", ".3f"))
