"""The paper's Table 1, against the spread over random splits of the LaLonde data."""

from functools import partial

import pandas as pd
from paper_experiments import ESTIMANDS, LITERAL

import ecborrow as ecb

OPTIONS = {
    "outcome": "re_dif ~ age + educ + black + hisp + married + nodegree",
    "treatment": "treat",
    "source": "R",
    "baseline": "unadjusted",
}
# Table 1 of Shan, Tu, Wang, Ying and Zhao, by (validation sample, estimator): the
# estimate and standard error of treated, control and effect.
PUBLISHED = {
    ("no", "unadjusted"): [(2.418, 0.551), (1.567, 0.436), (0.851, 0.702)],
    ("no", "augmented"): [(2.399, 0.568), (1.686, 0.429), (0.713, 0.711)],
    ("no", "shrinkage"): [(2.444, 0.543), (1.787, 0.427), (0.907, 0.701)],
    ("yes", "augmented"): [(2.416, 0.546), (1.647, 0.355), (0.769, 0.649)],
    ("yes", "shrinkage"): [(2.411, 0.542), (1.653, 0.355), (0.759, 0.648)],
}


def halves(data, validation, rng):
    order = rng.permutation(len(data))
    first, second = data.take(order[::2]), data.take(order[1::2])
    return (first, second) if validation == "yes" else first


def splits(run):
    """The quantiles over splits of each published number, under both guards."""
    data, rows = ecb.datasets.load_lalonde(), []
    for validation in ("no", "yes"):
        scenario = ecb.Scenario(partial(halves, data, validation), {})
        for method, changes in (("literal", LITERAL), ("default", {})):
            found = run(scenario, ecb.Plan(**OPTIONS | changes), times=0.5)
            rows += [
                {"validation": validation, "method": method, **row}
                for row in _spread(found, validation)
            ]
    return pd.DataFrame(rows)


def _spread(found, validation):
    for (own, estimator), published in PUBLISHED.items():
        if own != validation:
            continue
        for estimand, pair in zip(ESTIMANDS, published, strict=True):
            tables = {"estimate": found.draws, "std_err": found.std_errs}
            for (quantity, table), value in zip(tables.items(), pair, strict=True):
                low, median, high = table[estimator, estimand].quantile(
                    [0.025, 0.5, 0.975]
                )
                yield {
                    "estimator": estimator,
                    "estimand": estimand,
                    "quantity": quantity,
                    "published": value,
                    "low": low,
                    "median": median,
                    "high": high,
                }


def table(spread):
    """The effect's rows: the paper's number, then ours as median (95% range)."""
    rows = {}
    for row in spread[spread["estimand"] == "effect"].itertuples():
        key = {
            name: getattr(row, name) for name in ("quantity", "validation", "estimator")
        }
        cells = rows.setdefault(tuple(key.values()), key | {"paper": row.published})
        cells[row.method] = f"{row.median:.3f} ({row.low:.3f}, {row.high:.3f})"
    return pd.DataFrame(rows.values()).sort_values("quantity", kind="stable")
