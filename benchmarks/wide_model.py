"""What JSON and the report cost beside a wide fit: python benchmarks/wide_model.py

The study has 20,000 rows and a factor of 100 levels. The report's own figures are left
out of its time, as their cost does not depend on the model.
"""

import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import timed
from scipy.special import expit
from tabulate import tabulate
from threadpoolctl import threadpool_limits

import ecborrow as ecb

ROWS = 20_000


def study(seed):
    rng = np.random.default_rng(seed)
    source = rng.random(ROWS) < 0.5
    treat = source & (rng.random(ROWS) < 0.5)
    x = rng.normal(0.3 * source)
    eta = 0.5 * x + 0.3 * treat
    columns = {"y": eta + rng.normal(size=ROWS), "b": rng.random(ROWS) < expit(eta)}
    site = rng.integers(100, size=ROWS)
    return pd.DataFrame({"R": source, "treat": treat, "x": x, "g": site, **columns})


def ratios(left, **options):
    data, rounds = study(0), []
    formula, options = f"{left} ~ x + C(g)", options | {"treatment": "treat"}
    for _ in range(3):
        result, fit = timed(lambda: ecb.Model(formula, data, **options).fit())
        json = timed(result.to_json)[1]
        result = ecb.Model(formula, data, **options).fit()
        with (
            tempfile.TemporaryDirectory() as folder,
            patch("matplotlib.figure.Figure.savefig"),
        ):
            report = timed(lambda: result.report(Path(folder, "r.html")))[1]  # noqa: B023
        rounds.append((json / fit, report / fit))
    return np.median(rounds, axis=0)


if __name__ == "__main__":
    narrow = {"concept_shift": "R ~ x + C(g)"}
    with threadpool_limits(1):
        lines = [
            ("continuous", *ratios("y", **narrow)),
            ("continuous, validation", *ratios("y", source="R", validation=study(1))),
            ("binary", *ratios("b", family="binomial", **narrow)),
        ]
    print(tabulate(lines, ["outcome", "to_json / fit", "report / fit"], "pipe", ".1f"))
