"""A survival fit beside a complete outcome's: python benchmarks/survival_speed.py

Times are the processor's, on one thread. Run it on an idle machine.
"""

import time
import tracemalloc
from functools import partial

import numpy as np
from tabulate import tabulate
from threadpoolctl import threadpool_limits

import ecborrow as ecb

LARGE_COVARIATES = 20  # as in speed.py; the small study has 5
MEASURES = ("rmst", "survival", "hazard")


def study(n_rows, covariates):
    """A third are trial rows, and every time is distinct."""
    rng = np.random.default_rng(n_rows)
    sizes = {"n_trial": n_rows // 3, "n_external": n_rows - n_rows // 3}
    scenario = ecb.scenarios.hybrid(family="survival", external_dropout=0.5, **sizes)
    noise = {f"x{at}": rng.normal(size=n_rows) for at in range(1, covariates)}
    return scenario.draw(rng).assign(**noise)


def fit(data, measure):
    left, options = "Surv(time, event)", {"measure": measure, "horizon": 18}
    if measure is None:
        left, options = "time", {}
    terms = " + ".join(name for name in data if name.startswith("x"))
    shift = {"treatment": "treat", "concept_shift": f"R ~ {terms}"}
    return ecb.Model(f"{left} ~ {terms}", data, **shift, **options).fit()


def least_seconds(jobs, rounds):
    """Jobs take turns, so that a slow spell of the machine hits them all."""
    times = np.zeros((rounds, len(jobs)))
    for turn, at in np.ndindex(times.shape):
        start = time.process_time()
        jobs[at]()
        times[turn, at] = time.process_time() - start
    return times.min(axis=0)


def peak_designs(data, measure):
    tracemalloc.start()
    fit(data, measure)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (len(data) * (1 + LARGE_COVARIATES) * 8)


if __name__ == "__main__":
    small = study(600, 5)
    medium, large = (study(n, LARGE_COVARIATES) for n in (100_000, 1_000_000))
    lines = []
    with threadpool_limits(1):
        for measure in (None, *MEASURES):
            jobs = [partial(fit, small, measure), partial(fit, small, None)]
            own, complete = least_seconds(jobs, 60)
            jobs = [partial(fit, medium, measure), partial(fit, large, measure)]
            tenth, whole = least_seconds(jobs, 2)
            name, memory = measure or "complete outcome", peak_designs(large, measure)
            lines.append([name, own / complete, whole, whole / tenth, memory])
    headers = ["measure", "600 rows, over complete", "seconds for 1,000,000"]
    headers += ["over 100,000", "peak design matrices"]
    print(tabulate(lines, headers, "pipe", floatfmt=".2f"))
