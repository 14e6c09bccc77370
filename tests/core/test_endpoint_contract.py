"""An endpoint whose values are estimated: its part reaches every standard error."""

from dataclasses import dataclass

import numpy as np
import pytest

import ecborrow as ecb
from ecborrow._core.endpoints import ENDPOINTS
from ecborrow._core.endpoints.base import Endpoint
from ecborrow._core.endpoints.values import GroupValues
from ecborrow._core.glm.families import GAUSSIAN
from ecborrow._core.nuisance import Share
from tests.support import numbers, simulated, weight_derivatives


@dataclass(frozen=True)
class PerGroupMean(Endpoint):
    """y over the mean of t in the patient's group."""

    function = "per"
    y: np.ndarray
    t: np.ndarray

    @classmethod
    def read(cls, observed):
        return cls(observed.name, GAUSSIAN, *(part.numbers for part in observed.parts))

    def fit(self, group, fits):
        rows = fits.rows[group]
        mean = self.t[rows].mean()
        return Share(mean, rows * (self.t - mean) / rows.sum())

    def predict(self, group, fits):
        mean, rows = fits[group], fits.rows[group]
        values = self.y / mean.value
        return GroupValues(values[rows], ((mean, rows * -values / mean.value),))


@pytest.fixture(autouse=True)
def registered():
    ENDPOINTS.insert(0, PerGroupMean)
    yield
    ENDPOINTS.remove(PerGroupMean)


def fit(data, validation=None):
    options = {"treatment": "treat", "source": "R", "validation": validation}
    return ecb.Model(
        "per(y + 2, age) ~ x + g", data, covariate_shift="R ~ x", **options
    ).fit(cov_type="HC0")


@pytest.mark.parametrize("with_validation", [False, True])
def test_the_influence_is_the_derivative_in_the_rows_weights(with_validation):
    frames = [simulated(seed, 90, 90) for seed in range(1 + with_validation)]
    rows = np.arange(0, 180 * len(frames), 31)
    found = fit(*frames)._analysis.estimates
    analytic = np.concatenate([found[name].influence for name in [*found][:3]])
    numerical = weight_derivatives(lambda *d: numbers(fit(*d))[:9, 0], frames, rows)
    np.testing.assert_allclose(analytic[:, rows], numerical, atol=2e-6)


def test_it_needs_nothing_more_to_be_summarized_and_resampled(data):
    result = fit(data, simulated(1))
    assert "R ~ x + outcome()" in str(result.summary())
    ratio = result.bootstrap(200, seed=0).all_bse / result.estimates.std_err
    assert ratio["augmented"].between(0.8, 1.25).all()
