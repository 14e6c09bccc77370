"""`to_frame` against the rendered page, and the report's limits, labels and Word."""

import html
import re
from dataclasses import replace

import docx
import numpy as np
import pytest

import ecborrow as ecb
from ecborrow._core.estimands import EFFECT
from ecborrow._output.document import html as html_page
from tests.output.test_first_page import repeated, survival, timed
from tests.output.test_report import text_of, written
from tests.support import fit, simulated, third_party_data

NUMBER = re.compile(r"(?<![\w.])(<\s?)?(-?\d[\d,]*(?<!,)(?:\.(\d+))?)(?![\w])")
# The levels, thresholds and names that come from the plan or from our own rules.
SETTINGS = re.compile(
    r"\d{4}-\d\d-\d\d|(?<![\d.])(?:2\.5|5|90|95|97\.5|1)%|±0\.1|p ≤ 0\.10"
    r"|under \d+|[Ll]ook \d"
    r"|(?:treat|R|time) = \d|time \d|by 2\b|\b[01] \((?:no effect|open|shut)\)|1 − k"
    r"|(?:above|[Bb]elow|near) [01]\b|; 0 is|is 1 or|2 \(planned\)|1, n \(%\)"
)
ONE_SIDED = {"alternative": "smaller", "alpha": 0.025, "max_inflation": 2}
LOOKS = ecb.Looks([0.5, 1], 480)


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """No plot is drawn, and few drifts are tried."""
    monkeypatch.setattr(html_page, "embedded", lambda _: "data:,")
    drifts = "ecborrow._inference.drift.sensitivity.default_drifts"
    monkeypatch.setattr(drifts, lambda *_: np.array([-0.5, 0, 0.5]))


def at_look(**options):
    plan = ecb.Plan(
        "y ~ x", treatment="treat", concept_shift="R ~ x", looks=LOOKS, **options
    )
    return plan.fit(simulated(), look=1)


def several():
    data = simulated(n_arms=3)
    data["R"] = np.where(data.R, "trial", np.where(data.index % 2, "EU", "US"))
    return fit(data, "x", control=0, trial="trial", sources="separate")


FITS = {
    # At these sizes no proportion is a short decimal.
    "binary": lambda: fit(simulated(0, 142, 199, "binomial"), "g", family="binomial"),
    "hazard": lambda: survival(measure="hazard", **ONE_SIDED),
    "visits": lambda: fit(repeated(), "x", "cbind(early, y)"),
    "look": lambda: at_look(**ONE_SIDED),
    "several": several,
}


@pytest.mark.parametrize("name", FITS)
def test_the_frame_has_every_number_of_the_page_unrounded(name, tmp_path):
    result, options = FITS[name](), {"subgroups": "g"} if name == "hazard" else {}
    frame, page = result.to_frame(**options), written(result, tmp_path, **options)
    assert list(frame) == ["table", "group", "variable", "stat_name", "stat"]
    assert not frame.duplicated(list(frame)[:4]).any()
    page = re.sub('<section id="(notes|repeat)">.*?</section>', "", page, flags=re.S)
    text = SETTINGS.sub("", text_of(page.split("<main>")[1]))
    stats, shown = frame.stat.to_numpy(), list(NUMBER.finditer(text))
    assert len(shown) > 100
    for number in shown:
        is_bound, digits, decimals = number.groups("")
        value, half = float(digits.replace(",", "")), 0.5001 * 10.0 ** -len(decimals)
        gaps = abs(abs(stats) - abs(value))  # a sentence may give a sign in words
        matches = (stats > 0) & (stats < value) if is_bound else gaps < half
        assert matches.any(), text[number.start() - 60 : number.end() + 20]
    # Nor did any reach the frame through its rounded text.
    measured = frame[(frame.stat.abs() > 1e-3) & (frame.stat % 0.25 > 0)]
    assert set(measured[measured.stat == measured.stat.round(4)].stat_name) <= {
        "percent"
    }
    assert not re.search(r"[a-z]_[a-z]|\w\(\)|\w\[\w+\]", text)


def test_the_balance_table_has_levels_in_words_and_the_users_labels():
    data = simulated().assign(site=lambda d: d.index % 5 % 2 + 1)
    result = fit(data.assign(old=1 * (data.x > 0)), "g + C(site) + old + I(x**2)")
    labels = {"g": "Group", "g:a": "Alpha", "site": {2: "Oslo"}, "old:1": "yes"}
    rows = result.to_frame(labels=labels).query("table.str.startswith('Means')")
    means = rows[rows.group == "Trial"].set_index("variable").stat
    balance = result.balance().trial_mean
    assert list(means) == list(balance)
    shown = dict(zip(balance.index, means.index, strict=True))
    assert shown["g[a]"] == "Group: Alpha"
    assert (shown["C(site)[1]"], shown["C(site)[2]"]) == ("site: 1", "site: Oslo")
    assert (shown["old"], shown["I(x**2)"]) == ("old: yes", "x**2")


def main_result(result, **options):
    rows = result.to_frame(**options).query("table == 'Result'")
    return rows[rows.group.str.contains("main")].set_index("stat_name").stat


@pytest.mark.parametrize("interval", ["wald", "score"])
@pytest.mark.parametrize("make", [at_look, lambda **more: fit(simulated(), **more)])
def test_a_one_sided_plan_shows_both_limits_and_keeps_its_test(
    make, interval, tmp_path
):
    result = make(**ONE_SIDED, interval=interval)
    both = make(max_inflation=2, interval=interval).confint().loc["effect"]
    shown = main_result(result)
    assert list(shown[["lower", "upper"]]) == pytest.approx(list(both), rel=1e-9)
    assert shown.upper == result.confint().upper.effect
    assert shown.pvalue == result.pvalues.effect
    # The interval is all above 0, which is not what the plan looked for.
    page = written(result, tmp_path)
    assert shown.lower > 0
    assert "does not show that the mean outcome is lower" in text_of(page, "overview")
    assert "one-sided p =" in text_of(page, "overview")
    assert "covers at least 90%" in text_of(page, "effect")


@pytest.mark.parametrize("gap", [-2e-5, 2e-5])
def test_no_rounded_limit_or_pvalue_contradicts_the_decision(gap, tmp_path):
    data, plan = simulated().query("R == 1"), {"alternative": "larger", "alpha": 0.025}
    lower = fit(data, **plan).confint().lower.effect
    result = fit(data.assign(y=data.y - (lower - gap) * data.treat), **plan)
    page = written(result, tmp_path)
    assert ("is statistically significant" in page) == (gap > 0)
    for section, pattern in (
        ("overview", r"CI (\S+) to \S+ one-sided p = (\S+)"),
        ("effect", r"Trial alone \S+ \S+ (\S+) to \S+ (\S+)"),
    ):
        limit, p = map(float, re.search(pattern, text_of(page, section)).groups())
        assert np.sign(limit) == np.sign(0.025 - p) == np.sign(gap)
    headline = re.search(r"CI above (\S+); p = (\S+)\)", repr(result)).groups()
    *_, lower, _, p = result.summary().tables[1].data[-1]
    for limit, shown in (headline, (lower, p)):
        assert np.sign(float(limit)) == np.sign(0.025 - float(shown)) == np.sign(gap)


@pytest.mark.parametrize("gap", [-2e-5, 2e-5])
def test_no_rounded_limit_contradicts_a_looks_decision(gap):
    plan = ecb.Plan("y ~ x", treatment="treat", source=False, looks=LOOKS)
    data = simulated().query("R == 1")
    lower = plan.fit(data, look=1).confint().lower.effect
    result = plan.fit(data.assign(y=data.y - (lower - gap) * data.treat), look=1)
    (table,) = (t for t in result.summary().tables if "so far" in t.title)
    _, _, interval, _, decision = table.data[-1]
    assert (decision == "efficacy") == (gap > 0)
    assert np.sign(float(interval.split()[0])) == np.sign(gap)


@pytest.mark.parametrize(("p", "text"), [(0.0504, "0.0504"), (0.05, "0.0500")])
def test_an_exact_pvalue_is_told_from_its_level(p, text):
    result = fit(simulated())
    test = replace(result.randomization_test(19, seed=0), pvalue=p)
    result._exact_tests[EFFECT] = test
    assert f"test gives p = {text} (" in " ".join(str(result.summary()).split())


def test_a_wald_tipping_point_does_not_vouch_for_a_score_finding(tmp_path):
    studies = ecb.Published({"n": [100, 120, 80], "events": [24, 30, 21]})
    test = {"alternative": "larger", "alpha": 0.025, "interval": "score"}
    plan = ecb.Plan(
        "y ~ 1", treatment="treat", family="binomial", published=studies, **test
    )
    y = np.repeat([1, 0, 1, 0], [14, 10, 1, 5])
    with pytest.warns(ecb.BorrowingWarning):
        result = plan.fit({"treat": np.repeat([1, 0], [24, 6]), "y": y})
    page = written(result, tmp_path, labels={"y": "response"})
    assert "The conclusion rests on them" in page
    assert re.search(
        "none to rely on.*score interval does not", text_of(page, "comparators")
    )
    assert "Difference in mean response" in text_of(page, "effect")
    assert "unadjusted" not in text_of(page, "effect")
    assert "Statistic" not in text_of(page, "supporting")


def test_a_trial_alone_has_no_borrowing_in_its_subgroups_plot():
    figure = fit(simulated().query("R == 1")).plot_subgroups("g")
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    assert legend == ["trial_only", "Counts are treated / control"]


def test_an_event_takes_the_label_of_its_level(tmp_path):
    events = {"competing": "status == 1", "measure": "incidence", "horizon": 1826}
    data = ecb.datasets.load_pbc().query("R == 1")
    result = fit(data, "1", "Surv(time, status == 2)", **events)
    labels = {"status": {1: "transplant", 2: "death"}}
    page = written(result, tmp_path, labels=labels, time_unit="days")
    for words in ("event (death)", "event (transplant)", "by 1,826 days"):
        assert words in text_of(page, "overview")
    assert "Median" not in text_of(page, "supporting")


def test_visits_have_their_labels_throughout(tmp_path):
    data = third_party_data("antidepressant.csv")
    design = {"id": "PATIENT", "visit": "VISIT", "source": False, "control": "PLACEBO"}
    result = ecb.Model("CHANGE ~ BASVAL", data, treatment="THERAPY", **design).fit()
    labels = {"CHANGE": "change", "VISIT": {v: f"week {v - 3}" for v in (4, 5, 6, 7)}}
    text = text_of(written(result, tmp_path, labels=labels).split("<pre>")[0])
    assert "Difference in mean change at week 4" in text
    assert "VISIT" not in text


def test_each_arms_main_result_is_emphasized(tmp_path):
    page = written(fit(simulated(n_arms=3), control=0), tmp_path)
    estimates = re.search("<caption>Estimates.*?</table>", page, re.S)[0]
    assert estimates.count('class="main"') == 2


def test_a_level_of_a_half_stays_one_sided():
    shown = main_result(fit(simulated(), alternative="larger"), alpha=0.6)
    assert shown.upper == np.inf


def test_arms_and_times_have_names_and_idle_defaults_are_cut(tmp_path):
    result = survival()
    labels = {"treat": {0: "Placebo", True: "Drug"}, "time": "Survival", "R:0": "EU"}
    page = written(result, tmp_path, labels=labels, time_unit="years")
    first = text_of(page, "overview")
    for words in ("Treated: Drug", "Control: Placebo", "External: EU", "to 2 years"):
        assert words in first
    assert re.search(r"\d years 95% CI", first)
    assert not re.search(r"treat = \d|time = 2|time 2", text_of(page.split("<pre>")[0]))
    assert "Drug" not in written(result, tmp_path)
    plan = html.unescape(re.search("<pre>(.*)</pre>", page, re.S)[1])
    assert not re.search("family|recalibrate", plan)
    (path := tmp_path / "plan.toml").write_text(plan)
    assert ecb.Plan.load(path).fingerprint == result.plan.fingerprint


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"labels": ["x"]}, "must be a dict"),
        ({"labels": {"x": 3}}, "label of 'x' must be some text"),
        ({"labels": {"treat": {2: "Drug"}}}, "label for 'treat:2'"),
        ({"time_unit": " "}, "time unit must be some text"),
    ],
)
def test_a_bad_label_writes_nothing(options, words, tmp_path):
    with pytest.raises(ecb.EcborrowError, match=words):
        survival().report(tmp_path / "report.docx", **options)
    assert not list(tmp_path.iterdir())


def test_word_has_the_tables_and_headings_of_the_html(tmp_path):
    result = fit(timed().query("R == 1"), "x", "Surv(time, dead)", measure="hazard")
    result.report(path := tmp_path / "report.DOCX")
    word, page = docx.Document(path), written(result, tmp_path)
    headings = [p.text for p in word.paragraphs if p.style.name.startswith("Heading")]
    assert headings == list(map(text_of, re.findall(r"<h\d>(.*?)</h", page)))
    cells = [c.text for t in word.tables for row in t.rows for c in row.cells]
    assert set(map(html.unescape, re.findall("<td.*?>(.*?)</td>", page))) <= set(cells)


def test_the_supporting_analyses_of_e1690_are_rs(tmp_path):
    """The values are from R's survival 3.5-3."""
    data = third_party_data("melanoma.csv").query("study == 'E1690'")
    design = {"treatment": "treatment", "source": False, "strata": "node_bin"}
    model = ecb.Model("Surv(failtime, failcens) ~ 1", data, measure="hazard", **design)
    text = text_of(written(model.fit(), tmp_path), "supporting")
    for numbers in ("2.470 1.602 to NR", "1.624 1.177 to 2.489", "3.78", "426 0.779"):
        assert numbers in text
