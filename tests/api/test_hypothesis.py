"""The hypothesis in the plan, and findings that rest on the external rows."""

import json
from functools import partial

import numpy as np
import pytest
from scipy import stats

import ecborrow as ecb
from tests.output.figures import faults
from tests.support import fit, simulated, summary_text

MARGIN = {"alpha": 0.025, "null": -0.2, "alternative": "larger"}


def test_it_is_the_default_of_every_method(data):
    planned, plain = fit(data, **MARGIN), fit(data)
    z = (plain.params.effect + 0.2) / plain.bse.effect
    assert planned.test() == pytest.approx((z, stats.norm.sf(z)))
    assert planned.pvalues.effect == planned.test().pvalue
    assert planned.pvalues.control == plain.pvalues.control
    assert planned.tvalues.equals(plain.tvalues)
    bound = plain.confint(0.025, alternative="larger")
    assert planned.confint().equals(bound)
    assert planned.estimates.loc["shrinkage"][["lower", "upper"]].equals(bound)
    assert planned.sensitivity(0).upper.item() == np.inf
    assert planned.compare().pvalue["shrinkage"] == planned.test().pvalue
    assert planned.bootstrap(40, seed=0).confint().upper.effect == np.inf
    assert planned.confint(0.05, alternative="two-sided").equals(plain.confint())
    assert planned.test(0, "two-sided") == plain.test()
    one_sided = planned.worst_case().one_sided_error
    np.testing.assert_allclose(one_sided, plain.worst_case().one_sided_error)
    np.testing.assert_allclose(1 - planned.worst_case().coverage, one_sided)


def test_the_tipping_point_is_of_the_one_sided_bound(data):
    ends = [fit(data).confint(0.025, alternative="larger", max_bias=b) for b in (0, 9)]
    null = np.mean([end.lower.effect for end in ends])
    sign = np.sign(ends[0].lower.effect - null)
    result = fit(data, **MARGIN | {"null": null})
    point = result.tipping_point()
    assert sign > 0
    assert result.confint(max_bias=point).lower.effect == pytest.approx(null)
    assert fit(data, alternative="smaller").tipping_point() == 0


def test_the_randomization_test_says_that_it_ignores_a_margin(data):
    with pytest.warns(ecb.BorrowingWarning, match="says nothing about"):
        test = fit(data, **MARGIN).randomization_test(19, seed=0)
    assert test.alternative == "larger"


def test_every_output_tests_the_margin(tmp_path):
    options = {"family": "binomial", "contrast": "log_ratio", "max_inflation": 2}
    result = fit(
        simulated(family="binomial"), **options, **MARGIN | {"null": np.log(0.8)}
    )
    result.report(path := tmp_path / "report.html")
    for text in (summary_text(result), " ".join(path.read_text().split())):
        assert "the effect is above the margin of 0.8." in text
        assert "no effect)" not in text
    assert "97.5% CI above" in summary_text(result)
    stored = json.loads(result.to_json())
    assert (stored["null"], stored["alternative"]) == (np.log(0.8), "larger")
    assert stored["estimates"]["shrinkage"]["effect"]["pvalue"] == result.test().pvalue
    assert faults(result.plot_forest()) == faults(result.plot_sensitivity()) == []


def test_a_spelled_out_default_keeps_the_fingerprint():
    plan = partial(ecb.Plan, "y ~ x", treatment="treat", source="R")
    spelled = plan(augment="both", alpha=0.05, null=0.0, alternative="two-sided")
    assert spelled.fingerprint == plan().fingerprint
    assert plan(max_inflation=2).fingerprint == plan(max_inflation=2.0).fingerprint


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("inflation", [None, 2])
def test_a_finding_that_rests_on_borrowing_says_what_would_undo_it(family, inflation):
    data = simulated(family=family)
    options = {"family": family, "max_inflation": inflation}
    lower = fit(data, **options).estimates.lower.xs("effect", level="estimand")
    null = lower[["trial_only", "shrinkage"]].mean()
    result = fit(data, null=null, **options)
    drift, text = result.tipping_drift(), summary_text(result)
    rests = lower["shrinkage"] > null
    assert ("rests on the external" if rests else "Borrowing loses a finding") in text
    assert f"too {'high' if drift > 0 else 'low'} by {abs(drift):.3g} " in text
    assert result.sensitivity(drift).lower.item() == pytest.approx(null, abs=1e-8)
    nearer = result.sensitivity(drift * np.linspace(-0.99, 0.99, 21)).lower
    assert ((nearer > null) == rests).all()
    stored = json.loads(result.to_json())
    assert stored["tipping_drift"]["effect"] == pytest.approx(drift)
    assert stored["conclusions_differ"]["effect"]


def test_conclusions_that_agree_get_no_such_line(data):
    result = fit(data, null=-5)
    assert result.tipping_drift() == np.inf
    assert "rests on" not in summary_text(result)
