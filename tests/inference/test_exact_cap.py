"""`randomization_test(capped=True)`, against every assignment of a tiny trial."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._core.estimands import EFFECT
from ecborrow._inference.resampling.randomization import Shuffles, exact_cap
from tests.support import fit, simulated, summary_text

pytestmark = pytest.mark.filterwarnings("ignore::ecborrow.BorrowingWarning")


@pytest.mark.parametrize("drift", [0, 1.5, 30])
def test_no_drift_takes_the_error_past_the_cap(drift):
    """Nine patients, whom treatment does not affect, have 84 assignments at 2 : 1."""
    y = np.exp(np.random.default_rng(0).normal(size=49))
    data = pd.DataFrame({"R": np.arange(49) < 9, "y": y}).eval(
        f"y = y - {drift} * (1 - R)"
    )
    fits = [
        fit(
            data.assign(treat=data.index.isin(treated)),
            "1",
            max_inflation=2,
            alternative="larger",
        )
        for treated in combinations(range(9), 6)
    ]
    t = np.array([one.estimates.z["trial_only", "effect"] for one in fits])
    exact = np.array(
        [
            exact_cap(
                one._analysis, EFFECT, "larger", Shuffles(t[at], np.delete(t, at), [])
            )[0]
            for at, one in enumerate(fits)
        ]
    )
    approximate = np.array([one.pvalues.effect for one in fits])
    for level in exact:  # the error is highest just at a p-value that occurs
        assert (exact <= level).mean() <= 2 * level + 1e-12
    assert (exact <= 0.025).any()
    assert (approximate <= 0.01).mean() > 0.02  # which the large-sample cap does pass


@pytest.mark.parametrize("baseline", ["trial_only", "unadjusted"])
@pytest.mark.parametrize("side", ["larger", "two-sided"])
def test_it_is_the_larger_of_the_fits_p_and_the_trials_over_the_cap(side, baseline):
    data, seen = simulated(n_trial=40), set()
    terms = "x + age" if baseline == "trial_only" else "1"
    for effect in (0.0, 1.5):
        moved = data.assign(y=data.y + effect * data.treat)
        result = fit(moved, max_inflation=3, baseline=baseline, alternative=side)
        test = result.randomization_test(99, seed=1, capped=True)
        trial = ecb.Model(
            f"y ~ {terms}", moved[moved.R == 1], treatment="treat", source=False
        )
        alone = trial.fit().randomization_test(99, seed=1, alternative="larger")
        sides, fitted = (
            1 + (side == "two-sided"),
            result.test(alternative="larger").pvalue,
        )
        assert test.statistic == pytest.approx(alone.statistic)
        assert test.pvalue == pytest.approx(sides * max(fitted, alone.pvalue / 3))
        seen.add(test.mcse > 0)
    assert True in seen
    assert "capped at 3" in repr(test)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "this fit has none"),
        ({"max_inflation": 2, "null": -1}, "not exact for null=-1"),
    ],
)
def test_what_it_cannot_make_exact_is_refused(options, words):
    with pytest.raises(ecb.EcborrowError, match=words):
        fit(simulated(), **options).randomization_test(19, capped=True)


def test_a_pvalue_below_both_others_is_explained():
    data, seen = simulated(), set()
    for null in np.linspace(0, 0.5, 11):
        capped, plain = (fit(data, null=null, max_inflation=k) for k in (2, None))
        p = capped.pvalues.effect
        others = plain.estimates.pvalue[:, "effect"][["shrinkage", "trial_only"]]
        is_lowest = p < others.min() and f"{p:.3f}" != f"{others.shrinkage:.3f}"
        assert ("as a credit" in summary_text(capped)) == (
            is_lowest and others.shrinkage >= 0.001
        )
        seen.add(bool(is_lowest))
    assert seen == {True, False}
