"""How often the checks on patients, design and the left side fire on sound trials.

Run as `python benchmarks/false_alarms.py [replicates]`. Each source numbers its
patients from 1, so that their IDs collide, and some columns are in no model.
"""

import sys
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from tabulate import tabulate

import ecborrow as ecb

CODES = ("controls_copied", "same_patients", "ratios_differ", "arms_differ")
LEFT_CODES = (
    *("composite_with_gaps", "baseline_assumed", "derived_rows"),
    *("censoring_as_event", "last_visits_removed", "offset_not_logged"),
)
IMPUTE = {"missing": "impute"}
LONG = {"id": "number", "visit": "week", "subset": 'ANL01FL == "Y"'}
# Sound analyses that come close to what the left side's checks look for.
ANALYSES = {
    "gappy - base ~ base": IMPUTE,
    "I(gappy / base < 0.9) ~ base": IMPUTE,
    "gappy + other ~ x": IMPUTE,
    "I(response == 1) ~ x": IMPUTE,
    'ifelse(DTHFL == "Y", 0, score) ~ x': IMPUTE,
    "ifelse(died, base, score) ~ base": IMPUTE | {"outcomes": ["died", "score"]},
    "AVAL - base ~ base": LONG,
    "Surv(time, CNSR == 0) ~ x": {"measure": "hazard"},
    "count ~ x + offset(log(time))": {"family": "poisson"},
}


class Design(NamedTuple):
    """`block` has each arm in its ratio; without `blocked` it only sets the chances."""

    n_trial: int
    n_external: int
    terms: str
    binary: bool = False
    block: tuple[int, ...] = (0, 1)
    n_sites: int = 0
    blocked: bool = False
    by_outcome: bool = False


DESIGNS = {
    "40, continuous": Design(40, 60, "x"),
    "40, binary, no covariate": Design(40, 20, "1", True),
    "60, binary, rare flag, 3:1": Design(60, 30, "sex + rare", True, (0, 1, 1, 1)),
    "120, binary, discrete": Design(120, 60, "sex + C(stage) + age", True),
    "120, sorted by outcome": Design(120, 120, "sex", True, by_outcome=True),
    "120, blocks in 4 sites": Design(120, 200, "x + sex", False, (0, 0, 1, 1), 4, True),
    "120, blocks in 30 sites, 2:1": Design(120, 200, "x", False, (0, 1, 1), 30, True),
    "120, 12 sites unblocked, 3:1": Design(120, 200, "x", False, (0, 1, 1, 1), 12),
    "300, three arms, blocks": Design(
        300, 500, "age + C(stage) + C(site)", True, (0, 1, 2), 6, True
    ),
    "3,000, discrete": Design(3000, 1500, "age + sex + C(stage) + rare", True),
}


def draw(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    n = design.n_trial + design.n_external
    trial = np.arange(n) < design.n_trial
    site = rng.integers(design.n_sites or 1, size=n)
    arm = rng.choice(design.block, n)
    for one in range(design.n_sites if design.blocked else 0):
        rows = np.flatnonzero(trial & (site == one))
        blocks = np.tile(design.block, (len(rows) // len(design.block) + 1, 1))
        arm[rows] = rng.permuted(blocks, axis=1).ravel()[: len(rows)]
    x, sex = rng.normal(0.3 * trial), rng.binomial(1, 0.4 + 0.1 * trial)
    mean = 0.5 * x + 0.3 * sex + 0.4 * (arm * trial > 0) - 1
    y = rng.binomial(1, expit(mean)) if design.binary else rng.normal(mean)
    data = pd.DataFrame(
        {
            "R": trial.astype(int),
            "treat": arm * trial,
            "site": site,
            "x": x.round(1),
            "sex": sex,
            "rare": rng.binomial(1, 0.05, n),
            "stage": rng.integers(3, size=n),
            "age": rng.normal(60 - 3 * trial, 8).round(),
            "y": y,
        }
    )
    if design.by_outcome:
        data = data.sort_values(["y", "sex"])
    return data.assign(number=data.groupby("R").cumcount() + 1)


def alarms(design: Design, data: pd.DataFrame) -> set[str]:
    try:
        model = ecb.Model(
            f"y ~ {design.terms}",
            data,
            treatment="treat",
            control=0,
            source="R",
            id="number",
            family="binomial" if design.binary else "gaussian",
            strata="site" if design.n_sites else None,
        )
    except ecb.DataError as error:
        return {"same_patients" if "beyond chance" in str(error) else "refused"}
    return {caution.code for caution in model._study.cautions}


def with_follow_up(data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Three in twenty leave at random, and one in ten dies."""
    n, base = len(data), 50 + 5 * data.x
    y, died, left = base + 5 * data.y, rng.random(n) < 0.1, rng.random(n) < 0.15
    time = rng.exponential(size=n)
    return data.assign(
        base=base + rng.normal(size=n),
        gappy=y.mask(left),
        other=rng.normal(size=n),
        response=(1.0 * (data.y > -1.5)).mask(left),
        died=1 * died,
        DTHFL=np.where(died, "Y", "N"),
        score=y.mask(died),
        time=time,
        CNSR=rng.choice(3, n, p=[0.6, 0.3, 0.1]),
        count=rng.poisson(2 * time),
        DTYPE="",
    )


def as_long(data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Those who left have no last row, and a few rows are not for analysis."""
    first = data.assign(week=4, AVAL=data.base + data.other)
    rows = pd.concat(
        [first, data.assign(week=12, AVAL=data.gappy).dropna(subset="AVAL")]
    )
    return rows.assign(ANL01FL=np.where(rng.random(len(rows)) < 0.05, "", "Y"))


def left_side_alarms(formula: str, rng: np.random.Generator) -> set[str]:
    options = ANALYSES[formula]
    data = with_follow_up(draw(DESIGNS["40, continuous"], rng), rng)
    data = as_long(data, rng) if "visit" in options else data
    try:
        model = ecb.Model(formula, data, treatment="treat", source="R", **options)
    except ecb.DataError:
        return {"refused"}
    return {caution.code for caution in model._study.cautions}


def main(replicates: int = 1000) -> None:
    warnings.simplefilter("ignore", ecb.BorrowingWarning)
    rng, table = np.random.default_rng(1), []
    for name, design in DESIGNS.items():
        counts = Counter(
            code
            for _ in range(replicates)
            for code in alarms(design, draw(design, rng))
        )
        table.append([name, *(counts[code] for code in (*CODES, "refused"))])
    print(f"Of {replicates:,} trials of each design:\n")
    print(tabulate(table, ["trial", *CODES, "refused otherwise"], "pipe"))
    table = []
    for formula in ANALYSES:
        counts = Counter(
            code for _ in range(replicates) for code in left_side_alarms(formula, rng)
        )
        table.append([formula, *(counts[code] for code in (*LEFT_CODES, "refused"))])
    print(f"\nOf {replicates:,} trials of 40 patients for each analysis:\n")
    print(tabulate(table, ["analysis", *LEFT_CODES, "refused"], "pipe"))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
