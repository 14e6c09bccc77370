"""The paper's two synthetic experiments."""

import pandas as pd

import ecborrow as ecb

RIGHT = {
    "outcome": "y ~ x + exp(x)",
    "treatment": "treat",
    "covariate_shift": "R ~ x + I(x^2)",
    "concept_shift": "R ~ x + I(x^2) + exp(x) + y",
}
LITERAL = {"rule": "paper", "cov_type": "HC0", "recalibrate": False}
KNOWN = {
    "source": "R",
    "covariate_shift": ecb.Known(probability="k"),
    "concept_shift": ecb.Known(probability="rho"),
}
WRONG_OUTCOME = {"outcome": "y ~ x"}
WRONG_SHIFTS = {"covariate_shift": "R ~ x", "concept_shift": "R ~ x"}
MODELS = {
    "none": {},
    "outcome": WRONG_OUTCOME,
    "shifts": WRONG_SHIFTS,
    "all": WRONG_OUTCOME | WRONG_SHIFTS,
}
ESTIMANDS = ["treated", "control", "effect"]
METHODS = ["trial_only", "augmented", "shrinkage", "literal"]


def both_guards(run, scenario, options):
    """The defaults' estimators, and as `literal` the paper's own shrinkage."""
    default, literal = (
        run(scenario, ecb.Plan(**options | changes)) for changes in ({}, LITERAL)
    )

    def joined(ours, theirs):
        renamed = theirs.loc[["shrinkage"]].rename({"shrinkage": "literal"})
        return pd.concat([ours, renamed])

    summary = joined(default.summary(), literal.summary())
    errors = joined(default.draws.T, literal.draws.T).sub(summary["truth"], axis=0)
    return summary, errors


def validation(run):
    """Experiment 1: the summary for each size of validation sample."""
    settings = {
        f"{size:g}": (ecb.scenarios.paper(validation=size), RIGHT)
        for size in (0, 0.5, 1, 2, 4)
    }
    settings["known"] = ecb.scenarios.paper(known_shifts=True), RIGHT | KNOWN
    found = {name: both_guards(run, *given)[0] for name, given in settings.items()}
    return pd.concat(found, names=["validation"])


def validation_table(summary):
    def row(estimator, size):
        own = summary.xs((size, estimator))
        return {
            "estimator": estimator,
            "validation": size if estimator in METHODS[1:] else "any",
            **own["sd"],
            "coverage of effect": own.at["effect", "coverage"],
        }

    summary = summary.sort_index(level=[0, 1], sort_remaining=False)
    sizes = summary.index.unique("validation")
    rows = [row(name, "0") for name in ("unadjusted", "trial_only")]
    return pd.DataFrame(rows + [row(m, size) for m in METHODS[1:] for size in sizes])


def robustness(run):
    """Experiment 2: the summary and every error, for each set of wrong models."""
    return {
        name: both_guards(run, ecb.scenarios.paper(), RIGHT | wrong)
        for name, wrong in MODELS.items()
    }


def robustness_table(found):
    rows = [
        {
            "wrong models": name,
            "estimator": method,
            **{f"bias of {e}": summary.at[(method, e), "bias"] for e in ESTIMANDS},
            "coverage of effect": summary.at[(method, "effect"), "coverage"],
        }
        for name, (summary, _) in found.items()
        for method in METHODS
    ]
    return pd.DataFrame(rows)
