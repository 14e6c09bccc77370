"""Times that differ by rounding alone are tied, as they are in R."""

import numpy as np
import pytest

import ecborrow as ecb
from tests.support import assert_same, fit


@pytest.fixture(scope="module")
def years():
    """Whole years, with follow-up closed at 6, and ages to one decimal."""
    data = ecb.datasets.load_pbc()
    time, entry = np.ceil(data.time / 365), data.age.round(1)
    data = data.assign(time=np.minimum(time, 6), death=data.death * (time <= 6))
    return data.assign(entry=entry, exit=(entry + data.time).round(1))


@pytest.mark.parametrize("measure", ["rmst", "survival", "hazard"])
@pytest.mark.parametrize("horizon", [3, 6])
def test_a_difference_of_ages_is_the_time_itself(years, measure, horizon):
    assert (years.exit - years.entry != years.time).any()
    options = {"measure": measure, "horizon": horizon}
    assert_same(
        fit(years, "entry", "Surv(exit - entry, death)", **options),
        fit(years, "entry", "Surv(time, death)", **options),
    )


@pytest.mark.parametrize("measure", ["survival", "hazard"])
def test_an_event_at_the_horizon_stays_there_in_another_unit(years, measure):
    assert 3 * 0.1 > 0.3
    found = fit(years, "age", "Surv(time * 0.1, death)", measure=measure, horizon=0.3)
    expected = fit(years, "age", "Surv(time, death)", measure=measure, horizon=3)
    assert_same(found, expected)
    np.testing.assert_allclose(
        found.survival_curves([0.3, 0.6 + 1e-15]), expected.survival_curves([3, 6])
    )
