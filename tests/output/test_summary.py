import re

import numpy as np
import pytest

import ecborrow as ecb
from tests.support import fit, simulated

HOSTILE = "<script>a_b & 5% $x$ | *</script>"


def flat(result):
    return " ".join(result.summary().as_text().split())


@pytest.mark.parametrize(
    ("scale", "origin"),
    [(1, 0), (1e-6, 0), (1e-12, 0), (1e9, 0), (1e4, 0), (1, 1e9), (1e-9, 1e-6)],
)
def test_numbers_stay_legible_within_80_columns(data, scale, origin):
    result = fit(data.assign(y=data.y * scale + origin))
    text = result.summary().as_text()
    assert max(map(len, text.split("\n"))) <= 80
    rows = re.findall(
        r"^(?:treated|control|effect) +(?:trial_only|all three) +(\S+) +(\S+)",
        text,
        re.M,
    )
    expected = result.estimates.loc["trial_only"]
    shown = np.array(rows[:3], dtype=float)
    assert (np.abs(shown[:, 0] - expected.estimate) < 0.01 * expected.std_err).all()
    np.testing.assert_allclose(shown[:, 1], expected.std_err, rtol=0.01)


def test_long_names_stay_within_80_columns():
    data = simulated(n_arms=3).rename(columns={"x": "x" * 90})
    data["treat"] = data.treat.map(
        {0: "none", 1: "a very long label " * 5, 2: "b" * 100}
    )
    text = fit(data, "x" * 90, control="none").summary().as_text()
    assert max(map(len, text.split("\n"))) <= 80


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (
            {},
            "Assumes that this logistic model is right, and so no concept shift",
        ),
        (
            {"concept_shift": ecb.Known(ratio=1)},
            "Known(ratio=1) Known. Assumes no concept shift",
        ),
        (
            {"covariate_shift": ecb.Known(probability=0.4)},
            "stated values are exactly right",
        ),
        ({"validation": simulated(1)}, "validation sample, recalibrated"),
        (
            {"validation": simulated(1), "recalibrate": False},
            "same shift and mix of sources",
        ),
        ({"strata": "g"}, "Permuted blocks within g"),
        (
            {"concept_shift": None},
            "a validation sample (not a split of this trial), a known shift",
        ),
        ({"concept_shift": None, "baseline": "unadjusted"}, "nothing to borrow"),
        ({"rule": "paper"}, "guard has units"),
    ],
)
def test_the_summary_says_what_was_assumed(data, options, said):
    assert said in flat(fit(data, **options))


def test_a_fit_that_borrows_says_what_that_can_cost(data):
    result = fit(data)
    text = flat(result)
    assert f"coverage to {result.worst_case().coverage.effect:.1%}" in text
    assert f"z = {result.shrinkage.drift_z.effect:.2f}" in text
    assert f"worth {result.borrowed.equivalent_controls:.0f} more" in text
    assert "nothing to borrow" not in text


def test_alpha_sets_every_interval(data):
    result = fit(data)
    lower, upper = result.confint(0.1).loc["effect"]
    text = result.summary(0.1).as_text()
    assert f"90% CI {lower:.3f} to {upper:.3f}" in text
    assert "95%" not in text


def test_a_ratio_is_shown_itself_too():
    result = fit(
        simulated(family="binomial"), family="binomial", contrast="log_odds_ratio"
    )
    shown = np.exp([result.params.effect, *result.confint().loc["effect"]])
    assert "shrinkage {:.3f} {:.3f} {:.3f}".format(*shown) in flat(result)
    assert "effect as a log odds ratio" in flat(result)


def test_labels_stay_text_in_every_format():
    data = simulated(n_arms=3).rename(columns={"x": HOSTILE})
    data["treat"] = data.treat.map({0: "007", 1: HOSTILE, 2: "1e3"})
    summary = fit(data, f"`{HOSTILE}`", control="007").summary()
    assert "(treat = 007)" in summary.as_text()
    assert str(summary) == repr(summary) == summary.as_text()
    assert summary._repr_html_() == summary.as_html()
    assert "<script" not in summary.as_html()
    assert "&lt;script&gt;a_b &amp; 5%" in summary.as_html()
    assert r"a\_b \& 5\% \$x\$" in summary.as_latex()
    assert not re.search(r"(?<!\\)[%_<]", summary.as_latex())
    assert r"\<script\>a_b \& 5% \$x\$ \| \*" in summary.as_markdown()


def test_free_shifts_report_no_gain_from_noise():
    results = [
        fit(simulated(seed, family="binomial"), family="binomial", concept_shift=None)
        for seed in range(10)
    ]
    for result in results:
        assert (result.shrinkage.weight == 0).all()
        assert result.shrinkage.difference.abs().min() > 0
        assert result.estimates.loc["shrinkage"].equals(
            result.estimates.loc["trial_only"]
        )
        assert any("next to nothing to borrow" in note for note in result.notes)


def test_a_binary_outcome_has_its_events_over_its_patients():
    data = simulated(family="binomial")
    own = data.y[(data.R == 1) & (data.treat == 0)]
    assert f"control {own.sum()}/120 ({own.mean():.1%})" in flat(
        fit(data, family="binomial")
    )
    gappy = data.assign(y=data.y.drop(own.index[:20]))
    text = flat(fit(gappy, family="binomial", missing="impute"))
    assert "events/observed" in text
    assert f"control 120 20 {own.iloc[20:].sum()}/100 " in text


@pytest.mark.parametrize(
    "options", [{}, {"max_inflation": 2, "augment": "control", "contrast": "log_ratio"}]
)
def test_a_trial_alone_has_each_number_once_and_no_talk_of_borrowing(options):
    data = simulated(family="poisson").query("R == 1")
    result = fit(data, family="poisson", **options)
    text = flat(result)
    assert not re.search("shrink|augment|guard|shift|drift|inflation", text, re.I)
    assert text.count(f"{result.params.control:.3f}") == 1
    assert text.count("% CI") == 1


def test_long_arm_names_leave_each_pvalue_beside_its_estimate():
    data = simulated(n_arms=3)
    data["treat"] = data.treat.map({0: "none", 1: "Xanomeline High Dose", 2: "low"})
    result = fit(data, control="none")
    text = result.summary().as_text()
    rows = text.split("\neffect[low]:\n")[1].split("\n")[:3]
    expected = result.estimates.xs("effect[low]", level="estimand")
    for name, estimate, *_, p in map(str.split, rows):
        assert float(estimate) == pytest.approx(expected.estimate[name], abs=5e-4)
        assert float(p.lstrip("<")) == pytest.approx(expected.pvalue[name], abs=1e-3)


@pytest.mark.parametrize(
    "left",
    [
        *("log(y)", "np.log(y)", "log2(y)", "log10(y)", "I(log(y, 3))"),
        *("log(base = exp(2), x = y)", "log(y, 0.5)"),
    ],
)
def test_a_logged_outcome_has_one_geometric_mean_ratio_in_any_base(data, left):
    natural = fit(data)
    shown = np.exp([natural.params.effect, *natural.confint().loc["effect"]])
    text = flat(fit(data.assign(y=np.exp(data.y)), left=left))
    table = text.split("Geometric mean ratio (95% intervals)")[1]
    assert "shrinkage {:.3f} {:.3f} {:.3f}".format(*shown) in table


@pytest.mark.parametrize(
    "left",
    ["y", "log(y + 1)", "log1p(y)", "log(y) - log(age)", "I(2 * log(y))", "log(2, y)"],
)
def test_no_other_left_side_has_a_geometric_mean_ratio(data, left):
    assert "eometric" not in flat(fit(data.assign(y=data.y + 9), "x", left))


def test_a_ratio_of_mean_logs_is_no_geometric_mean_ratio(data):
    result = fit(data.assign(y=data.y + 9), left="log(y)", contrast="log_ratio")
    assert "eometric" not in flat(result)
