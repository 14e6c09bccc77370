"""Resamples and shuffles in batches are those fitted one at a time."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import ecborrow as ecb
from ecborrow._core import batch
from ecborrow._core.options import FitOptions
from ecborrow._inference.resampling import bootstrap, randomization
from ecborrow._shared.options import option
from tests.support import fit, simulated

pytestmark = pytest.mark.filterwarnings("ignore::ecborrow.BorrowingWarning")

REPS = 20
SURVIVAL = {"left": "Surv(time, event)", "horizon": 1.0}
SMALL = {"n_trial": 40, "n_external": 50}
REGULAR = [
    {"terms": "x + g", "strata": "g", "cov_type": "HC3"},
    {"family": "binomial", "contrast": "log_odds_ratio", "effect": "by_arm"},
    {"family": "poisson", "augment": "control", "baseline": "unadjusted"},
    {"n_arms": 3, "control": 0, "concept_shift": None, "rule": "paper"},
    {"validation": simulated(1), "concept_shift": "R ~ x + y + offset(x / 9)"},
    {"source": "R"}
    | dict.fromkeys(("covariate_shift", "concept_shift"), ecb.Known(ratio=1)),
    {"n_external": 0},
    {**SURVIVAL, "concept_shift": None},
    {**SURVIVAL, "measure": "hazard"},
    {"family": "poisson", "terms": "x + offset(log(time))", "concept_shift": "R ~ x"}
    | {"covariate_shift": None},
]
# Separation, a level that an arm lacks, and an arm with no events.
IRREGULAR = [
    {**SMALL, "family": "binomial", "terms": "x + age + g"},
    {**SMALL, "terms": "x + I(age > 74)"},
    {**SMALL, "family": "binomial", "left": "I(y * x > 1)", "terms": "1"}
    | {"contrast": "log_ratio"},
]


def fitted(settings):
    options = dict(settings)
    sizes = {n: options.pop(n) for n in (*SMALL, "n_arms") if n in options}
    data = simulated(family=options.get("family", "gaussian"), **sizes)
    rng = np.random.default_rng(0)
    data["time"] = rng.exponential(np.exp(data.x / 3))
    data["event"] = rng.random(len(data)) < 0.7
    return fit(data, **options)


def resample(result, monkeypatch):
    """The draws, failures and statistics, and how many of each went the plain way."""
    alone, statistics = [], []
    for module, name in ((bootstrap, "_resampled"), (randomization, "_shuffled")):
        plain = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=plain: alone.append(1) or f(*a))
    reasons = randomization.failure_reasons
    monkeypatch.setattr(
        randomization, "failure_reasons", lambda r: statistics.extend(r) or reasons(r)
    )
    boot = result.bootstrap(REPS, seed=1)
    arms = result._analysis.sample.treated_arms
    test = result.randomization_test(REPS, arm=arms[-1] if arms[1:] else None, seed=1)
    monkeypatch.undo()
    numbers = [s if isinstance(s, float) else np.nan for s in statistics]
    numbers = np.append(boot.all_draws, numbers)
    return numbers, (boot.notes, test.notes, test.pvalue), len(alone)


@pytest.mark.parametrize("settings", REGULAR + IRREGULAR)
def test_a_batch_gives_the_plain_numbers(settings, monkeypatch):
    result = fitted(settings)
    numbers, words, alone = resample(result, monkeypatch)
    monkeypatch.setattr(batch, "_CELLS", 0)
    expected, expected_words, everyone = resample(result, monkeypatch)
    np.testing.assert_allclose(numbers, expected, rtol=1e-8, atol=1e-10)
    assert words == expected_words
    assert everyone == 2 * REPS
    assert alone < everyone
    assert (alone > 0) == any(settings is listed for listed in IRREGULAR)


def test_the_size_of_a_batch_changes_nothing(monkeypatch):
    result = fitted(IRREGULAR[0])
    expected = resample(result, monkeypatch)[0]
    monkeypatch.setattr(batch, "_MOST", 19)  # which leaves a last batch of one
    np.testing.assert_allclose(resample(result, monkeypatch)[0], expected, rtol=1e-10)


def test_what_a_batch_does_not_know_goes_alone():
    @dataclass(frozen=True)
    class Later(FitOptions):
        novelty: str | None = option(None)

    sample = fitted({})._analysis.sample
    assert batch.batch_size(sample, Later()) > 1
    assert batch.batch_size(sample, Later(novelty="set")) == 1
    assert batch.batch_size(replace(sample, drift=0.1), FitOptions()) == 1


def test_a_large_study_goes_alone():
    sample = fitted({"n_external": 5000})._analysis.sample
    assert batch.batch_size(sample, FitOptions()) == 1
