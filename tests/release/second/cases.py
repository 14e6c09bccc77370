"""The programs frozen from the second release, commit 769a934.

They cover what it added to the first. Only the `glm` learner is here, as the numbers
of the others change with scikit-learn's version.
"""

import inspect
from functools import partial
from math import log
from pathlib import Path

import pandas as pd

import ecborrow as ecb
from tests.release.common import cells

HERE = Path(__file__).parent
SURV = "Surv(time, event)"
WIDE = "cbind(v1, v2, v3)"
RATE = "count ~ x + z + offset(log(years))"
ARMS = {"treatment": "arm", "control": "placebo"}
LONG = {"id": "id", "visit": "week"}
IMPUTE = {"missing": "impute"}
SCORE = {"score": "~ x + z + g + I(x^2)"}
ODDS = {"family": "binomial", "contrast": "log_odds_ratio"}
COUNTS = {"family": "poisson", "contrast": "log_ratio"}
CAP = {"max_inflation": 2}
SEPARATE = {"sources": "separate", "trial": "trial", "concept_shift": "cohort ~ x + z"}


def rows():
    """Simulated, and stored so that no change to numpy's generators can move them."""
    return pd.read_csv(HERE / "rows.csv")


def long_rows():
    """A missed visit is a blank for odd patients, and no row at all for even ones."""
    data = rows().rename(columns={"v1": 4, "v2": 8, "v3": 12})
    kept = ["id", "R", "cohort", "treat", "arm", "site", "x", "z", "g"]
    data = data.melt(kept, [4, 8, 12], "week", "v").astype({"week": int})
    return data[data.v.notna() | (data.id % 2 == 1)]


def plan(outcome="y", **options):
    formula = outcome if "~" in outcome else f"{outcome} ~ x + z"
    defaults = {"treatment": "treat", "concept_shift": "R ~ x + z"}
    return ecb.Plan(formula, **defaults | options)


def fit(outcome="y", **options):
    return plan(outcome, **options).fit(long_rows() if "visit" in options else rows())


def _validated(outcome, **options):
    data = rows()
    chosen = plan(outcome, concept_shift="R ~ x + z + outcome()", **options)
    return chosen.fit(data[::2], data[1::2])


def _pbc():
    return ecb.Plan(
        "Surv(time, death) ~ age + log(bili) + albumin",
        treatment="treat",
        concept_shift="R ~ age + log(bili) + albumin",
        horizon=1826,
    ).fit(ecb.datasets.load_pbc())


def _case(outcome="y", *parts, **options):
    """A fit, and the further parts of it that are frozen."""
    return partial(fit, outcome, **options), parts


DRIFT = ("bias_aware", "tipping_point", "tipping_drift", "sensitivity", "compare")
RESAMPLED = ("bootstrap", "shuffled")
DELTA = ("missing_sensitivity", "tipping_delta")

FITS = {
    "rmst": _case(SURV, *DRIFT, *RESAMPLED, "curves", "subgroups", horizon=10),
    "survival": _case(SURV, *DRIFT, measure="survival", horizon=8),
    "survival_ratio": _case(SURV, measure="survival", horizon=8, contrast="log_ratio"),
    "hazard": _case(SURV, *DRIFT, *RESAMPLED, measure="hazard"),
    "hazard_strata": _case(SURV, measure="hazard", horizon=9, strata="site"),
    "censoring_unrelated": _case(SURV, horizon=10, censoring="~ 1"),
    "censoring_model": _case(SURV, horizon=10, censoring="~ z + g", cov_type="HC3"),
    "rmst_arms": _case(SURV, "default_curves", horizon=10, **ARMS),
    "hazard_arms": _case(SURV, "sensitivity", measure="hazard", **ARMS),
    "rmst_validation": (partial(_validated, SURV, horizon=8), ()),
    "pbc": (_pbc, ("balance",)),
    "rate": _case(RATE, *DRIFT, *RESAMPLED, "subgroups", **COUNTS),
    "rate_arms": _case(RATE, family="poisson", **ARMS),
    "rate_validation": (partial(_validated, RATE, **COUNTS), ()),
    "imputed": _case("y_gaps", *DRIFT, *RESAMPLED, *DELTA, "subgroups", **IMPUTE),
    "imputed_binary": _case("b_gaps", *DELTA, "sensitivity", **IMPUTE, **ODDS),
    "imputed_count": _case("count_gaps", *DELTA, "sensitivity", **IMPUTE, **COUNTS),
    "imputed_arms": _case("y_gaps", *DELTA, **IMPUTE, **ARMS),
    "imputed_covariates": _case("y_gaps ~ x + gappy + g_gaps", "balance", **IMPUTE),
    "wide": _case(WIDE, *DRIFT, *RESAMPLED, *DELTA, "by_visit"),
    "wide_at": _case(WIDE, at="v2", strata="site"),
    "wide_arms": _case(WIDE, "by_visit", **ARMS),
    "long": _case("v", *RESAMPLED, *DELTA, "by_visit", "subgroups", **LONG),
    "long_at": _case("I(v - x)", "sensitivity", at=8, **LONG),
    "long_subset": _case("v", subset="week != 8", external_subset="z > -1", **LONG),
    "subset": _case(id="id", subset='g != "c"'),
    "subsets_by_source": _case(
        "y", "balance", id="id", trial_subset="gappy > -1", external_subset="x < 1.5"
    ),
    "cap": _case("y", *DRIFT, "subgroups", **CAP),
    "cap_larger": _case(max_inflation=1.5, alternative="larger", alpha=0.025, null=0.1),
    "cap_smaller": _case("b", alternative="smaller", null=1.2, **CAP, **ODDS),
    "cap_arms": _case(baseline="unadjusted", **CAP, **ARMS),
    "cap_hazard": _case(SURV, measure="hazard", **CAP),
    "hypothesis": _case("y", *DRIFT, "shuffled", alpha=0.1, alternative="larger"),
    "augment_control": _case("y", *DRIFT, *RESAMPLED, augment="control"),
    "augment_control_binary": _case("b", augment="control", **CAP, **ODDS),
    "augment_control_rmst": _case(SURV, augment="control", horizon=10),
    "separate": _case("y", *DRIFT, *RESAMPLED, "balance", "subgroups", **SEPARATE),
    "separate_cap": _case("y", *DRIFT, **SEPARATE, **CAP),
    "separate_binary": _case("b", "sensitivity", effect="by_arm", **SEPARATE, **ODDS),
    "separate_arms": _case(augment="control", **SEPARATE, **ARMS),
    "separate_rmst": _case(SURV, "curves", horizon=10, **SEPARATE),
    "separate_visits": _case(WIDE, "by_visit", **SEPARATE),
    "pooled_labels": _case(**SEPARATE | {"sources": "pooled"}),
    "score": _case(
        "y ~ 1", "score", "bootstrap", source="R", concept_shift=None, **SCORE
    ),
    "score_borrowing": _case(
        "y ~ x", "score", *DRIFT, "shuffled", "subgroups", **SCORE
    ),
    "score_binary": _case("b ~ z", "score", **SCORE, **ODDS),
    "score_rmst": _case(f"{SURV} ~ z", "score", horizon=10, **SCORE),
    "score_visits": _case(f"{WIDE} ~ z", "score", "by_visit", **SCORE),
    "score_separate": _case("y ~ z", "score", **SCORE, **SEPARATE),
    "subgroups_arms": _case("y ~ x + g", "two_subgroups", **ARMS),
}


def _shuffled(result, **arm):
    test = result.randomization_test(19, seed=1, **arm)
    return pd.Series({"pvalue": test.pvalue, "statistic": test.statistic})


PARTS = {
    "estimates": lambda r: r.estimates,
    "pvalues": lambda r: r.pvalues,
    "covariance": lambda r: r.cov_params(),
    "shrinkage": lambda r: r.shrinkage,
    "sources": lambda r: r.sources,
    "borrowed": lambda r: r.borrowed,
    "weights": lambda r: r.weights.iloc[::97],
    "one_sided": lambda r: r.confint(0.1, alternative="larger"),
    "worst_case": lambda r: r.worst_case(),
    "nobs": lambda r: r.nobs,
    "test": lambda r, **arm: r.test(0.1, "smaller", **arm).pvalue,
}
ALWAYS = tuple(PARTS)
PARTS |= {
    "bias_aware": lambda r: r.confint(max_bias=0.1),
    "tipping_point": lambda r: _near_ends(r).map(r.tipping_point),
    "tipping_drift": lambda r: _near_ends(r).map(r.tipping_drift),
    "sensitivity": lambda r, **arm: r.sensitivity([-0.2, 0.3], **arm),
    "compare": lambda r, **arm: r.compare(**arm),
    "balance": lambda r: r.balance(),
    "bootstrap": lambda r: r.bootstrap(19, seed=1).all_bse,
    "shuffled": _shuffled,
    "curves": lambda r: r.survival_curves([3, 7]),
    "default_curves": lambda r: r.survival_curves().xs("shrinkage", level="estimator"),
    "by_visit": lambda r: r.by_visit(),
    "missing_sensitivity": lambda r, **arm: r.missing_sensitivity([-1, 0.5], **arm),
    "tipping_delta": lambda r, **arm: r.tipping_delta(**arm),
    "score": lambda r: r.score,
    "subgroups": lambda r, **arm: r.subgroups("site", **arm),
    "two_subgroups": lambda r, **arm: r.subgroups(["g", "g_gaps"], alpha=0.1, **arm),
}


def _near_ends(result):
    """Nulls just outside the interval, as most others tip at 0 or never."""
    steps = pd.Series({"below": -2.1, "above": 2.1})
    return (result.params["effect"] + steps * result.bse["effect"]).round(3)


def fit_numbers(name):
    fitted, further = FITS[name]
    result = fitted()
    arm = {"arm": "high"} if "effect[high]" in result.params else {}
    found = {}
    for part in (*ALWAYS, *further):
        takes_arm = "arm" in inspect.signature(PARTS[part]).parameters
        value = PARTS[part](result, **(arm if takes_arm else {}))
        is_table = isinstance(value, pd.Series | pd.DataFrame)
        found[part] = cells(value) if is_table else value
    return found


def table_numbers():
    fits = {
        "capped": fit(**CAP),
        "binary": fit("b", **ODDS),
        "arms": fit(SURV, measure="hazard", **ARMS),
    }
    return {
        "plain": cells(ecb.table(fits)),
        "holm": cells(ecb.table(fits, "holm")),
        "bonferroni": cells(ecb.table(fits, "bonferroni", estimator="trial_only")),
    }


def _hybrid(outcome="y", design=None, **options):
    def build():
        scenario = ecb.scenarios.hybrid(n_trial=150, n_external=200, **design or {})
        return scenario, plan(f"{outcome} ~ x", **{"concept_shift": "R ~ x"} | options)

    return build


def _paper():
    scenario = ecb.scenarios.paper(n_trial=200, n_external=300, effect=0.5, drift=0.1)
    return scenario, plan("y ~ x + exp(x)", concept_shift="R ~ x + I(x^2)", **CAP)


def _registry(outcome, design, **options):
    def build():
        data = (long_rows() if "visit" in options else rows()).query("R == 0")
        chosen = plan(outcome, **options)
        return ecb.scenarios.from_registry(data, chosen, n_trial=150, **design), chosen

    return build


TIMES = {"family": "survival", "hazard_ratio": 0.5, "drift": 0.1}
EXPOSED = {"family": "poisson", "exposure": 1.5, "dispersion": 0.3}

DESIGNS = {
    "hybrid_cap": _hybrid(design={"effect": 0.5}, alternative="larger", **CAP),
    "hybrid_binary": _hybrid(
        design={"family": "binomial", "effect": 0.25}, augment="control", **ODDS
    ),
    "hybrid_rmst": _hybrid(SURV, TIMES, horizon=15),
    "hybrid_survival": _hybrid(
        SURV, TIMES | {"shape": 1.4}, measure="survival", horizon=9
    ),
    "hybrid_hazard": _hybrid(SURV, TIMES | {"external_dropout": 0.3}, measure="hazard"),
    "hybrid_rate": lambda: (
        ecb.scenarios.hybrid(n_trial=150, n_external=200, **EXPOSED),
        plan("y ~ x + offset(log(exposure))", concept_shift="R ~ x", **COUNTS),
    ),
    "hybrid_imputed": _hybrid(design={"visits": 1, "dropout": 0.25}, **IMPUTE),
    "hybrid_visits": _hybrid(
        "cbind(y1, y2, y3)",
        {"visits": 3, "correlation": 0.5, "dropout_slope": (1, 0.5)},
    ),
    "hybrid_separate": _hybrid(design={"drift": [0, 0.3]}, sources="separate", trial=1),
    "hybrid_score": _hybrid(score="~ x + I(x^2)"),
    "paper": _paper,
    "registry": _registry("y", {"effect": 0.6, "eligible": "x < 1.5"}, strata="site"),
    "registry_terms": _registry(
        "y",
        {"terms": "~ x + z + g", "n_external": 150, "allocation": 2 / 3, "drift": 0.2},
    ),
    "registry_binary": _registry("b", {"effect": 1.0, "drift": 0.1}, **ODDS),
    "registry_rate": _registry(RATE, {"effect": -0.3, "follow_up": 1}, **COUNTS),
    "registry_imputed": _registry("y_gaps", {"effect": 0.4, "dropout": 0.2}, **IMPUTE),
    "registry_rmst": _registry(SURV, {"effect": 1.0, "drift": 0.1}, horizon=10),
    "registry_hazard": _registry(
        SURV,
        {"effect": log(0.5), "accrual": 6, "follow_up": 8, "dropout": 0.1},
        measure="hazard",
    ),
    "registry_wide": _registry(WIDE, {"effect": 0.6}),
    "registry_long": _registry("v", {"effect": 0.6, "dropout": 0.3}, **LONG),
    "registry_separate": _registry("y", {"effect": 0.5}, **SEPARATE),
}


def simulation_numbers(name):
    run = ecb.simulate(*DESIGNS[name](), reps=6, seed=1)
    return {
        "summary": cells(run.summary()),
        "drift_z": cells(run.drift_z),
        "weights": cells(run.weights),
    }


def comparator_numbers():
    run = ecb.simulate(*DESIGNS["hybrid_binary"](), reps=4, seed=2, comparators=True)
    return {"summary": cells(run.summary())}


def grid_numbers(name, method):
    grid = ecb.operating_characteristics(
        *DESIGNS[name](), drifts=[0.3], reps=4, seed=3, method=method
    )
    return {"grid": cells(grid)}


def size_numbers(name, method):
    size = ecb.sample_size(
        *DESIGNS[name](),
        drifts=[0.3],
        power=0.9,
        size_range=(80, 220),
        reps=4,
        seed=4,
        method=method,
    )
    parts = ("curve", "type1", "power_by_drift")
    return {"size": cells(size)} | {part: cells(getattr(size, part)) for part in parts}


PLANNED = (
    "hybrid_cap",
    "paper",
    "registry",
    "registry_binary",
    "registry_hazard",
    "registry_wide",
)
# These are slow, and a grid or a size of the same design is frozen by the same method.
SPARED = (
    ("size", "registry_wide", "approximate"),
    ("grid", "registry_hazard", "approximate"),
    ("grid", "registry_binary", "approximate"),
)

NUMBERS = {
    **{name: partial(fit_numbers, name) for name in FITS},
    "table": table_numbers,
    **{f"simulate_{name}": partial(simulation_numbers, name) for name in DESIGNS},
    "simulate_comparators": comparator_numbers,
    **{
        f"{kind}_{name}_by_{method}": partial(numbers, name, method)
        for kind, numbers in {"grid": grid_numbers, "size": size_numbers}.items()
        for name in PLANNED
        for method in ("simulation", "approximate")
        if (kind, name, method) not in SPARED
    },
}


def _stored(name, data):
    return ecb.Plan.load(HERE / name).fit(data())


RESULTS = {
    "survival_result.json": partial(_stored, "survival_plan.toml", rows),
    "visits_result.json": partial(_stored, "visits_plan.toml", long_rows),
    "sources_result.json": partial(_stored, "sources_plan.toml", rows),
}
SAVED_PLANS = ["survival_plan.toml", "visits_plan.toml", "sources_plan.toml"]
