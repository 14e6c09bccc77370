"""Coverage and the cap, for survival: python benchmarks/survival.py [workers] [word]

The word `coverage` or `cap` runs that table alone. Times are in months: the control
median is 12, entry takes 12, the trial ends 24 later, and the horizon is 24.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtri
from tabulate import tabulate

import ecborrow as ecb

RUNS, CAP_RUNS = 2000, 1500
TRIAL_SIZES = (120, 450)
MEASURES = ("rmst", "survival", "hazard")
HORIZON, ACCRUAL, STUDY, LOSS_RATE = 24, 12, 36, 0.005
# Weibull (median, shape) of the control arm, and of two treated arms.
CONTROL, PROPORTIONAL, CROSSING = (12, 1), (12 / 0.7, 1), (14, 0.6)
# The external rows' rate of loss at x = 0, its slope in x, and the treated arm.
DESIGNS = {
    "unlike censoring": (0.03, 0, PROPORTIONAL),
    "censoring by covariate": (0.02, 0.7, PROPORTIONAL),
    "that, and crossing hazards": (0.02, 0.7, CROSSING),
}
DRIFTS = {120: (0.3, 0.5, 0.8), 450: (0.15, 0.3, 0.45)}


def plan(measure, **options):
    return ecb.Plan(
        "Surv(time, event) ~ x",
        treatment="treat",
        concept_shift="R ~ x",
        measure=measure,
        horizon=HORIZON,
        **options,
    )


def draw(n, rate, slope, treated, rng):
    """A 1:1 trial and twice as many external rows, whose x is half a unit higher."""
    source = np.repeat([1, 0], [n, 2 * n])
    treat = 1 * (np.arange(3 * n) < n // 2)
    x = rng.normal(0.5 * (1 - source))
    score = (0.7 * x + rng.normal(size=3 * n)) / np.hypot(1, 0.7)
    median, shape = np.array([CONTROL, treated])[treat].T
    time = median * (-log_ndtr(score) / np.log(2)) ** (1 / shape)
    rates = np.where(source, LOSS_RATE, rate * np.exp(slope * x))
    end = np.minimum(rng.exponential(1 / rates), STUDY - rng.uniform(0, ACCRUAL, 3 * n))
    observed = {"time": np.minimum(time, end), "event": time <= end}
    return pd.DataFrame({"R": source, "treat": treat, "x": x, **observed})


def truth(measure, treated):
    """By quadrature. The hazard ratio is the root of Cox's expected score."""
    edges = HORIZON * np.linspace(0, 1, 200_001) ** 3
    t = (edges[1:] + edges[:-1]) / 2
    ends, middles = (
        [0.5 ** ((at / median) ** shape) for median, shape in (treated, CONTROL)]
        for at in (edges, t)
    )
    if measure == "survival":
        return ends[0][-1] - ends[1][-1]
    if measure == "rmst":
        return (middles[0] - middles[1]) @ np.diff(edges)
    followed = np.exp(-LOSS_RATE * t)  # no one's study ends before the horizon
    first, second = (-np.diff(curve) * followed for curve in ends)

    def score(theta):
        p = np.exp(theta) * middles[0] / (np.exp(theta) * middles[0] + middles[1])
        return first.sum() - p @ (first + second)

    return brentq(score, -3, 3)


def coverage(workers):
    lines = []
    for name, design in DESIGNS.items():
        for n in TRIAL_SIZES:
            for measure in MEASURES:
                effect = {"effect": truth(measure, design[-1])}
                scenario = ecb.Scenario(partial(draw, n, *design), effect)
                found = ecb.simulate(
                    scenario, plan(measure), reps=RUNS, seed=n, n_jobs=workers
                )
                rows = found.summary().xs("effect", level="estimand")
                shown = rows.coverage[["trial_only", "augmented", "shrinkage"]]
                ratio = rows.rmse["shrinkage"] / rows.rmse["trial_only"]
                warned = found.warnings.max() / RUNS if len(found.warnings) else 0
                lines.append([name, n, measure, *shown, ratio, found.failures, warned])
    headers = ["design", "trial", "measure", "trial_only", "augmented", "shrinkage"]
    headers += ["RMSE ratio", "failed", "warned"]
    print(f"Coverage in {RUNS:,} runs; Monte Carlo error {error(0.95, RUNS):.3f}")
    print(tabulate(lines, headers, "pipe", floatfmt=".3f"), flush=True)


def one_sided_errors(measure, n, drift, workers):
    """On the side that the drift favours: capped, uncapped, and trial-only at 5%."""
    sign = (1 if drift >= 0 else -1) * (-1 if measure == "hazard" else 1)
    side = "larger" if sign > 0 else "smaller"
    scenario = ecb.scenarios.hybrid(
        family="survival",
        hazard_ratio=1,
        n_trial=n,
        n_external=2 * n,
        drift=drift,
        external_dropout=0.5,
    )
    capped = plan(measure, max_inflation=2, alpha=0.025, alternative=side)
    found = ecb.simulate(scenario, capped, reps=CAP_RUNS, seed=n, n_jobs=workers)
    z = sign * (found.draws / found.std_errs).xs("effect", axis=1, level="estimand")
    return (
        found.summary().rejection["shrinkage", "effect"],
        (z["shrinkage"] > ndtri(0.975)).mean(),
        (z["trial_only"] > ndtri(0.95)).mean(),
    )


def cap(workers):
    lines = []
    for n in TRIAL_SIZES:
        drifts = [0, *DRIFTS[n], *np.negative(DRIFTS[n])]
        for measure in MEASURES:
            found = np.array([one_sided_errors(measure, n, d, workers) for d in drifts])
            lines.append([n, measure, found[0, 0], *found.max(axis=0)])
    headers = ["trial", "measure", "no drift", "worst, capped", "worst, uncapped"]
    print(
        f"One-sided type I error in {CAP_RUNS:,} runs; Monte Carlo error "
        f"{error(0.025, CAP_RUNS):.3f} at 0.025 and {error(0.05, CAP_RUNS):.3f} at 0.05"
    )
    print(tabulate(lines, [*headers, "trial_only at 5%"], "pipe", floatfmt=".3f"))


def error(rate, runs):
    return np.sqrt(rate * (1 - rate) / runs)


if __name__ == "__main__":
    workers = int(sys.argv[1]) if len(sys.argv) > 1 else -1
    warnings.simplefilter("ignore", ecb.BorrowingWarning)  # the table counts them
    for table in (coverage, cap):
        if sys.argv[2:] in ([], [table.__name__]):
            table(workers)
