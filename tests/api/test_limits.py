"""What is too large, absent or unsupported gets one of the package's own errors."""

import inspect
import json
import warnings

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from tests.support import assert_same, fit, model, simulated

PLAN = ecb.Plan("y ~ x", treatment="treat", source="R")


def test_a_plain_trial_with_a_blank_covariate(data):
    trial = data[data.R == 1].assign(x=lambda d: d.x.mask(d.index == 3))
    plan = ecb.Plan("y ~ x", treatment="treat", source=False, missing="impute")
    assert_same(plan.fit(trial), plan.fit(trial.fillna({"x": trial.x.mean()})))


ENDPOINTS = [
    {"outcome": "y ~ x + g"},
    {"outcome": "y - x ~ x"},
    {"outcome": "event ~ x", "family": "binomial"},
    {"outcome": "count ~ x + offset(log(time))", "family": "poisson"},
    {"outcome": "cbind(early, y) ~ x"},
    {"outcome": "Surv(time, event) ~ x", "horizon": 0.5},
    {"outcome": "Surv(time, event) ~ x", "measure": "hazard"},
]
OPTIONS = {
    "source": [False],
    "missing": ["impute", "drop"],
    "covariate_shift": ["R ~ g", ecb.Known(ratio=1)],
    "concept_shift": ["R ~ x", ecb.Known(ratio="time")],
    "strata": ["g"],
    "sources": ["separate"],
    "score": ["~ x + age"],
    "subset": ["age > 25"],
    "baseline": ["unadjusted"],
    "effect": ["by_arm"],
    "contrast": ["log_ratio", "log_odds_ratio"],
    "max_inflation": [1, 2],
    "augment": ["control"],
    "interval": ["score"],
}


def random_case(seed):
    rng = np.random.default_rng(seed)
    data = simulated(seed, 60, 60, n_arms=rng.integers(2, 4))
    data["time"], data["early"] = rng.exponential(size=120), rng.normal(size=120)
    data["event"], data["count"] = rng.integers(2, size=120), rng.poisson(2, 120)
    options = {"treatment": "treat", "source": "R", "control": 0}
    options |= ENDPOINTS[seed % len(ENDPOINTS)]
    for name, values in OPTIONS.items():
        if rng.random() < (0.7 if name == "missing" else 0.2):
            options[name] = values[rng.integers(len(values))]
    if "missing" in options:
        for name in rng.choice(["x", "g", "y", "age", "early", "event"], 2):
            data[name] = data[name].mask(rng.random(120) < 0.05)
    return options, data[data.R == 1] if options["source"] is False else data


def test_only_the_packages_errors_escape_any_combination_of_options():
    fitted = 0
    for seed in range(42):
        options, data = random_case(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ecb.BorrowingWarning)
            try:
                result = ecb.Plan(**options).fit(data)
            except ecb.EcborrowError:
                continue
            fitted += bool(str(result.summary()))
    assert fitted > 15


def test_a_result_can_be_inspected(data):
    alone = ecb.Model("y ~ x", data[data.R == 1], treatment="treat", source=False)
    for result in (fit(data), alone.fit()):
        assert not hasattr(result, "score")
        assert "params" in dict(inspect.getmembers(result))
        with pytest.raises(ecb.EcborrowError, match="no score"):
            result.score  # noqa: B018


@pytest.mark.parametrize("suffix", ["rtf", "DOC", "md", "tex", "txt", "csv", "png"])
def test_a_report_is_only_html(data, tmp_path, suffix):
    with pytest.raises(ecb.EcborrowError, match=r"End its name in \.html"):
        fit(data).report(tmp_path / f"report.{suffix}")
    assert not list(tmp_path.iterdir())


def test_a_study_that_is_too_large():
    row = np.arange(205_000)
    data = pd.DataFrame({"R": row < 5000, "y": np.sin(row), "g": row % 1900})
    data["treat"] = data.R * (row % 2)
    options = {"treatment": "treat", "control": 0}
    with pytest.raises(ecb.FormulaError, match=r"205,000 rows.*375,000,000"):
        ecb.Model("y ~ C(g)", data, source="R", **options)
    some = data[:50_000].assign(site=lambda d: ~d.R * (1 + d.index % 5000))
    with pytest.raises(ecb.DataError, match=r"5,000 separate.*200,000,000"):
        ecb.Model("y ~ 1", some, source="site", trial=0, sources="separate", **options)
    with pytest.raises(ecb.DataError, match=r"3,000 arms.*80,000,000"):
        ecb.Model(
            "y ~ 1", some.assign(treat=some.index % 3000), source=False, **options
        )


def test_a_simulation_that_is_too_large(data):
    hybrid, result = ecb.scenarios.hybrid, fit(data)
    for run in (
        lambda: ecb.simulate(hybrid(n_trial=10**9), PLAN, reps=2),
        lambda: hybrid(n_external=10**9).draw(np.random.default_rng(0)),
        lambda: ecb.simulate(hybrid(), PLAN, reps=10**9),
        lambda: ecb.sample_size(hybrid(), PLAN, drifts=0, reps=10**9),
        lambda: result.bootstrap(reps=10**9),
        lambda: result.randomization_test(reps=10**9),
    ):
        with pytest.raises(ecb.EcborrowError, match="limit of 200,000,000"):
            run()


def test_a_stack_and_a_shuffling_splitter(data):
    sklearn = pytest.importorskip("sklearn")
    from sklearn.ensemble import StackingClassifier, StackingRegressor
    from sklearn.linear_model import LogisticRegression, Ridge
    from sklearn.model_selection import KFold

    def fit_with(seed):
        folds = KFold(2, shuffle=True, random_state=seed)
        learner = StackingRegressor([("ridge", Ridge())], cv=folds)
        result = fit(data, "x", score="~ x + age", learner=learner)
        assert folds.random_state == seed
        return result

    result = fit_with(None)
    assert result.weights["score"].equals(fit_with(0).weights["score"])
    versions = json.loads(result.to_json())["versions"]
    assert versions["scikit-learn"] == sklearn.__version__
    stack = StackingClassifier([("logistic", LogisticRegression())])
    with pytest.raises(ecb.EcborrowError, match="is a classifier"):
        model(data, score="~ x", learner=stack)
