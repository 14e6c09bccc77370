"""Whatever changes the guard is obeyed, or refused, wherever a weight is needed."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._core.shrinkage.guard import Guard
from tests.support import fit, simulated


@dataclass(frozen=True)
class Scaled(Guard):
    """As if a contributor had added an option that keeps a share of the weight."""

    share: float = 1.0

    def __call__(self, z, step):
        return tuple(self.share * factor for factor in super().__call__(z, step))


@pytest.fixture
def use_share(monkeypatch):
    def use(share):
        usual = Scaled(None, share=share)
        monkeypatch.setattr(
            Guard, "of", lambda _, n_trial: replace(usual, n_trial=n_trial)
        )

    return use


def test_with_no_weight_left_everything_is_the_trials_own(use_share):
    assert fit(simulated()).worst_case().one_sided_error["effect"] > 0.05
    use_share(1e-9)
    result = fit(simulated())
    table = result.estimates
    np.testing.assert_allclose(table.loc["shrinkage"], table.loc["trial_only"], 1e-6)
    assert result.worst_case().coverage["effect"] == pytest.approx(0.95, abs=1e-6)

    plan = ecb.Plan("y ~ x", treatment="treat", concept_shift="R ~ x")
    grid = {"drifts": [0.3], "effects": [0], "reps": 100, "seed": 0}
    rates = ecb.operating_characteristics(
        ecb.scenarios.hybrid, plan, method="approximate", **grid
    )
    rates = pd.DataFrame(rates).reset_index().set_index("estimator")["rejection"]
    assert rates["shrinkage"] == pytest.approx(rates["trial_only"], abs=1e-6)


def test_the_caps_credit_is_calibrated_to_the_changed_guard(use_share):
    def credit():
        result = fit(simulated(), max_inflation=2, null=100)
        effect = result.estimates.loc["shrinkage", "effect"]
        reach = (effect.estimate - effect.lower) / effect.std_err
        return min(reach, (effect.upper - effect.estimate) / effect.std_err)

    assert credit() < 1.9
    use_share(1e-4)  # the cap then never binds, so there is nothing to give back
    assert credit() == pytest.approx(1.959964, abs=1e-3)


def test_several_sources_refuse_it(use_share):
    data = simulated()
    data["R"] = np.where(data.R, "trial", np.where(data.index % 2, "A", "B"))
    use_share(0.5)
    with pytest.raises(ecb.EcborrowError, match=r"no guard with share=0\.5"):
        fit(data, trial="trial", sources="separate")
