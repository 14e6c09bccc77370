"""Coverage under dropout, with no drift: python benchmarks/missing.py [workers] [runs]

Four visits. Controls with high values leave, and treated patients with low ones, so
that complete cases overstate the effect. The registry is twice the trial's size.
"""

import sys
import warnings

from tabulate import tabulate

import ecborrow as ecb

TRIAL_SIZES = (60, 120, 450)
DROPOUT = (0.1, 0.3, 0.45)
BORROW = {"treatment": "treat", "concept_shift": "R ~ x"}
IMPUTED = ecb.Plan("cbind(y1, y2, y3, y4) ~ x", **BORROW)
COMPLETE_CASES = ecb.Plan("y4 ~ x", missing="drop", **BORROW)


def line(n, dropout, runs, workers):
    scenario = ecb.scenarios.hybrid(
        n_trial=n, n_external=2 * n, visits=4, dropout=dropout, dropout_slope=(-1, 1)
    )
    seed = n + round(100 * dropout)
    imputed, complete = (
        ecb.simulate(scenario, plan, reps=runs, seed=seed, n_jobs=workers)
        for plan in (IMPUTED, COMPLETE_CASES)
    )
    cells = []
    for found, estimator in (
        (imputed, "trial_only"),
        (imputed, "shrinkage"),
        (complete, "shrinkage"),
    ):
        row = found.summary().loc[(estimator, "effect")]
        cells.append(f"{row.coverage:.3f} ({row.coverage_mcse:.3f})")
    return n, f"{dropout:.0%}", *cells, imputed.failures


if __name__ == "__main__":
    workers = int(sys.argv[1]) if len(sys.argv) > 1 else -1
    runs = int(sys.argv[2]) if len(sys.argv) > 2 else 4000
    warnings.simplefilter("ignore", ecb.BorrowingWarning)  # over half missing, at times
    lines = [line(n, share, runs, workers) for n in TRIAL_SIZES for share in DROPOUT]
    headers = [
        "trial",
        "dropout",
        "trial_only",
        "shrinkage",
        "complete cases",
        "failed",
    ]
    print(tabulate(lines, headers, "pipe"))
