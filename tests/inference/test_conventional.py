"""The usual analyses of the trial alone.

Unless a test says otherwise, its numbers are from R 4.5.3 and survival 3.8-12, by the
call beside them.
"""

import warnings

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from tests.incomplete import LONG, WIDE, as_long, with_visits
from tests.support import ROOT, fit, third_party_data

NUMBERS = ["estimate", "lower", "upper", "statistic", "pvalue"]
BLANK = np.nan


@pytest.fixture(scope="module")
def rows():
    return pd.read_csv(ROOT / "tests/core/simulated.csv").query(
        "study in ('trial', 'A')"
    )


def conventional(formula, data, **options):
    """The fit may warn of a small trial, but `conventional` itself may not."""
    options = {"treatment": "treat", "source": "R" in data and "R"} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ecb.BorrowingWarning)
        result = ecb.Plan(formula, **options).fit(data)
    return result.conventional()


def assert_row(table, label, expected, rtol=1e-7):
    given = table.loc[label, NUMBERS[: len(expected)]].to_numpy(float)
    np.testing.assert_allclose(given, expected, rtol=rtol)


def test_e1690_as_r_has_it_whatever_the_horizon():
    data = third_party_data("melanoma.csv")
    data = data.query("study == 'E1690' or treatment == 0")
    given = "Surv(failtime, failcens) ~ age", data
    options = {"treatment": "treatment", "source": "study", "trial": "E1690"}
    table = conventional(*given, **options, horizon=2)
    assert_row(table, "median[control]", [1.62355, 1.17728, 2.48871])
    assert_row(table, "median[treated]", [2.46954, 1.60164, BLANK])
    assert table.note["median[treated]"] == "Not reached: the upper limit."
    assert table.statistic["log_rank"] == pytest.approx(3.50070784, abs=1e-8)

    table = conventional(*given, **options, measure="hazard", strata="node_bin")
    assert table.statistic["log_rank"] == pytest.approx(3.77594737, abs=1e-8)
    log_ratio = np.log(table.estimate["cox"])
    assert log_ratio == pytest.approx(-0.250351935, abs=1e-8)
    assert log_ratio / table.statistic["cox"] == pytest.approx(0.129377236, abs=1e-8)


def test_medians_and_heavy_ties_in_the_liver_trial():
    pbc = ecb.datasets.load_pbc()
    table = conventional("Surv(time, death) ~ 1", pbc, horizon=1000)
    # quantile(survfit(Surv(time, death) ~ treat, conf.type = "log-log"), 0.5)
    assert_row(table, "median[control]", [3428, 3090, 3853])
    assert_row(table, "median[treated]", [3282, 2540, 4191])
    # survdiff and coxph of Surv(floor(time / 365), death) ~ treat + strata(stage)
    pbc["years"] = pbc.time // 365
    table = conventional("Surv(years, death) ~ 1", pbc, horizon=5, strata="stage")
    assert table.statistic["log_rank"] == pytest.approx(0.44980811593)
    cox = [1.123654532, 0.78878794638, 1.6006830645, 0.64577886287, 0.51842257873]
    assert_row(table, "cox", cox)
    assert list(table.patients) == [158, 154, 312, 312]


def test_a_binary_outcome(rows):
    table = conventional("I(y > 1.5) ~ x1", rows, family="binomial")
    assert_row(table, "proportion[treated]", [21 / 80, 0.1704092511, 0.37285083021])
    # fisher.test, whose roots are good to four digits
    assert_row(table, "fisher", [1.67107380486, 0.60243970032, 5.16092100534], 2e-4)
    assert table.pvalue["fisher"] == pytest.approx(0.36248101578)
    # mantelhaen.test(correct = FALSE)
    table = conventional("I(y > 1.5) ~ x1", rows, family="binomial", strata="x2")
    test = [1.65340626554, 0.62952514067, 4.34256251625, 1.03607078344, 0.30873706779]
    assert_row(table, "mantel_haenszel", test)


@pytest.mark.parametrize(
    ("formula", "options", "label", "expected"),
    [
        (  # lm(y ~ treat + x1 + factor(x2))
            "y ~ x1",
            {"strata": "x2"},
            "ancova",
            [0.325910502472, -0.055722650207, 0.70754365515, 1.691432757, 0.0934391039],
        ),
        (  # the same, as a score comes from outside the trial
            "y ~ x1 + x2",
            {"score": "~ I(x1^2)"},
            "ancova",
            [0.325910502472, -0.055722650207, 0.70754365515],
        ),
        (  # lm(v3 ~ treat + x1)
            "cbind(v1, v2, v3) ~ x1",
            {},
            "ancova",
            [0.496599870064, 0.036152884061, 0.957046856066, 2.149481143, 0.0349109299],
        ),
        (  # glm(count ~ treat + x1, quasipoisson), with t limits
            "count ~ x1",
            {"family": "poisson"},
            "quasi_poisson",
            [0.640980891393, 0.447178317752, 0.918775546178, -2.446422119, 0.015915868],
        ),
        (  # the same, with factor(x2) + offset(log(years))
            "count ~ x1 + offset(log(years))",
            {"family": "poisson", "strata": "x2"},
            "quasi_poisson",
            [0.623163338284, 0.441537506169, 0.879500700972, -2.718740566, 0.007559604],
        ),
    ],
)
def test_the_regressions(rows, formula, options, label, expected):
    assert_row(conventional(formula, rows, **options), label, expected)


def test_several_arms_share_an_ancova_but_each_meets_the_control_alone_in_a_test(rows):
    data = rows.query("R == 1").drop(columns="R")
    data["treat"] *= 1 + np.arange(len(data)) % 2
    table = conventional("y ~ x1", data, control=0)  # lm(y ~ factor(treat) + x1)
    assert_row(table, "ancova[1]", [0.381812324002, -0.076791306025, 0.840415954029])
    assert_row(table, "ancova[2]", [0.30563330762, -0.15824155036, 0.76950816559])
    for left, options, label in (
        ("Surv(years, y > 0)", {"horizon": 0.5}, "cox"),
        ("I(y > 0)", {"family": "binomial"}, "fisher"),
    ):
        every = conventional(f"{left} ~ 1", data, control=0, **options)
        pair = conventional(
            f"{left} ~ 1", data.query("treat != 1"), control=0, **options
        )
        assert_row(every, f"{label}[2]", pair.loc[label, NUMBERS].to_numpy(float))


def test_patients_with_no_outcome_are_left_out_and_counted():
    wide = with_visits(n_trial=60, n_external=40)
    seen = int(wide.query("R == 1").v3.count())
    table = conventional(f"{WIDE} ~ x", wide)
    assert table.patients.item() == seen < 60
    assert f"only the {seen} with an outcome at v3" in table.population.item()
    long = conventional("y ~ x", as_long(wide), **LONG)
    assert_row(long, "ancova", table.loc["ancova", NUMBERS].to_numpy(float))


def test_a_covariate_that_was_filled_in_is_named(rows):
    data = rows.query("R == 1").drop(columns="R")
    x = data.x1.mask(data.index % 10 == 0)
    table = conventional("y ~ x1", data.assign(x1=x), missing="impute")
    by_hand = conventional("y ~ x1", data.assign(x1=x.fillna(x.mean())))
    assert_row(table, "ancova", by_hand.loc["ancova", NUMBERS].to_numpy(float))
    assert "Gaps in 'x1' are filled in" in table.population.item()
    assert "filled" not in by_hand.population.item()


def test_intervals_are_two_sided_and_tests_are_of_no_effect(data):
    usual = fit(data).conventional()
    one_sided = fit(data, alpha=0.025, alternative="larger", null=-0.2)
    pd.testing.assert_frame_equal(one_sided.conventional(), usual)
    assert one_sided.conventional(alpha=0.1).lower.item() > usual.lower.item()


def test_looks_bring_a_warning(data):
    result = fit(data, looks=ecb.Looks([0.5, 1], 480), look=1)
    with pytest.warns(ecb.BorrowingWarning, match="not adjusted for the interim looks"):
        result.conventional()


def small(**columns):
    return pd.DataFrame({"treat": [0] * 4 + [1] * 4, **columns})


def test_a_curve_that_rests_at_a_half_or_jumps_past_its_limits():
    data = small(t=[1, 2, 3, 4, 5, 5, 5, 5], e=[1, 1, 1, 1, 1, 1, 1, 0])
    table = conventional("Surv(t, e) ~ 1", data, horizon=4)
    assert_row(table, "median[control]", [2.5, 1, BLANK])
    assert_row(table, "median[treated]", [5, 5, BLANK])
    # No treated patient has an event until the controls are gone.
    assert table.statistic["log_rank"] > 0
    assert_row(table, "cox", [BLANK] * 5)
    assert "no finite estimate" in table.note["cox"]


def test_a_curve_that_ends_at_a_half():
    data = small(t=[1, 2, 3, 8] * 2, e=[1, 1, 0, 0] * 2)
    table = conventional("Surv(t, e) ~ 1", data, horizon=4)
    assert_row(table, "median[control]", [5, 1, BLANK])


def test_cox_where_newtons_steps_would_diverge():
    time = np.r_[2, 3, 1, np.arange(4, 203)]
    data = pd.DataFrame({"treat": 1 * (np.arange(202) < 2), "t": time})
    table = conventional("Surv(t, 1) ~ 1", data, horizon=3)
    assert np.log(table.estimate["cox"]) == pytest.approx(5.5423293859)  # coxph


@pytest.mark.parametrize(
    ("left", "y", "options", "label", "blank", "reason"),
    [
        ("Surv(t, y)", [0] * 8, {}, "median[control]", NUMBERS, "no events"),
        ("Surv(t, y)", [0] * 8, {}, "log_rank", NUMBERS, "No event"),
        ("Surv(t, y)", [1, 0, 0, 0] * 2, {}, "median[control]", ["estimate"], "Not re"),
        ("Surv(2 + 0 * t, y)", [1] * 8, {}, "log_rank", NUMBERS, "No event"),
        ("I(y > 0)", [0] * 8, {}, "fisher", NUMBERS, "never varies"),
        ("I(y > 0)", [0] * 6 + [1] * 2, {}, "fisher", ["estimate", "upper"], "of 0"),
        (
            "I(y > 0)",
            [0] * 6 + [1] * 2,
            {"strata": "g"},
            "mantel_haenszel",
            NUMBERS[:3],
            "of 0",
        ),
        ("I(y > 0)", [0, 1] * 4, {"strata": "g"}, "mantel_haenszel", NUMBERS, "never"),
        ("y", [3] * 4 + [5] * 4, {}, "ancova", NUMBERS, "exactly"),
        ("y", [0] * 8, {}, "ancova", NUMBERS, "exactly"),
        ("I(y)", [0] * 8, {}, "quasi_poisson", NUMBERS, "no events"),
        ("I(y)", [2] * 8, {}, "quasi_poisson", NUMBERS, "exactly"),
        ("I(y)", [0] * 4 + [1, 2, 0, 4], {}, "quasi_poisson", NUMBERS, "no finite"),
    ],
)
def test_degenerate_data_give_blanks_and_a_reason(
    left, y, options, label, blank, reason
):
    data = small(y=y, t=[1, 2, 3, 4] * 2, g=[0, 1] * 4)
    of_kind = {
        "S": {"horizon": 2},
        "I": {"family": "poisson" if left == "I(y)" else "binomial"},
        "y": {},
    }
    row = conventional(f"{left} ~ 1", data, **options, **of_kind[left[0]]).loc[label]
    assert row[blank].isna().all()
    assert reason in row.note


@pytest.mark.parametrize(
    ("left", "options", "label"),
    [
        ("Surv(years, y > 0)", {"horizon": 0.5}, "log_rank"),
        ("Surv(years, y > 0)", {"horizon": 0.5}, "cox"),
        ("I(y > 1.5)", {"family": "binomial"}, "mantel_haenszel"),
    ],
)
def test_a_stratum_with_one_arm_adds_nothing(rows, left, options, label):
    data = rows.query("R == 1").drop(columns="R")
    more = pd.concat(
        [data, data.iloc[[1]].assign(x2=7), data.iloc[[0, 3]].assign(x2=8, treat=0)]
    )
    usual, table = (
        conventional(f"{left} ~ 1", d, strata="x2", **options) for d in (data, more)
    )
    assert_row(table, label, usual.loc[label, NUMBERS].to_numpy(float))


def test_a_term_that_repeats_the_arm_leaves_no_ancova():
    data = small(y=[1, 5, 2, 3, 4, 4, 7, 1], dose=[0] * 4 + [10] * 4)
    row = conventional("y ~ dose", data).loc["ancova"]
    assert row[NUMBERS].isna().all()
    assert "cannot be told" in row.note


def test_competing_events_give_cause_specific_hazards_and_no_median():
    pbc = ecb.datasets.load_pbc()
    given = "Surv(time, death) ~ 1", pbc
    usual = conventional(*given, horizon=1000)
    table = conventional(
        *given, horizon=1000, measure="incidence", competing="status == 1"
    )
    for label in ("log_rank", "cox"):
        assert_row(table, label, usual.loc[label, NUMBERS].to_numpy(float))
    assert table.measure["cox"] == "cause-specific hazard ratio"
    assert table.method["log_rank"].startswith("cause-specific")
    assert_row(table, "median[control]", [BLANK] * 5)
    assert "competing" in table.note["median[control]"]


@pytest.mark.parametrize(
    ("strategy", "value", "outcome", "words"),
    [
        ("composite", 3, 3, "the outcome is 3"),
        ("hypothetical", None, BLANK, "outcomes are set aside"),
        ("jump_to_reference", None, None, "outcomes count as they were observed"),
    ],
)
def test_an_intercurrent_event_decides_whose_outcome_counts(
    rows, strategy, value, outcome, words
):
    event = ecb.Intercurrent("Stopped", strategy, when="years < 0.5", value=value)
    table = conventional("cbind(v1, v2, v3) ~ x1", rows, intercurrent=[event])
    y = rows.v3 if outcome is None else rows.v3.mask(rows.years < 0.5, outcome)
    by_hand = conventional("y ~ x1", rows.assign(y=y), missing="drop")
    assert_row(table, "ancova", by_hand.loc["ancova", NUMBERS].to_numpy(float))
    assert table.patients.item() == by_hand.patients.item()
    assert f"After 'Stopped', {words}." in table.population.item()
