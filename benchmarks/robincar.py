"""Our standard errors over RobinCar2's: python benchmarks/robincar.py

It needs no R. RobinCar2's default variance under simple randomization is computed here,
from regressions fitted by statsmodels.
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import statsmodels.api as sm
from tabulate import tabulate

import ecborrow as ecb

RUNS = 200
FAMILIES = {"gaussian": sm.families.Gaussian(), "binomial": sm.families.Binomial()}
TRIAL_SIZES = (200, 1000)
COVARIATES = (1, 4, 8)
COV_TYPES = ("HC2", "HC0")


def robincar_covariance(y, x, arms, family):
    """Of the arm means, where `arms` has a mask of rows for each arm."""
    x = sm.add_constant(x)
    fitted = np.array([sm.GLM(y[a], x[a], family).fit().predict(x) for a in arms])
    among = np.cov(fitted)
    with_y = np.array([np.cov(y[a], fitted[:, a])[0, 1:] for a in arms])
    spread = np.array([y[a].var(ddof=1) for a in arms])
    residual = spread - 2 * with_y.diagonal() + among.diagonal()
    shares = np.mean(arms, axis=1)
    return (np.diag(residual / shares) + with_y + with_y.T - among) / len(y)


def ratios(family, n, n_covariates, rng):
    x = rng.normal(size=(n, n_covariates))
    treat = rng.permutation(n) < n // 2
    mean = 0.3 * treat + x.sum(axis=1) / np.sqrt(n_covariates)
    y = rng.normal(mean) if family == "gaussian" else 1.0 * (rng.logistic(mean) > 0)
    covariance = robincar_covariance(y, x, [treat, ~treat], FAMILIES[family])
    theirs = np.sqrt([1, -1] @ covariance @ [1, -1])
    data = pd.DataFrame(x).add_prefix("x").assign(y=y, treat=treat)
    model = ecb.Model("y ~ .", data, treatment="treat", source=False, family=family)
    return [model.fit(cov_type=kind).bse["effect"] / theirs for kind in COV_TYPES]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ecb.BorrowingWarning)  # few events a coefficient
    rng = np.random.default_rng(1)
    lines = [
        (*design, *np.mean([ratios(*design, rng) for _ in range(RUNS)], axis=0))
        for design in product(FAMILIES, TRIAL_SIZES, COVARIATES)
    ]
    print(tabulate(lines, ["family", "trial", "covariates", *COV_TYPES], "pipe", ".3f"))
