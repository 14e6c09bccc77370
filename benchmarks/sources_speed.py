"""The time of a fit against the number of sources: python benchmarks/sources_speed.py

Each source has the same size, so ten also have ten times the external rows. The times
are the processor's, on one thread, from the frame to the estimates. Run it on an idle
machine.
"""

import numpy as np
from common import milliseconds
from tabulate import tabulate
from threadpoolctl import threadpool_limits

import ecborrow as ecb

ROUNDS, SOURCES = 9, (1, 3, 10)
SIZES = ((200, 400), (2000, 10_000))
ENDPOINTS = {
    "gaussian": {"outcome": "y ~ x"},
    "binomial": {"outcome": "y ~ x", "family": "binomial"},
    "survival": {"outcome": "Surv(time, event) ~ x", "horizon": 20},
}


def line(family, n_trial, n_each):
    usual = {"treatment": "treat", "concept_shift": "R ~ x", "trial": 1}
    plan = ecb.Plan(**ENDPOINTS[family], **usual, sources="separate")
    frames = [
        ecb.scenarios.hybrid(
            family=family, n_trial=n_trial, n_external=[n_each] * count
        ).draw(np.random.default_rng(1))
        for count in SOURCES
    ]
    # They take turns, so that a slow spell of the machine hits them all.
    times = [
        [milliseconds(lambda data=data: plan.fit(data).estimates) for data in frames]
        for _ in range(ROUNDS + 1)
    ]
    medians = np.median(times[1:], axis=0)
    return family, n_trial, n_each, *medians, medians[-1] / medians[0]


if __name__ == "__main__":
    with threadpool_limits(1):
        table = [line(family, *size) for family in ENDPOINTS for size in SIZES]
    times = [f"{count} (ms)" for count in SOURCES]
    headers = ["family", "trial", "each source", *times, "ten over one"]
    print(tabulate(table, headers, "pipe", ".1f"))
