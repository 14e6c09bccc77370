"""Speed and memory against the last release: python benchmarks/against_release.py

Run it on an idle machine, in a clone that has the commit `RELEASE`. The two versions
take turns, each in a process of its own with one thread, and the clock is the
processor's. Words after the command keep only the work whose name has one of them, as
in `... bootstrap shuffle`, and the environment variable ROUNDS sets how many turns.
"""

import json
import os
import sys
import tempfile
import time
import tracemalloc
import warnings
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from subprocess import PIPE, Popen, check_output

import numpy as np
import pandas as pd
from tabulate import tabulate

import ecborrow as ecb

RELEASE = "769a934"
ROOT = Path(__file__).resolve().parents[1]
ROUNDS = int(os.environ.get("ROUNDS", 9))
TERMS = "x0 + x1 + x2 + x3 + x4"
PAPER = {
    "outcome": "y ~ x + np.exp(x)",
    "covariate_shift": "R ~ x + I(x**2)",
    "concept_shift": "R ~ x + I(x**2) + np.exp(x) + y",
}


def five_covariates(rng, factor=False):
    """A trial of 200, with 400 external rows."""
    source, treat = np.arange(600) < 200, np.arange(600) < 100
    x = rng.normal(size=(5, 600)) + 0.2 * ~source
    y = 0.4 * x.sum(axis=0) + 0.3 * treat + rng.normal(size=600)
    columns = {f"x{at}": column for at, column in enumerate(x)}
    if factor:
        columns["x4"] = np.array(["low", "mid", "high"])[np.digitize(x[4], [-0.5, 0.5])]
    return pd.DataFrame({"R": 1 * source, "treat": 1 * treat, **columns, "y": y})


@cache
def million_rows():
    rng, n_rows = np.random.default_rng(0), 1_000_000
    source = rng.random(n_rows) < 3 / 7
    treat = source & (rng.random(n_rows) < 0.5)
    x = rng.normal(size=(n_rows, 20)) + 0.1 * source[:, None]
    y = x.mean(axis=1) + treat + rng.normal(size=n_rows)
    return pd.DataFrame(x).add_prefix("x").assign(R=1 * source, treat=1 * treat, y=y)


def fit(data, outcome, **shifts):
    return ecb.Model(outcome, data, treatment="treat", source="R", **shifts).fit()


def fits(data, count=20, **model):
    return lambda: [fit(data, **model).nobs for _ in range(count)], count


def simulation(scenario, reps, outcome, **options):
    plan = ecb.Plan(outcome, treatment="treat", **options)
    return lambda: ecb.simulate(scenario, plan, reps=reps, seed=0), reps


def all_work():
    """Each name has a call, and the number of replicates or fits that it makes."""
    five = {"outcome": f"y ~ {TERMS}", "concept_shift": f"R ~ {TERMS}"}
    one = {"outcome": "y ~ x", "concept_shift": "R ~ x"}
    hybrid = partial(ecb.scenarios.hybrid, n_trial=200, n_external=400)
    own = ecb.Scenario(five_covariates, {"effect": 0.3})
    with_factor = ecb.Scenario(partial(five_covariates, factor=True), {"effect": 0.3})
    paper = ecb.scenarios.paper()
    rng = np.random.default_rng
    small, with_text = five_covariates(rng(0)), five_covariates(rng(0), factor=True)
    large = paper.draw(rng(0))
    times = hybrid(family="survival").draw(rng(0))
    survival = one | {"outcome": "Surv(time, event) ~ x", "horizon": 18}
    visits = hybrid(visits=4, dropout=0.3).draw(rng(0))
    repeated = one | {"outcome": "cbind(y1, y2, y3, y4) ~ x"}
    result, of_paper = fit(small, **five), fit(large, **PAPER)
    return {
        "simulate, built in": simulation(hybrid(), 300, **one),
        "simulate, built in, binary": simulation(
            hybrid(family="binomial"), 300, family="binomial", **one
        ),
        "simulate, built in, capped": simulation(hybrid(), 300, max_inflation=2, **one),
        "simulate, five covariates": simulation(own, 300, **five),
        "simulate, one of them a factor": simulation(with_factor, 150, **five),
        "bootstrap": (lambda: result.bootstrap(300, seed=0), 300),
        "shuffle": (lambda: result.randomization_test(299, seed=0), 299),
        "fit": fits(small, **five),
        "fit, with a text column": fits(with_text, **five),
        "fit, survival": fits(times, **survival),
        "fit, four visits": fits(visits, **repeated),
        "paper: fit": fits(large, **PAPER),
        "paper: simulate": simulation(paper, 60, **PAPER),
        "paper: bootstrap": (lambda: of_paper.bootstrap(60, seed=0), 60),
        "paper: shuffle": (lambda: of_paper.randomization_test(59, seed=0), 59),
        "a million rows": (lambda: fit(million_rows(), "y ~ ."), 1),
    }


def serve():
    """Answer each line with milliseconds a replicate or fit, or peak megabytes."""
    warnings.simplefilter("ignore")
    work = all_work()
    print(json.dumps(ecb.__file__), flush=True)
    for line in sys.stdin:
        name, traced = json.loads(line)
        call, count = work[name]
        if traced:
            tracemalloc.start()
        start = time.process_time()
        call()
        took = 1000 * (time.process_time() - start) / count
        print(tracemalloc.get_traced_memory()[1] / 1e6 if traced else took, flush=True)
        tracemalloc.stop()


@contextmanager
def version_in(folder):
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    settings = os.environ | threads | {"PYTHONPATH": str(folder)}
    command = [sys.executable, __file__, "--serve"]
    with Popen(command, stdin=PIPE, stdout=PIPE, text=True, env=settings) as process:
        if not Path(json.loads(process.stdout.readline())).is_relative_to(folder):
            raise SystemExit(f"Python did not take ecborrow from {folder}.")

        def measure(name, traced=False):
            print(json.dumps([name, traced]), file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield measure


def line(name, release, now):
    """The first round warms up, and the rest give the median of their ratios."""
    rounds = 3 if "million" in name else ROUNDS
    times = np.array([(release(name), now(name)) for _ in range(1 + rounds)])[1:]
    speed, peaks = f"{np.median(times[:, 0] / times[:, 1]):.2f}", ""
    if "paper" in name or "million" in name:
        peaks = f"{release(name, True):.3f}, {now(name, True):.3f}"
    return name, *(f"{ms:.3f}" for ms in np.median(times, axis=0)), speed, peaks


def export_release(folder):
    archive = check_output(["git", "archive", RELEASE, "ecborrow"], cwd=ROOT)
    check_output(["tar", "-x", "-C", folder], input=archive)


def compare(words):
    names = [n for n in all_work() if not words or any(word in n for word in words)]
    with tempfile.TemporaryDirectory() as folder:
        export_release(folder)
        with version_in(Path(folder)) as release, version_in(ROOT) as now:
            lines = [line(name, release, now) for name in names]
    headers = ["work", "release, ms", "now, ms", "times faster", "peak MB of each"]
    print(tabulate(lines, headers, "pipe", disable_numparse=True))


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    else:
        compare(sys.argv[1:])
