"""The search for a tipping drift passes over rate ratios that no model can fit."""

import numpy as np
import pytest

import ecborrow as ecb


def test_a_clear_effect_on_counts_has_no_tipping_drift():
    data = ecb.scenarios.hybrid(family="poisson", effect=1).draw(
        np.random.default_rng(0)
    )
    result = ecb.Model(
        "y ~ x", data, treatment="treat", concept_shift="R ~ x", family="poisson"
    ).fit()
    with pytest.raises(ecb.FitError):
        result.sensitivity([10, -10])
    assert (result.sensitivity(np.linspace(-3, 3, 13)).lower > 0).all()
    assert result.tipping_drift() == np.inf
