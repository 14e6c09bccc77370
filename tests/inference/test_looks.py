"""Interim looks: against rpact, the multivariate normal and reference values."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ecborrow as ecb
from ecborrow._core.sequential.boundary import Boundary
from ecborrow._core.shrinkage.guard import Borrowing, Guard
from ecborrow._inference.intervals.cap import Cap
from tests.incomplete import WIDE, with_visits
from tests.support import LALONDE_TERMS, simulated, summary_text

DATA = simulated(n_trial=240)
HALVES = ecb.Looks([0.5, 1], 240)


def plan_of(left="y", **options):
    usual = {"treatment": "treat", "concept_shift": "R ~ x", "looks": HALVES}
    return ecb.Plan(f"{left} ~ x", **usual | options)


def at_counts(plan, *counts, data=DATA):
    """The results of looks at the first so many trial patients."""
    results = []
    for count in counts:
        rows = data[(data.index < count) | (data.R == 0)]
        results.append(plan.fit(rows, look=len(results) + 1, earlier=[*results]))
    return results


def with_effect(effect):
    return DATA.assign(y=DATA.y + (effect - 0.4) * DATA.treat)


# From rpact 4.4.0's getDesignGroupSequential, at information rates of 0.4, 0.7 and 1.
@pytest.mark.parametrize(
    ("spending", "alpha", "expected"),
    [
        ("obrien_fleming", 0.025, [3.356869, 2.444542, 2.000539]),
        ("obrien_fleming", 0.05, [2.887447, 2.085282, 1.704035]),
        ("pocock", 0.025, [2.223875, 2.305080, 2.309751]),
        (2, 0.025, [2.652070, 2.324915, 2.072359]),
    ],
)
def test_the_boundaries_are_rpacts(spending, alpha, expected):
    looks = ecb.Looks([0.4, 0.7, 1], 101, spending)
    table = looks.boundaries(alpha, alternative="smaller")
    np.testing.assert_allclose(table["boundary"], expected, atol=1e-5)
    assert table["count"].tolist() == [41, 71, 101]
    halved = looks.boundaries(alpha, max_inflation=2)  # two-sided, so alpha / 2 a side
    np.testing.assert_allclose(halved["cap_boundary"], expected, atol=1e-5)


@pytest.mark.parametrize("information", [[1, 1.0102, 5], [30, 200, 200.2]])
def test_each_boundary_spends_its_share_under_the_multivariate_normal(information):
    looks, times = ecb.Looks([0.3, 0.6, 1], 100, "pocock"), np.array([0.2, 0.65, 1])
    bounds = Boundary(looks, times, np.array(information)).at_each_look(1.959964)
    ratios = np.divide.outer(information, information)
    correlation = np.sqrt(np.minimum(ratios, ratios.T))
    for k in (2, 3):
        normal = stats.multivariate_normal(cov=correlation[:k, :k], seed=0)
        spent = 0.025 * np.log(1 + (np.e - 1) * times[k - 1])
        assert 1 - normal.cdf(bounds[:k]) == pytest.approx(spent, abs=3e-5)


def test_replicates_side_by_side_have_their_own_boundaries_and_credits():
    looks = ecb.Looks([0.3, 0.6, 1], 100)
    counts = np.array([[30, 20], [60, 75], [100, 90]])
    precision = np.array([[1.0, 1], [2, 0.9], [4, 3]])
    both = Boundary.after(looks, counts, precision)
    cap, steps = Cap(2, Guard(100)), Borrowing(best_gain=np.array([[0.3, 0.5]]))
    credits = cap.credit(steps, both(1.96), both(1.645))[0]
    for at in (0, 1):
        one = Boundary.after(looks, counts[:, at], precision[:, at])
        assert both(1.96)[at] == pytest.approx(one(1.96), abs=1e-7)
        alone = cap.credit(
            Borrowing(best_gain=steps.best_gain[0, at]), one(1.96), one(1.645)
        )
        assert credits[at] == pytest.approx(alone, abs=1e-6)
    assert one.information[1] == pytest.approx(1 / 0.99)


def test_the_lalonde_interval_is_a_separate_implementations(tmp_path):
    data, looks = ecb.datasets.load_lalonde(), ecb.Looks([0.4, 0.7, 1], 1000)
    options = {"concept_shift": f"R ~ {LALONDE_TERMS}", "max_inflation": 2}
    plan = ecb.Plan(
        f"re_dif ~ {LALONDE_TERMS}", treatment="treat", looks=looks, **options
    )
    early = pd.concat(
        [data[data.R == 1].sample(400, random_state=0), data[data.R == 0]]
    )
    first = plan.fit(early, look=1)
    (path := tmp_path / "first.json").write_text(first.to_json(alpha=0.2))
    second = plan.fit(data, look=2, earlier=[path])
    assert tuple(second.confint().loc["effect"]) == pytest.approx(
        (-0.82687, 2.04933), abs=1e-4
    )
    pd.testing.assert_frame_equal(second.looks[:1], first.looks)
    assert second.looks.equals(plan.fit(data, look=2, earlier=[first]).looks)
    fixed = ecb.Plan(**plan.options | {"looks": None}).fit(data)
    assert second.confint().iloc[:2].equals(fixed.confint().iloc[:2])  # the arm means


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"max_inflation": 1},
        {"max_inflation": 2, "interval": "score"},
        {
            "max_inflation": 3,
            "alternative": "larger",
            "looks": ecb.Looks([0.5, 1], 240, "pocock"),
        },
    ],
)
@pytest.mark.parametrize("alpha", [0.01, 0.2])
def test_the_repeated_pvalue_is_alpha_at_the_repeated_intervals_end(options, alpha):
    for result in at_counts(plan_of(**options), 110, 230, data=with_effect(0)):
        lower = result.confint(alpha).lower["effect"]
        assert result.test(lower).pvalue == pytest.approx(alpha, rel=1e-5)
    assert result.test(10, "larger").pvalue == 1
    assert result.test(-10, "larger").pvalue < 1e-100


def test_one_look_is_the_fixed_design():
    once = plan_of(max_inflation=2, looks=ecb.Looks([1], 500)).fit(DATA, look=1)
    fixed = plan_of(max_inflation=2, looks=None).fit(DATA)
    effects = (r.estimates.xs("effect", level="estimand") for r in (once, fixed))
    pd.testing.assert_frame_equal(*effects, rtol=1e-7)
    assert fixed.looks.empty


def test_the_trial_alone_gets_the_ordinary_test_and_conditional_power():
    plan = plan_of(concept_shift=None, source=False, alternative="larger", alpha=0.025)
    (result,) = at_counts(plan, 120, data=DATA[DATA.R == 1])
    look, z = result.looks.loc[1], result.tvalues.effect
    # rpact 4.4.0, at a half and the end.
    assert look.lower == pytest.approx(
        look.estimate - 2.962588 * result.bse.effect, abs=1e-6
    )
    expected = stats.norm.sf(1.968596, z / math.sqrt(0.5), math.sqrt(0.5))
    assert look.conditional_power == pytest.approx(expected, abs=1e-6)


def test_imputed_outcomes_do_not_count_and_their_information_is_the_precision():
    data = with_visits(n_trial=240)
    first, second = at_counts(plan_of(WIDE), 150, 240, data=data)
    last = WIDE.rstrip(")").split()[-1]
    assert second.looks["count"].tolist() == [
        data[last][:n].count() for n in (150, 240)
    ]
    errors = [r.estimates.std_err["trial_only", "effect"] for r in (first, second)]
    rho, bounds = errors[1] / errors[0], second.looks["boundary"]
    normal = stats.multivariate_normal(cov=[[1, rho], [rho, 1]], seed=0)
    assert 1 - normal.cdf(bounds) == pytest.approx(0.025, abs=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_futility_is_judged_on_the_trial_alone_and_binds_nothing(sign):
    side = {"alternative": "larger" if sign > 0 else "smaller", "alpha": 0.025}
    plan = plan_of(looks=ecb.Looks([0.5, 1], 240, futility=[0.5]), **side)
    data = with_effect(0).eval(f"y = {sign} * y")
    trial_z = (
        sign * at_counts(plan, 120, data=data)[0].estimates.z["trial_only", "effect"]
    )
    for z, decision in ((0.45, "futility"), (0.55, "continue")):
        result = at_counts(plan, 120, data=data)[0]
        shift = sign * (z - trial_z) * result.estimates.std_err["trial_only", "effect"]
        moved = data.assign(y=data.y + shift * data.treat + sign * 0.3 * (1 - data.R))
        last = at_counts(plan, 120, 240, data=moved)[1]
        assert last.looks["decision"].tolist() == [decision, "not significant"]
    assert last.looks["boundary"].equals(
        at_counts(plan_of(**side), 120, 240, data=data)[1].looks["boundary"]
    )


def test_a_look_after_a_stop_is_an_overrun():
    with pytest.warns(ecb.BorrowingWarning, match="overrun.*at look 1"):
        first, second = at_counts(
            plan_of(max_inflation=2), 120, 200, data=with_effect(1)
        )
    assert first.looks["decision"].item() == "efficacy"
    assert "Stop, as the boundary" in summary_text(first)
    assert "None, as this is an overrun" in summary_text(second)


def test_a_count_that_reaches_the_size_ends_the_trial():
    plan = plan_of(looks=ecb.Looks([0.5, 1], 200))
    (first,) = at_counts(plan, 210, data=with_effect(0))
    look = first.looks.loc[1]
    assert (look.fraction, look.decision) == (1, "not significant")
    assert look.boundary == pytest.approx(1.959964)
    with pytest.raises(ecb.EcborrowError, match="so it was the last"):
        plan.fit(DATA, look=2, earlier=[first])


def test_looks_out_of_sequence_are_refused(tmp_path):
    data, plan = with_effect(0), plan_of(looks=ecb.Looks([0.3, 0.6, 1], 240))
    one, two = at_counts(plan, 80, 150, data=data)
    redone = at_counts(plan, 90, data=data)[0]
    other = at_counts(
        plan_of(looks=ecb.Looks([0.3, 0.6, 1], 240), alpha=0.1), 80, data=data
    )[0]
    (junk := tmp_path / "summary.json").write_text(str(one.summary()), encoding="utf-8")
    for look, earlier, words in [
        (None, [], "say which this is"),
        (0, [], "at least 1"),
        (4, [one, two, two], "no look 4"),
        (2, [], "needs the results of 1 earlier look"),
        (1, [one], "needs the results of 0"),
        (3, [two, one], "result 1 is that of look 2"),
        (3, [redone, two], "cannot be redone"),
        (2, [other], "another plan, which differs in 'alpha'"),
        (2, [junk], "not a result that to_json"),
        (2, [tmp_path / "absent.json"], "Check the path"),
        (2, [3], "not a result"),
    ]:
        with pytest.raises(ecb.EcborrowError, match=words):
            plan.fit(data, look=look, earlier=earlier)
    with pytest.raises(ecb.DataError, match="80 observed outcomes and look 1 had 80"):
        at_counts(plan, 80, 80, data=data)
    with pytest.raises(ecb.EcborrowError, match="no meaning without looks"):
        plan_of(looks=None).fit(data, look=1)
    with pytest.raises(ecb.EcborrowError, match="one treated arm"):
        plan_of(control=0).fit(simulated(n_arms=3), look=1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([0.5, 0.9], 100), "rise from above 0 to 1"),
        (([50, 100], 100), "rise from above 0 to 1"),
        (([0.5, 0.5, 1], 100), "rise from above 0 to 1"),
        ((0.5, 100), "list of numbers"),
        (([0.5, 1], 100.5), "size must be a whole number"),
        (([0.5, 1], 100, "OBF"), "spending must be"),
        (([0.5, 1], 100, 2, [0, 0]), "1 in all"),
    ],
)
def test_a_design_that_makes_no_sense_is_refused(arguments, words):
    with pytest.raises(ecb.EcborrowError, match=words):
        ecb.Looks(*arguments)


def test_futility_needs_a_side_and_survives_its_files(tmp_path):
    looks = ecb.Looks([0.3, 0.6, 1], 240, futility=[-math.inf, 0])
    with pytest.raises(ecb.EcborrowError, match="which direction"):
        plan_of(looks=looks)
    plan = plan_of(looks=looks, alternative="larger")
    plan.save(tmp_path / "plan.toml")
    assert ecb.Plan.load(tmp_path / "plan.toml") == plan
    text = at_counts(plan, 80, data=with_effect(0))[0].to_json()
    (path := tmp_path / "look.json").write_text(text)
    assert json.loads(text)["looks"][0]["upper"] == "inf"
    assert len(plan.fit(with_effect(0)[30:], look=2, earlier=[path]).looks) == 2


def test_what_is_not_adjusted_says_so():
    data = with_effect(0)
    (result,) = at_counts(plan_of(max_inflation=2), 120, data=data)
    for call in (
        lambda: result.confint(max_bias=0.1),
        result.worst_case,
        result.tipping_point,
        lambda: result.t_test("effect = 0"),
        lambda: result.bootstrap(50, seed=0),
        lambda: result.randomization_test(19, seed=0),
        lambda: result.subgroups("g"),
    ):
        with pytest.warns(ecb.BorrowingWarning) as caught:
            call()
        assert any("not adjusted for the interim" in str(w.message) for w in caught)
    with pytest.raises(ecb.EcborrowError, match="not exact with interim looks"):
        result.randomization_test(19, capped=True)
    assert result.sensitivity(0).lower.item() == result.looks.lower.item()


def test_the_committees_page_leads(tmp_path):
    (result,) = at_counts(plan_of(max_inflation=2), 100, data=with_effect(0.3))
    look, text = result.looks.loc[1], summary_text(result)
    assert text.index("Where the trial stands") < text.index("Effect (")
    assert "Look 1 of 2, with 100 of the 240 planned observed outcomes" in text
    assert f"{look.boundary:.3f} {stats.norm.sf(look.boundary):.6f}" in text
    result.report(path := tmp_path / "report.html")
    page = path.read_text(encoding="utf-8")
    assert page.index("For the monitoring committee") < page.index("What was compared")
    drawn = result.plot_looks().axes[0].get_lines()
    assert any(line.get_ydata()[0] == look.boundary for line in drawn)


def test_a_two_sided_trend_is_not_called_a_success():
    (first,) = at_counts(plan_of(looks=ecb.Looks([0.1, 1], 240)), 24)
    assert "check whether that trend is a benefit or a harm" in summary_text(first)
    assert "succeeds" not in summary_text(first)


def test_a_z_from_a_margin_says_so():
    (first,) = at_counts(plan_of(null=-1, alternative="larger"), 120)
    assert "Each z is measured from the margin" in summary_text(first)


def test_after_a_late_look_the_next_has_the_number_that_is_announced():
    plan = plan_of(looks=ecb.Looks([0.3, 0.6, 1], 240), alternative="smaller")
    first, second = at_counts(plan, 180, 240)
    assert "2 (planned) 240 100%" in summary_text(first)
    assert second.looks["fraction"].tolist() == [0.75, 1]
