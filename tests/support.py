"""Data and comparisons that many tests share."""

import inspect
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import ecborrow as ecb
from ecborrow._core.shrinkage.guard import Borrowing, Guard

ROOT = Path(__file__).parents[1]
LALONDE_TERMS = "age + educ + black + hisp + married + nodegree"


def third_party_path(name):
    """Other packages' data, which are not ours to ship."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"needs another package's data set, {name}, which is not shipped")
    return path


def third_party_data(name):
    return pd.read_csv(third_party_path(name))


def simulated(seed=0, n_trial=240, n_external=360, family="gaussian", n_arms=2):
    """A study with a covariate shift and no concept shift; the effect is positive."""
    rng = np.random.default_rng(seed)
    n = n_trial + n_external
    source = (np.arange(n) < n_trial).astype(int)
    treat = source * (np.arange(n) % n_arms)
    x = rng.normal(0.4 * source, 1)
    age = rng.integers(20, 80, n)
    g = rng.choice(["a", "b", "c"], n)
    eta = 0.5 * x + 0.01 * (age - 50) + 0.3 * (g == "b") + 0.4 * treat
    y = {
        "gaussian": lambda: eta + rng.normal(size=n),
        "binomial": lambda: rng.binomial(1, expit(eta)),
        "poisson": lambda: rng.poisson(np.exp(eta)),
    }[family]()
    return pd.DataFrame(
        {"R": source, "treat": treat, "x": x, "age": age, "g": g, "y": y}
    )


def model(data, terms="x + age", left="y", **options):
    """A model that borrows: its concept shift leaves the outcome out."""
    shifts = dict.fromkeys(("covariate_shift", "concept_shift"), f"R ~ {terms}")
    return ecb.Model(
        f"{left} ~ {terms}", data, **{"treatment": "treat", **shifts, **options}
    )


def fit(data, terms="x + age", left="y", **options):
    names = inspect.signature(ecb.Model.fit).parameters
    of_fit = {name: options.pop(name) for name in names if name in options}
    return model(data, terms, left, **options).fit(**of_fit)


def fit_warned(match, *args, **options):
    """Fit, expecting a warning that is also a note; no other kind may escape."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ecb.BorrowingWarning)
        result = fit(*args, **options)
    messages = [str(warning.message) for warning in caught]
    assert any(match in message for message in messages), messages
    assert set(messages) <= set(result.notes)
    return result


def numbers(result):
    return result.estimates[["estimate", "std_err"]].to_numpy()


def summary_text(result):
    """On one line, so that a phrase is found wherever the lines break."""
    return " ".join(str(result.summary()).split())


def assert_same(result, expected, rtol=1e-8):
    np.testing.assert_allclose(
        numbers(result), numbers(expected), rtol=rtol, atol=1e-12
    )


def weight_derivatives(statistic, frames, rows, copies=40):
    """The derivative in the weight of each of `rows`, counted through the frames.

    A row's weight moves by giving it one copy more, or fewer, than the others have.
    """
    starts = np.cumsum([0, *map(len, frames)])

    def at(row, change):
        counts = np.full(starts[-1], copies)
        counts[row] += change
        parts = zip(frames, np.split(counts, starts[1:-1]), strict=True)
        return statistic(*(f.iloc[np.repeat(np.arange(len(f)), n)] for f, n in parts))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ecb.BorrowingWarning)  # about repeated rows
        return np.transpose([(at(r, 1) - at(r, -1)) * copies / 2 for r in rows])


def guard(rule, z, drift_se, n_trial):
    return Guard(n_trial, rule)(z, Borrowing(drift_se=drift_se))
