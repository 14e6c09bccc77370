"""Errors and power under max_inflation=2: python benchmarks/cap.py [workers]

The trial's rows and all four working models are the same at every drift, as the concept
shift leaves out the outcome. So each trial is fitted once, and its external outcomes at
all the drifts then pass through the equations side by side.
"""

import sys
import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from common import show
from joblib import Parallel, delayed
from scipy.optimize import brentq
from scipy.special import ndtri

import ecborrow as ecb
from ecborrow._core.analysis import analyse
from ecborrow._core.estimands import EFFECT
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._inference.intervals.rules import Intervals, infer

RUNS, BINARY_POWER_RUNS = 4000, 2000
FAMILIES = ("gaussian", "binomial")
TRIAL_SIZES = (60, 200, 1000)
# In rough standard errors of the two sources' difference, as in drift.py.
DRIFTS = (-10, -4, -3, -2.5, -2, -1.5, -1, 0, 1, 1.5, 2, 2.5, 3, 4, 10)
POWER_DRIFTS = (0, 1, 2, 3, 4, 10)
CONTROL_RISK = 0.3
LINK_SD = {"gaussian": 1, "binomial": 1 / np.sqrt(CONTROL_RISK * (1 - CONTROL_RISK))}
METHODS = ("capped", "uncapped", "trial_only", "trial_only at 0.05")


def effect_for_70_percent(family, n_trial):
    """The effect that the trial alone finds about 70% of the time."""
    reach = (ndtri(0.975) + ndtri(0.7)) * np.sqrt(2 / n_trial)
    if family == "gaussian":
        return reach * np.sqrt(2)

    def shortfall(effect):
        risks = CONTROL_RISK + np.array([0, effect])
        return effect - reach * np.sqrt(risks @ (1 - risks))

    return brentq(shortfall, 0, 1 - CONTROL_RISK)


def limits(fitted, outcomes):
    """By method, end and drift. `outcomes` has a line for each drift."""
    sample = fitted.sample
    sample = replace(sample, endpoint=replace(sample.endpoint, y=outcomes))
    analysis = analyse(sample, fitted.options, fitted.models, shrinkage_only=True)
    capped = infer(analysis, Hypothesis(), only=EFFECT)
    found = (
        capped,
        Intervals(capped.estimands, capped.statistic, Hypothesis()),
        capped.baseline,
        replace(capped.baseline, hypothesis=Hypothesis(alpha=0.1)),
    )
    return np.array([[*one.limits().values()] for one in found])[:, :, 0]


def intervals(family, n_trial, effect, drifts, runs):
    """By run, method, end and drift."""
    warnings.simplefilter("ignore", ecb.BorrowingWarning)  # small arms, as intended
    plan = ecb.Plan(
        "y ~ x",
        treatment="treat",
        concept_shift="R ~ x",
        family=family,
        max_inflation=2,
    )
    unit = LINK_SD[family] * np.sqrt(2 / n_trial + 1 / (2 * n_trial))
    design = {"family": family, "n_trial": n_trial, "n_external": 2 * n_trial}
    scenarios = [
        ecb.scenarios.hybrid(**design, effect=effect, drift=unit * size).draw
        for size in drifts
    ]
    found = []
    for run in range(runs):
        seed = np.random.SeedSequence(
            [FAMILIES.index(family), n_trial, effect > 0, run]
        )
        outcomes = np.array(
            [
                one.rows(np.random.default_rng(seed), n_trial, 2 * n_trial)[2]
                for one in scenarios
            ]
        )
        at = run % len(drifts)
        result = plan.fit(scenarios[at](np.random.default_rng(seed)))
        found.append(limits(result._analysis, outcomes))
        if run < 2 * len(drifts):  # the short cut must give what a user would get
            own = result.confint().loc["effect"]
            np.testing.assert_allclose(found[-1][0, :, at], own, atol=1e-8)
    return np.array(found)


def cell(family, n_trial):
    null = intervals(family, n_trial, 0, DRIFTS, RUNS)
    errors = {
        (side, method): pd.Series(wrong[:, at].mean(axis=0), DRIFTS)
        for side, wrong in (("above", null[:, :, 0] > 0), ("below", null[:, :, 1] < 0))
        for at, method in enumerate(METHODS)
    }
    effect = effect_for_70_percent(family, n_trial)
    if family == "gaussian":  # an effect only moves the interval
        lower = null[:, :, 0][..., [DRIFTS.index(d) for d in POWER_DRIFTS]] + effect
    else:
        lower = intervals(family, n_trial, effect, POWER_DRIFTS, BINARY_POWER_RUNS)
        lower = lower[:, :, 0]
    power = pd.DataFrame((lower > 0).mean(axis=0), METHODS, POWER_DRIFTS)
    gains = 1.0 * (lower[:, 0, 0] > 0) - (lower[:, 2, 0] > 0)
    return pd.DataFrame(errors).T, power, (gains.mean(), pd.Series(gains).sem())


def error_row(errors):
    """Each entry is the error above the null, then the error below it."""

    def pair(method, pick):
        rates = (pick(errors.loc[side, method]) for side in ("above", "below"))
        return "{:.3f}, {:.3f}".format(*rates)

    return {
        "capped, no drift": pair("capped", lambda rates: rates[0]),
        "capped, worst drift": pair("capped", max),
        "trial only at 0.05": pair("trial_only at 0.05", max),
        "uncapped, worst drift": pair("uncapped", max),
    }


def power_row(power, gain):
    return {
        "trial only": power.loc["trial_only", 0],
        "capped": power.loc["capped", 0],
        "gain (error)": "{:.3f} ({:.3f})".format(*gain),
        "uncapped": power.loc["uncapped", 0],
        "capped, adverse": power.loc["capped"].min(),
        "uncapped, adverse": power.loc["uncapped"].min(),
    }


if __name__ == "__main__":
    workers = int(sys.argv[1]) if len(sys.argv) > 1 else -1
    grid = pd.MultiIndex.from_product(
        [FAMILIES, TRIAL_SIZES], names=["family", "trial"]
    )
    errors, powers, gains = zip(
        *Parallel(workers)(delayed(cell)(*place) for place in grid), strict=True
    )
    show("One-sided errors", pd.DataFrame(map(error_row, errors), grid))
    show("Power", pd.DataFrame(map(power_row, powers, gains), grid))
    for side, method in product(("above", "below"), ("capped", "trial_only")):
        table = pd.DataFrame([e.loc[side, method] for e in errors], grid)
        show(f"Errors {side} the null, by drift: {method}", table)
    for method in METHODS:
        table = pd.DataFrame([power.loc[method] for power in powers], grid)
        show(f"Power, by adverse drift: {method}", table)
    print(f"\nMonte Carlo errors, from {RUNS:,} runs:")
    for rate in (0.025, 0.05, 0.15, 0.7):
        print(f"  {np.sqrt(rate * (1 - rate) / RUNS):.4f} at a rate of {rate}")
