"""The programs frozen from the first release, commit fa23820.

One correction stands: where V is under 0.01 of the baseline's variance and both shifts
are fitted on the primary data, the release's weight was noise. Those values come from
the release with that threshold added.
"""

from functools import partial
from pathlib import Path

import pandas as pd

import ecborrow as ecb
from tests.release.common import cells

HERE = Path(__file__).parent
TERMS = "age + educ + black + hisp + married + nodegree"
BORROWS = {"covariate_shift": "R ~ x + z", "concept_shift": "R ~ x + z"}
FIT_OPTIONS = ("baseline", "rule", "effect", "contrast", "cov_type")


def rows():
    """Stored, so that no change to numpy's generators can move them."""
    return pd.read_csv(HERE / "rows.csv")


def two_arms():
    return rows().query("treat < 2")


def _fit(outcome, data, **options):
    of_fit = {name: options.pop(name) for name in FIT_OPTIONS if name in options}
    return ecb.Model(outcome, data, **{"treatment": "treat", **options}).fit(**of_fit)


def _small(left="y", **options):
    return _fit(f"{left} ~ x + z", two_arms(), **BORROWS | options)


def _split(left="y", **options):
    data = two_arms()
    return _fit(
        f"{left} ~ x + z", data[::2], validation=data[1::2][40:], source="R", **options
    )


def _lalonde(**options):
    return _fit(f"re_dif ~ {TERMS}", ecb.datasets.load_lalonde(), **options)


FITS = {
    "lalonde": lambda: _lalonde(concept_shift=f"R ~ {TERMS}"),
    "lalonde_default_shifts": lambda: _lalonde(source="R"),
    "plain": _small,
    "unadjusted_baseline": lambda: _small(baseline="unadjusted", cov_type="HC3"),
    "paper_rule": lambda: _small(rule="paper", cov_type="HC0"),
    "by_arm": lambda: _small(effect="by_arm"),
    "odds_ratio": lambda: _small("b", family="binomial", contrast="log_odds_ratio"),
    "risk_ratio_by_arm": lambda: _small(
        "I(y > 0)", family="binomial", contrast="log_ratio", effect="by_arm"
    ),
    "poisson": lambda: _small("count", family="poisson", contrast="log_ratio"),
    "validation": _split,
    "validation_binary": lambda: _split("b", family="binomial"),
    "not_recalibrated": lambda: _split(recalibrate=False, rule="paper"),
    "known_ratios": lambda: _small(
        source="R",
        covariate_shift=ecb.Known(ratio="ratio"),
        concept_shift=ecb.Known(ratio=1),
    ),
    "known_probabilities": lambda: _small(
        "b",
        family="binomial",
        source="R",
        covariate_shift=ecb.Known(probability=lambda d: 1 / (1 + d.ratio)),
        concept_shift=ecb.Known(probability=0.3),
    ),
    "shift_offset": lambda: _small(concept_shift="R ~ x + z + offset(0.1 * y)"),
    "outcome_transformed_in_shift": lambda: _split(
        "y - z", concept_shift="R ~ x + z + I(y^2)"
    ),
    "strata": lambda: _small(strata="site"),
    "two_strata": lambda: _small(strata=["site", "g"], baseline="unadjusted"),
    "three_arms_by_label": lambda: _fit(
        "y ~ x + g",
        rows(),
        treatment="arm",
        control="placebo",
        trial="trial",
        concept_shift="cohort ~ x + g",
    ),
    "rich_formulas": lambda: _fit(
        "log(count + 1) ~ ns(x, 3) + C(site) + g:z",
        two_arms(),
        covariate_shift="R ~ poly(x, 2) + scale(z) + g",
        concept_shift="R ~ bs(x, df = 4) + I(z > 0) + g",
    ),
    "dropped_rows": lambda: _fit(
        "y ~ x + gappy", two_arms(), concept_shift="R ~ x + gappy", missing="drop"
    ),
    "level_outside_trial": lambda: _fit(
        "y ~ x + stage", two_arms(), concept_shift="R ~ x + stage"
    ),
    "short_floats": lambda: _fit(
        "y ~ I(z >= 0.3) + I(x / 3)",
        two_arms().astype({"x": "float32", "z": "float32"}),
        concept_shift="R ~ x",
    ),
    "trial_alone": lambda: _fit("y ~ x", two_arms().query("R == 1"), source=False),
}


def fit_numbers(name):
    result = FITS[name]()
    arm = {"arm": "high"} if "effect[high]" in result.params else {}
    tables = {
        "estimates": result.estimates,
        "pvalues": result.pvalues,
        "covariance": result.cov_params(),
        "shrinkage": result.shrinkage,
        "borrowed": result.borrowed,
        "weights": result.weights.iloc[::97],
        "one_sided": result.confint(0.1, alternative="larger"),
        "bias_aware": result.confint(max_bias=0.1),
        "worst_case": result.worst_case(),
        "compare": result.compare(**arm),
        "sensitivity": result.sensitivity([-0.2, 0.3], **arm),
        "bootstrap": result.bootstrap(19, seed=1).all_bse,
    }
    if name != "trial_alone":
        tables["balance"] = result.balance()
    single = {
        "nobs": result.nobs,
        "test": result.test(0.1, "smaller", **arm).pvalue,
        "tipping_point": result.tipping_point(0.1, estimand="control"),
    }
    shuffled = result.randomization_test(19, seed=1, **arm)
    single |= {"shuffled": shuffled.pvalue, "statistic": shuffled.statistic}
    return {name: cells(table) for name, table in tables.items()} | single


def simulation_numbers():
    plan = ecb.Plan("y ~ x", treatment="treat", concept_shift="R ~ x")
    hybrid, paper = ecb.scenarios.hybrid, ecb.scenarios.paper
    sides = {"alpha": 0.1, "null": 0.1, "alternative": "larger"}
    binary = ecb.Plan(**plan.options | {"family": "binomial", "contrast": "log_ratio"})
    runs = {
        "hybrid": ecb.simulate(hybrid(drift=0.2), plan, reps=60, seed=1, **sides),
        "binary": ecb.simulate(hybrid(family="binomial"), binary, reps=20, seed=2),
        "paper": ecb.simulate(paper(n_trial=300, validation=1), plan, reps=9, seed=3),
    }
    tables = {name: run.summary() for name, run in runs.items()}
    tables["grid"] = ecb.operating_characteristics(
        hybrid(), plan, drifts=[0.3], reps=20, seed=4
    )
    tables["size"] = ecb.sample_size(
        hybrid(effect=0.6), plan, drifts=[0.2], reps=20, seed=5, size_range=(50, 200)
    )
    return {name: cells(table) for name, table in tables.items()}


NUMBERS = {name: partial(fit_numbers, name) for name in FITS}
NUMBERS["simulation"] = simulation_numbers
RESULTS = {"result.json": lambda: ecb.Plan.load(HERE / "full_plan.toml").fit(rows())}
SAVED_PLANS = ["full_plan.toml"]
