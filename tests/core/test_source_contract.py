"""A new kind of source needs only a discrepancy, and every output then follows."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

import ecborrow as ecb
from ecborrow._core.arm_means import group_means
from ecborrow._core.estimands import CONTROL_MEAN
from ecborrow._core.shrinkage.one_source import Discrepancy
from ecborrow._core.sources import SOURCES
from ecborrow._core.sources.base import Source
from tests.support import simulated


@dataclass(frozen=True)
class Unweighted(Source):
    """The external rows' plain mean, in the place of the trial controls'."""

    @classmethod
    def fit(cls, sample, outcomes, earlier):
        return [cls()]

    def size(self, sample):
        return int(sample.places.external.sum())

    def discrepancy(self, trial):
        sample = trial.sample
        groups = sample.arm_rows | {CONTROL_MEAN: sample.places.external}
        moved = trial.with_effects(group_means(sample, groups))
        return Discrepancy.between(trial.baseline, moved)._replace(augmented=None)

    def assumptions(self):
        return {"External": ["Assumes that both sources have one control mean."]}


@pytest.fixture
def plan(monkeypatch):
    monkeypatch.setitem(SOURCES, "unweighted", Unweighted)
    options = {"source": "R", "sources": "unweighted", "cov_type": "HC0"}
    return ecb.Plan("y ~ 1", treatment="treat", max_inflation=2, **options)


def test_the_augmented_control_is_the_mean_weighted_by_precision(plan):
    data = simulated().query("treat == 0 or R == 1")
    controls = data[data.treat == 0].groupby("R").y
    precision = controls.size() / controls.var(ddof=0)
    expected = np.average(controls.mean(), weights=precision)
    control = plan.fit(data).estimates.loc["augmented", "control"]
    assert control.estimate == pytest.approx(expected)
    assert control.std_err == pytest.approx(precision.sum() ** -0.5)


@pytest.mark.parametrize("baseline", ["trial_only", "unadjusted"])
def test_no_number_depends_on_the_scale_of_a_discrepancy(plan, monkeypatch, baseline):
    class Rescaled(Unweighted):
        def discrepancy(self, trial):
            d, influence, *_ = super().discrepancy(trial)
            return Discrepancy(-7 * d, -7 * influence)

    plan = ecb.Plan(**plan.options | {"outcome": "y ~ x", "baseline": baseline})
    first = plan.fit(simulated())
    monkeypatch.setitem(SOURCES, "unweighted", Rescaled)
    second = plan.fit(simulated())
    estimates = first.estimates.estimate
    moved = estimates["augmented"] - estimates[baseline]
    assert first.shrinkage.difference.tolist() == pytest.approx(moved.tolist())
    for table in (
        lambda fit: fit.estimates,
        lambda fit: fit.shrinkage.loc[["effect"]],
        lambda fit: fit.worst_case(),
        lambda fit: fit.confint(max_bias=0.1),
    ):
        np.testing.assert_allclose(table(first), table(second), atol=1e-7)
    centre = first.confint(max_bias=0).loc["effect"].mean()
    assert centre == pytest.approx(estimates["augmented", "effect"])


def test_it_needs_nothing_more_to_be_reported_and_simulated(plan, tmp_path):
    result = plan.fit(simulated())
    text = " ".join(str(result.summary()).split())
    assert "both sources have one control mean" in text
    assert "Concept shift" not in text
    assert "Nothing is borrowed" not in text
    assert json.loads(result.to_json())["balance"] is None
    result.report(path := tmp_path / "report.html")
    assert "one control mean" in path.read_text(encoding="utf-8")
    moved = (
        result.sensitivity(0.1).augmented.item() - result.compare().estimate.augmented
    )
    controls = simulated().query("treat == 0").groupby("R").y
    precision = controls.size() / controls.var(ddof=0)
    assert moved == pytest.approx(0.1 * precision[0] / precision.sum())
    run = ecb.simulate(ecb.scenarios.hybrid(), plan, reps=3, seed=0)
    assert (
        run.draws.loc[2, "shrinkage"].tolist() == plan.fit(run.data(2)).params.tolist()
    )
