"""The warning that weighting leaves a covariate's spread unequal."""

import warnings

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb

SHIFTS = {"covariate_shift": "R ~ x", "concept_shift": "R ~ x"}


def study(seed, n_trial, covariate):
    rng = np.random.default_rng(seed)
    source = np.repeat([1, 0], [n_trial, 2 * n_trial])
    x, y = covariate(rng, source), rng.poisson(2, len(source))
    treat = source * (np.arange(len(source)) % 2)
    return pd.DataFrame({"R": source, "treat": treat, "x": x, "y": y})


def narrower(rng, source):
    return rng.normal(0, np.where(source, 1, 0.6))


def fitted(data, augment=None, **options):
    options = {"treatment": "treat", "family": "poisson"} | SHIFTS | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ecb.BorrowingWarning)
        return ecb.Model("y ~ x", data, **options).fit(augment=augment)


def warned(result):
    return any("external variance of 'x'" in note for note in result.notes)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"validation": study(1, 200, narrower)},
        {"covariate_shift": ecb.Known(ratio=1)},
    ],
)
@pytest.mark.parametrize("unit", [1, 1e9])
def test_a_narrower_registry_is_noticed(options, unit):
    def scaled(data):
        return data.assign(x=unit * (data.x + 100))

    if "validation" in options:
        options = {"validation": scaled(options["validation"])}
    assert warned(fitted(scaled(study(0, 200, narrower)), **options))


@pytest.mark.parametrize(
    "options",
    [
        {"augment": "control"},
        {"family": "gaussian"},
        dict.fromkeys(SHIFTS, "R ~ x + I(x^2)"),
    ],
)
def test_each_cure_silences_it(options):
    assert not warned(fitted(study(0, 200, narrower), **options))


def test_a_skewed_tail_that_few_rows_miss_is_no_alarm():
    """The shift model is right, as two gammas of one shape have a log-linear ratio."""
    results = [
        fitted(study(seed, 40, lambda rng, source: rng.gamma(2, 0.45 + 0.25 * source)))
        for seed in range(100)
    ]
    halved = [r for r in results if r.balance().variance_ratio["x"] < 0.5]
    assert len(halved) > 10
    assert sum(map(warned, results)) <= 1
