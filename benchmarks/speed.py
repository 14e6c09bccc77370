"""Speed and memory, as ratios within one run: python benchmarks/speed.py

Run it on an idle machine. Everything but the `n_jobs=2` line uses one thread.
"""

import platform
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from delicatessen import MEstimator
from scipy.special import expit
from tabulate import tabulate
from threadpoolctl import threadpool_limits

import ecborrow as ecb

OUTCOME = "y ~ x + np.exp(x)"
SHIFTS = {
    "covariate_shift": "R ~ x + I(x**2)",
    "concept_shift": "R ~ x + I(x**2) + np.exp(x) + y",
}
ROUNDS = 15


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median_seconds(jobs, rounds):
    """Jobs take turns, so that a slow spell of the machine hits them all."""
    for work in jobs.values():
        work()
    times = [[seconds(work) for work in jobs.values()] for _ in range(rounds)]
    return dict(zip(jobs, np.median(times, axis=0), strict=True))


def with_statsmodels(data):
    """The four working models, with no estimate and no standard error."""
    for arm in (0, 1):
        smf.glm(OUTCOME, data[(data.R == 1) & (data.treat == arm)]).fit()
    smf.glm(SHIFTS["covariate_shift"], data, family=sm.families.Binomial()).fit()
    controls = data[data.treat == 0]
    smf.glm(SHIFTS["concept_shift"], controls, family=sm.families.Binomial()).fit()


def with_ecborrow(data):
    return ecb.Model(OUTCOME, data, treatment="treat", **SHIFTS).fit().estimates


def with_delicatessen(data):
    """The stacked equations of the augmented means, with their sandwich."""
    R, T, x, y = (data[name].to_numpy(float) for name in ("R", "treat", "x", "y"))
    M, K = np.array([x**0, x, np.exp(x)]), np.array([x**0, x, x**2])
    P = np.array([*K, np.exp(x), y])

    def equations(theta):
        pi, g1, g0, alpha, beta, tau = np.split(np.asarray(theta), [1, 4, 7, 10, 15])
        mu1, mu0, k, rho = g1 @ M, g0 @ M, expit(alpha @ K), expit(beta @ P)
        return np.vstack(
            [
                R * (T - pi),
                T * (y - mu1) * M,
                R * (1 - T) * (y - mu0) * M,
                (R - k) * K,
                (1 - T) * (R - rho) * P,
                T * (y - mu1) / pi + k * (mu1 - tau[0]),
                (1 - T) * rho * (y - mu0) / (1 - pi) + k * (mu0 - tau[1]),
            ]
        )

    solver = MEstimator(equations, init=[0.5] + [0.0] * 16)
    solver.estimate(solver="lm")
    return solver.theta[-2:]


def small_study_lines():
    scenario = ecb.scenarios.paper()
    plan = ecb.Plan(OUTCOME, treatment="treat", **SHIFTS)
    data = scenario.draw(np.random.default_rng(0))
    result = plan.fit(data)
    ours = result.estimates.estimate["augmented"][:2]
    np.testing.assert_allclose(with_delicatessen(data), ours, rtol=1e-5)
    took = median_seconds(
        {
            "baseline": lambda: [with_statsmodels(data) for _ in range(4)],
            "fit": lambda: [with_ecborrow(data) for _ in range(10)],
            "simulate": lambda: ecb.simulate(scenario, plan, reps=100, seed=0),
            "shuffle": lambda: result.randomization_test(199, seed=0),
            "delicatessen": lambda: with_delicatessen(data),
        },
        ROUNDS,
    )
    baseline = took["baseline"] / 4
    print(f"The baseline takes {1000 * baseline:.1f} ms on {len(data):,} rows.")
    faster = "{:.1f} times faster".format
    yield "`Model(...).fit()`", faster(baseline / took["fit"] * 10)
    yield "a replicate of `simulate`", faster(baseline / took["simulate"] * 100)
    yield (
        "a shuffle of `randomization_test`",
        faster(baseline / took["shuffle"] * 199),
    )
    yield (
        "`Model(...).fit()`, against delicatessen",
        faster(took["delicatessen"] / took["fit"] * 10),
    )

    took = median_seconds(
        {
            n: lambda n=n: ecb.simulate(scenario, plan, reps=3000, seed=0, n_jobs=n)
            for n in (1, 2)
        },
        rounds=3,
    )
    yield "`n_jobs=2`, against 1, on 3,000 replicates", faster(took[1] / took[2])


def large_study(n_rows):
    rng = np.random.default_rng(0)
    source = rng.random(n_rows) < 3 / 7
    treat = source & (rng.random(n_rows) < 0.5)
    x = rng.normal(size=(n_rows, 20)) + 0.1 * source[:, None]
    y = x.mean(axis=1) + treat + rng.normal(size=n_rows)
    return pd.DataFrame(x).add_prefix("x").assign(R=1 * source, treat=1 * treat, y=y)


def large_study_lines():
    def fit(data):
        return ecb.Model("y ~ .", data, treatment="treat", source="R").fit().estimates

    frames = {n: large_study(n) for n in (100_000, 1_000_000)}
    took = median_seconds({n: lambda n=n: fit(frames[n]) for n in frames}, rounds=9)
    print(f"A million rows take {took[1_000_000]:.1f} s.")
    growth = took[1_000_000] / took[100_000]
    yield (
        "100,000 to 1,000,000 rows, 20 covariates",
        f"{growth:.1f} times the time",
    )

    tracemalloc.start()
    fit(frames[1_000_000])
    matrices = tracemalloc.get_traced_memory()[1] / (1_000_000 * 21 * 8)
    tracemalloc.stop()
    yield (
        "peak memory at 1,000,000 rows",
        f"{matrices:.1f} design matrices",
    )


def import_line():
    code = (
        "import sys, ecborrow; print(*{'statsmodels', 'matplotlib'} & {*sys.modules})"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).strip()
    return (
        "`import ecborrow` loads statsmodels or matplotlib",
        loaded or "neither",
    )


if __name__ == "__main__":
    versions = ", ".join(f"{m.__name__} {m.__version__}" for m in (np, pd))
    print(
        f"Python {platform.python_version()}, {versions}, statsmodels {sm.__version__}"
    )
    with threadpool_limits(1):
        lines = [*small_study_lines(), *large_study_lines(), import_line()]
    print(tabulate(lines, ["work", "measured"], "pipe", disable_numparse=True))
