"""The randomization test and the bootstrap."""

import sys
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._core.estimands import EFFECT
from ecborrow._inference.resampling import randomization, replicates
from ecborrow._inference.resampling.bootstrap import resample_rows
from tests.support import fit, fit_warned, simulated

SETTINGS = [
    {},
    {"family": "binomial", "contrast": "log_odds_ratio", "concept_shift": None},
    {"family": "poisson", "baseline": "unadjusted", "rule": "paper"},
    {"concept_shift": ecb.Known(ratio=1), "effect": "by_arm"},
    {"concept_shift": "R ~ x + ns(y, 2)", "validation": simulated(1)},
    {"terms": "scale(x) + g", "strata": "g"},
]


@pytest.mark.parametrize("options", SETTINGS)
def test_a_shuffle_gives_the_numbers_of_a_plain_fit(options):
    data = simulated(family=options.get("family", "gaussian"))
    analysis = fit(data, **options)._analysis
    sample, rows = analysis.sample, np.arange(240)
    shuffled = randomization.shuffle_arms(sample, rows, np.random.default_rng(1))
    quick = randomization._shuffled(
        sample,
        analysis.options,
        analysis.models,
        rows,
        lambda shuffle: randomization.statistic(shuffle, EFFECT),
        np.random.default_rng(1),
    )
    plain = fit(data.assign(treat=shuffled.places.arm), **options)
    assert quick == pytest.approx(plain.tvalues.effect, rel=1e-9)


@pytest.mark.filterwarnings("ignore::ecborrow.BorrowingWarning")
def test_a_shuffle_refits_a_third_arm_that_is_imputed_from_the_controls():
    data = simulated(family="binomial", n_arms=3)
    data["y"] = data.y.where(data.index % 5 > 0)
    events = [ecb.Intercurrent("Leaving", "copy_reference")]
    options = {"family": "binomial", "control": 0, "intercurrent": events}
    analysis = fit(data, **options)._analysis
    sample, rows = analysis.sample, np.flatnonzero((data.R == 1) & (data.treat < 2))
    given = sample, analysis.options, analysis.models, rows
    quick = randomization._shuffled(*given, lambda one: one, np.random.default_rng(1))
    plain = fit(data.assign(treat=quick.sample.places.arm), **options)
    np.testing.assert_allclose(quick.shrunk.std_err("HC2"), plain.bse, rtol=1e-9)


@pytest.mark.parametrize("options", SETTINGS[:4] + SETTINGS[5:])
def test_a_resample_gives_the_numbers_of_a_plain_fit(options):
    data = simulated(family=options.get("family", "gaussian"))
    result = fit(data, **options)
    stream = np.random.default_rng(np.random.SeedSequence(7, spawn_key=(0,)))
    plain = fit(data.iloc[resample_rows(result._analysis.sample, stream)], **options)
    first = result.bootstrap(19, seed=7).all_draws.iloc[0]
    np.testing.assert_allclose(first, plain.estimates.estimate, rtol=1e-8)


def test_pvalue_against_all_assignments():
    data = simulated(3, 10, 30).assign(y=lambda d: d.y + 1 - d.R)
    result = fit(data, "1")
    statistics = np.array(
        [
            fit(data.assign(treat=data.index.isin(treated)), "1").tvalues.effect
            for treated in combinations(range(10), 5)
        ]
    )
    observed = result.tvalues.effect
    exact = {
        "two-sided": np.mean(np.abs(statistics) >= abs(observed) - 1e-9),
        "larger": np.mean(statistics >= observed - 1e-9),
        "smaller": np.mean(statistics <= observed + 1e-9),
    }
    for alternative, p in exact.items():
        test = result.randomization_test(599, alternative=alternative, seed=0)
        assert test.statistic == pytest.approx(observed)
        assert test.mcse == pytest.approx(
            np.sqrt(test.pvalue * (1 - test.pvalue) / 599)
        )
        assert test.pvalue == pytest.approx(p, abs=3.5 * test.mcse)


def test_a_shuffle_stays_within_strata_and_the_two_arms():
    data = simulated(n_arms=3)
    sample = fit(data, control=0, strata="g")._analysis.sample
    rows = np.flatnonzero(sample.places.in_arm(0) | sample.places.in_arm(2))
    arm = randomization.shuffle_arms(sample, rows, np.random.default_rng(0)).places.arm
    assert (arm != sample.places.arm).any()
    assert ((arm == 1) == (sample.places.arm == 1)).all()
    assert pd.crosstab(data.g, arm).equals(pd.crosstab(data.g, sample.places.arm))


def test_each_arm_gets_its_own_test():
    data = simulated(n_arms=3)
    data["y"] += np.select([data.treat == 1, data.treat == 2], [-3, 3])
    result = fit(data, control=0)
    tests = [
        result.randomization_test(19, alternative="larger", seed=0, arm=a)
        for a in (1, 2)
    ]
    assert [test.pvalue for test in tests] == [1, 0.05]


def test_one_seed_gives_the_same_numbers_on_any_number_of_workers(data):
    result = fit(data)
    one, two = (result.bootstrap(30, seed=5, n_jobs=n).all_draws for n in (1, 2))
    assert one.equals(two)
    assert not one.equals(result.bootstrap(30, seed=6).all_draws)
    one, two = (result.randomization_test(30, seed=5, n_jobs=n) for n in (1, 2))
    assert one == two


@pytest.fixture
def rare_events(data):
    data["y"] = (data.index < 2) | (data.index > 590)
    return fit_warned("under five", data, "1", family="binomial", contrast="log_ratio")


def test_failed_shuffles_count_as_hits(rare_events):
    with pytest.warns(ecb.BorrowingWarning, match="count as hits"):
        test = rare_events.randomization_test(99, seed=0)
    assert test.failures > 30
    assert test.pvalue >= (1 + test.failures) / 100


def test_failed_resamples_are_reported(rare_events):
    with pytest.warns(ecb.BorrowingWarning, match="could not be fitted"):
        found = rare_events.bootstrap(99, seed=0)
    assert len(found.draws) == 99
    assert found.failures == found.draws.effect.isna().sum() > 30


def test_a_known_shift_must_cover_the_rows_that_a_shuffle_makes_controls(data):
    data["b"] = np.where(data.treat == 0, 1, np.nan)
    result = fit(data, concept_shift=ecb.Known(ratio="b"))
    with pytest.raises(ecb.DataError, match="every row"):
        result.randomization_test(19)


def test_bootstrap_intervals_are_quantiles_of_the_draws(data):
    found = fit(data).bootstrap(99, seed=0)
    expected = np.quantile(found.draws.effect, [0.05, 0.95])
    np.testing.assert_allclose(found.confint(0.1).loc["effect"], expected)
    assert found.confint(0.05, alternative="larger").loc[
        "effect"
    ].tolist() == pytest.approx([expected[0], np.inf])
    with pytest.warns(ecb.BorrowingWarning, match="too few"):
        found.confint(0.001)


def test_stratified_bootstrap_matches_the_stratified_errors(data):
    data["site"] = data.index // 60 % 4
    data["y"] += 2 * data.site
    result = fit(data, "x", strata="site")
    found = result.bootstrap(600, seed=0).all_bse["trial_only"]
    np.testing.assert_allclose(found, result.estimates.std_err["trial_only"], rtol=0.1)


def test_resampling_keeps_frames_sources_and_arms_apart(data):
    sample = fit(data, validation=simulated(1))._analysis.sample
    rows = resample_rows(sample, np.random.default_rng(0))
    for place in (sample.all_places.arm, sample.all_places.source):
        assert (place[rows] == place).all()
    assert rows[:600].max() < 600 <= rows[600:].min()
    assert len(set(rows[600:])) < 450


@pytest.mark.parametrize("watched", [True, False])
def test_a_bar_shows_only_when_a_person_is_watching(data, watched, monkeypatch, capsys):
    monkeypatch.setattr(replicates, "_SECONDS_BEFORE_BAR", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: watched)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    fit(data).bootstrap(19, seed=0)
    assert ("Resampling" in capsys.readouterr().err) == watched
