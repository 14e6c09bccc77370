"""What a reader sees first: the effects, the short summary and a notebook's display."""

import csv
import re
from io import StringIO

import numpy as np
import pytest

import ecborrow as ecb
from ecborrow._output.summary.summary import Summary
from tests.support import fit, fit_warned, simulated, summary_text

HOSTILE = '<script>$a, "b"$</script>'


def short(result):
    return " ".join(str(result.summary(short=True)).split())


def with_every_outcome(**options):
    data, rng = simulated(**options), np.random.default_rng(1)
    later = (data.y + rng.normal(size=600)).where(rng.random(600) < 0.8)
    return data.assign(t=rng.exponential(3, 600), e=rng.random(600) < 0.8, later=later)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "Drift can raise the type I error"),
        ({"max_inflation": 2, "alternative": "larger"}, "type I error is at most 10%"),
        ({"concept_shift": None}, "next to nothing to borrow"),
        ({"left": "Surv(t, e)", "horizon": 2.5}, "up to t = 2.5"),
        ({"left": "cbind(y, later)"}, "'later' is analysed"),
        ({"left": "later", "missing": "drop"}, "describes complete cases"),
        ({"left": "later", "missing": "impute"}, "imputed {gaps} trial outcomes"),
    ],
)
def test_the_short_summary_fits_a_screen(options, said):
    data = with_every_outcome()
    result = fit(data, **options)
    lines = str(result.summary(short=True)).split("\n")
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 80
    assert said.format(gaps=data.later[:240].isna().sum()) in short(result)
    shown = re.search(r"effect (\S+) \(95% CI", short(result))[1]
    assert float(shown) == pytest.approx(result.params.effect, abs=5e-4)


def test_no_warning_is_hidden_from_the_short_summary_or_a_notebook(data):
    result = fit_warned("overlap", data.assign(x=data.x + 50 * data.R))
    assert all(note in short(result) for note in result.notes)
    assert result._repr_html_() == result.summary(short=True).as_html()
    assert re.search(r"; \d warnings? in .notes>$", repr(result))


def test_the_short_summary_says_when_a_finding_rests_on_borrowing(data):
    result = fit(data)
    null = result.effects.lower.mean()  # inside only the trial's own interval
    assert "rests on the external controls" in short(fit(data, null=null))
    assert "Controls with the same covariates" in short(result)
    assert "same covariates" not in short(
        fit(data, validation=simulated(1), concept_shift="R ~ y")
    )


def test_a_result_shows_its_effect_by_itself(data):
    result = fit(data)
    estimate, lower, upper = result.effects.loc[
        "shrinkage", ["estimate", "lower", "upper"]
    ]
    numbers = f"{estimate:.3f} (95% CI {lower:.3f} to {upper:.3f}; p "
    assert numbers in repr(result)
    assert numbers in result._repr_html_()


def test_labels_stay_text_in_a_notebook_and_in_tables():
    data = simulated(n_arms=3)
    data["treat"] = data.treat.map({0: "none", 1: HOSTILE, 2: "low"})
    result = fit(data, control="none")
    table = result.summary().tables[1]
    for page in (result._repr_html_(), table.as_html(), table._repr_html_()):
        assert "<script" not in page
        assert "&lt;script&gt;" in page
    assert list(csv.reader(StringIO(table.as_csv()))) == table.data


def test_effects_are_the_effect_rows_of_the_estimates(data):
    result = fit(data, max_inflation=2)
    expected = result.estimates.xs("effect", level="estimand")
    assert result.effects.equals(expected.loc[["trial_only", "shrinkage"]])
    arms = fit(simulated(n_arms=3), control=0)
    assert list(arms.effects.index) == [
        (name, f"effect[{arm}]") for name in ("trial_only", "shrinkage") for arm in "12"
    ]
    assert arms.effects.equals(arms.estimates.loc[arms.effects.index])


def test_the_second_table_has_every_estimate_as_in_statsmodels(data):
    result = fit(data)
    rows, estimates, *_ = result.summary().tables
    assert str(estimates).startswith("Estimates (95%")
    assert r"trial\_only" in estimates.as_latex_tabular()
    assert ["external", "360"] in rows.data
    assert len(estimates.data) == 10
    assert estimates[1][:2] == ["treated", "trial_only"]
    for estimand, estimator, estimate, *_ in estimates.data[1:]:
        expected = result.estimates.estimate[estimator, estimand]
        assert float(estimate) == pytest.approx(expected, abs=5e-4)


def test_identical_rows_are_shown_once(data):
    result = fit(data)
    assert summary_text(result).count(f"{result.params.treated:.3f}") == 1
    assert "treated all three" in summary_text(result)
    free = fit(simulated(family="binomial"), family="binomial", concept_shift=None)
    assert "shrinkage as trial_only" in summary_text(free)


def test_the_full_summary_defines_its_words(data):
    words = str(fit(data).summary()).split("\nWords\n")[1]
    for word in ("trial_only", "augmented", "shrinkage", "drift", "guard", "weight"):
        assert re.search(rf"^{word}  +\w", words, re.MULTILINE)


def test_short_is_a_flag(data):
    with pytest.raises(ecb.EcborrowError, match="short must be True or False"):
        fit(data).summary(short="no")


def test_the_whole_summary_as_csv():
    data = simulated(n_arms=3)
    data["treat"] = data.treat.map({0: "none", 1: "=1+1", 2: "low, slow"})
    summary = fit(data.assign(y=-data.y), control="none").summary()
    text = summary.as_csv() + Summary("=2+2", []).as_csv()
    cells = [cell for row in csv.reader(StringIO(text)) for cell in row]
    assert {"'=2+2", "effect[=1+1]", "effect[low, slow]"} <= set(cells)
    assert not any(cell.startswith("=") for cell in cells)
    assert set(summary.tables[1].data[1][2:]) <= set(cells)
