"""Wald's and the score's error in small trials: python benchmarks/small_trials.py

Each design has one covariate and 600 external rows with no drift. A capped finding must
hold in the trial alone at 5%, so that test's error bounds the cap's at every drift.
Words after the command keep only the outcomes whose name has one of them. It takes
about 15 minutes of processor time.
"""

import sys
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit, logit
from tabulate import tabulate

import ecborrow as ecb
from ecborrow._core.estimands import EFFECT
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._inference.intervals.rules import infer
from ecborrow._inference.resampling.replicates import Together, run_replicates
from ecborrow._simulation.fitting import FitNumbers, Fitted, Fitter

NULL_TRIALS, POWER_TRIALS, N_EXTERNAL = 5000, 2000, 600
TESTS = [("trial_only", 0.05), ("trial_only", 0.1), ("shrinkage", 0.05)]


def risk(share, rng, x, effect):
    # The intercept gives the trial's controls that risk, to two digits.
    return {
        "y": 1.0 * (rng.random(len(x)) < expit(logit(share) - 0.1 + 0.5 * x + effect))
    }


def normal(rng, x, effect):
    return {"y": 0.5 * x + effect + rng.normal(size=len(x))}


def lognormal(rng, x, effect):
    return {"y": np.exp(0.3 * x + effect + rng.normal(size=len(x)))}


def times(rng, x, effect):
    event = rng.exponential(np.exp(-0.5 * x + effect))
    end = rng.uniform(1, 3, len(x))
    return {"time": np.minimum(event, end), "event": 1.0 * (event < end)}


def counts(rng, x, effect):
    years = rng.uniform(0.5, 1.5, len(x))
    rate = 1.5 * np.exp(0.3 * x - effect) * rng.gamma(2, 0.5, len(x))
    return {"y": 1.0 * rng.poisson(rate * years), "years": years}


def visits(rng, x, effect):
    noise = rng.gamma(2, 0.5, len(x)) + rng.gamma(2, 0.5, (3, len(x)))
    y = 0.5 * x + effect * np.array([[1], [2], [3]]) / 3 + noise
    leaves = rng.random((2, len(x))) < expit(-2.2 + 0.4 * (noise[:2] - 2))
    y[1:][np.logical_or.accumulate(leaves)] = np.nan
    return dict(zip(("v1", "v2", "v3"), y, strict=True))


BINARY = {"outcome": "y ~ x", "family": "binomial", "augment": "control"}
SURVIVAL = {"outcome": "Surv(time, event) ~ x", "censoring": "~ 1"}
RATE = {"outcome": "y ~ x + offset(log(years))", "family": "poisson"}
# The trial's size, its outcomes, the effect for the power, and the plan.
DESIGNS = {
    "a risk of 10%": (60, partial(risk, 0.1), 1.7, BINARY),
    "a risk of 5%": (120, partial(risk, 0.05), 1.5, BINARY),
    "normal": (30, normal, 0.9, {"outcome": "y ~ x"}),
    "lognormal": (120, lognormal, 0.55, {"outcome": "y ~ x"}),
    "restricted mean": (60, times, 0.9, SURVIVAL | {"horizon": 1.2}),
    "hazard ratio": (60, times, 0.8, SURVIVAL | {"measure": "hazard"}),
    "overdispersed rates": (60, counts, 0.7, RATE | {"contrast": "log_ratio"}),
    "skewed visits": (60, visits, 0.7, {"outcome": "cbind(v1, v2, v3) ~ x"}),
}


def draw(outcomes, n_treated, n_control, effect, rng):
    row = np.arange(n_treated + n_control + N_EXTERNAL)
    trial, treat = 1 * (row < n_treated + n_control), 1 * (row < n_treated)
    x = rng.normal(0.3 * (1 - trial))
    return {"R": trial, "treat": treat, "x": x, **outcomes(rng, x, effect * treat)}


@dataclass(frozen=True)
class BothIntervals(Fitter):
    def numbers(self, analysis):
        """The conclusion of each of `TESTS`, by Wald's and then by the score."""
        score = replace(self.options, interval="score")
        conclusions = np.array(
            [
                infer(fit, Hypothesis(alpha), name, EFFECT).conclusions()[0]
                for fit in (analysis, replace(analysis, options=score))
                for name, alpha in TESTS
            ]
        )
        return FitNumbers((EFFECT,), conclusions, conclusions)


def rejections(plan, scenario, reps):
    """By interval and test: the shares above and below 0. A failed fit has neither."""
    fitter = BothIntervals(scenario, plan._spec, plan._options, Hypothesis())
    pilot = run_replicates(fitter.alone, 10, 1, 1, "")
    batching = next(one.batching for one in pilot if isinstance(one, Fitted))
    together = Together(partial(fitter.together, batching.stacks_frames), batching.size)
    results = run_replicates(fitter.alone, reps, 0, 1, "", together)
    sides = np.array([r.numbers.readings for r in results if isinstance(r, Fitted)])
    shares = np.array([(sides == 1).sum(axis=0), (sides == -1).sum(axis=0)]) / reps
    return shares.T.reshape(2, len(TESTS), 2), reps - len(sides)


def line(name, ratio):
    size, outcomes, effect, options = DESIGNS[name]
    n_control = round(size / (1 + ratio))
    plan = ecb.Plan(
        treatment="treat", concept_shift="R ~ x", max_inflation=2, **options
    )
    scenario = partial(draw, outcomes, size - n_control, n_control)
    errors, failed = rejections(plan, partial(scenario, 0.0), NULL_TRIALS)
    power = rejections(plan, partial(scenario, effect), POWER_TRIALS)[0].max(axis=-1)
    print(name, ratio, errors.round(4).tolist(), f"{failed} failed", file=sys.stderr)
    worse = errors.max(axis=-1)
    pairs = [f"{worse[0, at]:.3f}, {worse[1, at]:.3f}" for at in (0, 2, 1)]
    powers = [f"{power[0, at]:.2f}, {power[1, at]:.2f}" for at in (0, 2)]
    return name, f"{size - n_control} : {n_control}", *pairs, *powers


if __name__ == "__main__":
    names = [
        n for n in DESIGNS if not sys.argv[1:] or any(w in n for w in sys.argv[1:])
    ]
    lines = [line(name, ratio) for name in names for ratio in (1, 2, 3)]
    headers = [
        "outcome",
        "arms",
        "trial alone",
        "capped, no drift",
        "bound at any drift",
    ]
    headers += ["power, trial alone", "power, capped"]
    print("The worse side's error, and the power: Wald's first, then the score's.\n")
    print(tabulate(lines, headers, "pipe", disable_numparse=True))
