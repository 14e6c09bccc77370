"""`sources="separate"`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import ecborrow as ecb
from ecborrow._core.estimands import EFFECT
from ecborrow._core.shrinkage.guard import Borrowing, Guard
from ecborrow._core.shrinkage.several_sources import weigh_sources
from tests.output.figures import faults
from tests.support import assert_same, fit, simulated, summary_text


def several(seed=0, drifts=(0, 0.15, 2), family="gaussian", n_arms=2):
    data = simulated(seed, 240, 600, family, n_arms)
    which = data.index % len(drifts)
    if family == "gaussian":
        data["y"] += (1 - data.R) * np.array(drifts)[which]
    return data.assign(R=np.where(data.R, "trial", np.array([*"ABCDE"])[which]))


def separately(data, *args, **options):
    return fit(data, *args, **{"trial": "trial", "sources": "separate", **options})


def test_reference_values():
    """From a separate implementation of the method."""
    here = Path(__file__).parent
    expected = pd.read_csv(
        here / "sources_reference.csv", index_col=["estimator", "estimand"]
    )
    data = pd.read_csv(here / "simulated.csv").assign(R=lambda frame: frame.study)
    result = separately(data, "x1 + x2")
    columns = ["estimate", "std_err"]
    found = result.estimates.loc[expected.index, columns]
    np.testing.assert_allclose(found, expected[columns], rtol=0, atol=1e-7)
    weights = result.sources.weight.xs("effect", level="estimand")
    np.testing.assert_allclose(weights, [0.611203, 0.580933, 0], rtol=0, atol=1e-6)


def test_one_source_gives_the_released_numbers(data):
    result = fit(data, sources="separate")
    assert result.estimates.equals(fit(data).estimates)
    np.testing.assert_array_equal(result.sources.weight, result.shrinkage.weight)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"baseline": "unadjusted", "strata": "g"},
        {"concept_shift": ecb.Known(ratio=1)},
    ],
)
def test_names_and_order_change_nothing(options):
    data = several()
    other = data.replace({"R": {"A": "z", "C": "a"}}).sample(frac=1, random_state=0)
    first, second = (separately(d, max_inflation=2, **options) for d in (data, other))
    np.testing.assert_allclose(first.estimates, second.estimates, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(
        first.sources.loc["A"], second.sources.loc["z"], atol=1e-5
    )


def test_each_row_of_the_table_is_that_source_alone():
    data = several(n_arms=3)
    result = separately(data, control=0)
    for name in "ABC":
        alone = fit(data[data.R.isin(["trial", name])], trial="trial", control=0)
        columns = ["difference", "drift_z", "drift_pvalue"]
        np.testing.assert_allclose(
            result.sources.loc[name][columns], alone.shrinkage[columns]
        )
        np.testing.assert_allclose(result.balance().loc[name], alone.balance())
        np.testing.assert_allclose(
            result.weights[f"k[{name}]"].dropna(), alone.weights.k
        )
        np.testing.assert_allclose(
            result.models[f"concept_shift[{name}]"].params,
            alone.models["concept_shift"].params,
        )
    moved = (
        (result.sources.weight * result.sources.difference).groupby("estimand").sum()
    )
    np.testing.assert_allclose(
        (result.estimates.estimate["trial_only"] + moved)[result.params.index],
        result.params,
    )
    assert result.sources.weight["C", "effect[1]"] < 0.01


def test_the_slope_is_the_derivative_of_the_estimate():
    rng = np.random.default_rng(0)
    baseline = rng.normal(size=50)
    f = rng.normal(size=(3, 50)) - 0.6 * baseline
    scale = np.linalg.norm(f, axis=1)

    def weighed(d):
        steps = [Borrowing(x, s, x / s) for x, s in zip(d, scale, strict=True)]
        return weigh_sources(steps, f, baseline, Guard(200))

    d = scale * [0.5, 1.0, 0.8]
    found = weighed(d)
    slope = optimize.approx_fprime(d, lambda x: weighed(x).weight @ x, 1e-6)
    assert (found.slope < found.weight).any()
    np.testing.assert_allclose(found.slope, np.clip(slope, 0, found.weight), atol=1e-5)


def test_the_cap_has_no_credit():
    table = separately(several(), max_inflation=2).estimates.xs("effect", level=1)
    own, base = table.loc["shrinkage"], table.loc["trial_only"]
    expected = min(
        own.estimate - 1.959964 * own.std_err, base.estimate - 1.644854 * base.std_err
    )
    assert own.lower == pytest.approx(expected)


@pytest.mark.parametrize("side", ["two-sided", "larger"])
@pytest.mark.parametrize("bound", [0, 0.03, 0.2, np.inf])
def test_the_bias_aware_interval_against_a_search(bound, side):
    result = separately(several(drifts=(0, 0.1)), cov_type="HC0")
    analysis = result._analysis
    weights = analysis.source_weights[EFFECT]
    base, f = analysis.estimates["trial_only"][EFFECT]

    def reach(w):
        s, bias = np.linalg.norm(f + w @ weights.influence), min(bound, 1e4) * w.sum()
        if side == "larger":
            return bias + stats.norm.isf(0.05) * s
        return s * stats.foldnorm.ppf(0.95, bias / s)

    best = optimize.minimize(
        reach, [0, 0], method="Powell", bounds=[(0, 1)] * 2, tol=1e-11
    )
    lower = result.confint(alternative=side, max_bias=bound).lower["effect"]
    assert lower == pytest.approx(
        base + best.x @ weights.difference - best.fun, abs=1e-4
    )


def test_the_drift_tools_and_resampling_refit_every_source():
    data = several(drifts=(0, 0.1))
    result = separately(data)
    moved = separately(data.assign(y=data.y - 0.2 * (data.R != "trial")))
    assert result.sensitivity(0.2).estimate.item() == pytest.approx(moved.params.effect)
    ratio = result.bootstrap(100, seed=0).all_bse / result.estimates.std_err
    assert ratio.between(0.75, 1.3).all()
    assert result.randomization_test(19, seed=0).statistic == pytest.approx(
        result.tvalues.effect
    )
    with pytest.warns(ecb.BorrowingWarning, match="use sources='separate'"):
        pooled = fit(data, trial="trial").compare()
    np.testing.assert_allclose(result.compare()[4:], pooled[4:])


def test_a_source_with_no_overlap_is_left_out_by_name():
    data = several(drifts=(0, 0, 0))
    data["x"] += 30 * (data.R == "C")
    with pytest.warns(ecb.BorrowingWarning, match="No overlap.*source 'C'.*from it"):
        result = separately(data)
    assert_same(result, separately(data[data.R != "C"]))


def test_every_output_shows_each_source(tmp_path):
    result = separately(several(family="binomial"), family="binomial", max_inflation=2)
    result.report(path := tmp_path / "report.html")
    for text in (summary_text(result), path.read_text()):
        assert "Sources, each compared with the trial alone" in text
        assert "only a guide" in text
    stored = json.loads(result.to_json())
    assert {row["source"] for row in (*stored["sources"], *stored["balance"])} == {
        *"ABC"
    }
    assert len((figure := result.plot_overlap()).axes) == 6
    assert faults(figure) == faults(result.plot_balance()) == []
    assert 0 < result.borrowed.external_share < 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rule": "paper"}, "needs rule='standardized'"),
        ({"validation": several(1)}, "Remove validation="),
        ({"covariate_shift": ecb.Known(ratio=1)}, "must be formulas"),
        ({"concept_shift": ecb.Known(ratio=2)}, "must be formulas"),
        ({"score": "~ x", "concept_shift": None}, "borrows no external outcome"),
        ({"sources": "each"}, "'pooled', 'separate'"),
    ],
)
def test_what_is_refused(options, words):
    with pytest.raises(ecb.EcborrowError, match=words):
        separately(several(), **options)


def test_the_summarys_drift_test_names_the_source_that_differs_most():
    result = separately(several(drifts=(0, 1, -0.8)))
    z = result.sources.drift_z.xs("effect", level="estimand")
    name = z.abs().idxmax()
    text = summary_text(result)
    assert f"For effect, '{name}' differs most: z = {z[name]:.2f} (p < 0.001)" in text
