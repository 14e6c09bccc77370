"""The report's first page: true in every case, and free of the method's terms."""

import base64
import datetime
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._diagnostics import effect_findings
from ecborrow._output.document import html
from ecborrow._output.report.first_page import default_title
from ecborrow._output.tables.row_counts import flow_table
from tests.output.test_report import (
    CHROMIUM,
    HOSTILE,
    chromium_flags,
    needs_chromium,
    text_of,
    written,
)
from tests.support import fit, fit_warned, simulated

JARGON = re.compile(
    r"shrink|shrunk|augment|guard|shift|drift|estimand|estimator|\brho\b|ρ|HC\d|borrow"
    r"|inflation|horizon|pseudo|RMST|\w_\w|\w\(\)|benefit|better|worse|harm|\bnan\b",
    re.IGNORECASE,
)


def timed():
    data, rng = simulated(), np.random.default_rng(1)
    time, end = rng.exponential(np.exp(data.y / 2)), rng.uniform(0, 6, len(data))
    return data.assign(time=np.minimum(time, end), dead=time < end)


def repeated():
    data, rng = simulated(), np.random.default_rng(1)
    early = data.y / 2 + rng.normal(size=len(data))
    return data.assign(early=early, y=data.y.where(rng.random(len(data)) > 0.2))


def survival(**options):
    return fit(timed(), left="Surv(time, dead)", horizon=2, **options)


def rate():
    data = simulated(family="poisson").eval("years = age / 50")
    plan = {"treatment": "treat", "concept_shift": "R ~ x", "family": "poisson"}
    return ecb.Model("y ~ x + offset(log(years))", data, **plan).fit()


def several():
    data = simulated(n_arms=3).assign(R=lambda d: np.where(d.R, 1, 2 + d.index % 2))
    return fit(data, control=0, trial=1, sources="separate", max_inflation=2)


ENDPOINTS = {
    "Difference in means": lambda: fit(simulated(), max_inflation=2),
    "Odds ratio": lambda: fit(
        simulated(family="binomial"), family="binomial", contrast="log_odds_ratio"
    ),
    "Difference in rates": rate,
    "Difference in mean event-free time": survival,
    "Difference in proportions event-free": lambda: survival(measure="survival"),
    "Hazard ratio": lambda: survival(measure="hazard", max_inflation=1),
    "Only the shaded visit": lambda: fit(repeated(), left="cbind(early, y)"),
    "each arm separately": several,
}


@pytest.fixture
def said(monkeypatch, tmp_path):
    """The first page's text, then its plot's. No figure is drawn to a file."""

    def lettering(picture):
        if not drawn:
            texts = picture.draw().findobj(lambda artist: hasattr(artist, "get_text"))
            drawn.append(" ".join(" ".join(t.get_text() for t in texts).split()))
        return "data:,"

    drawn = []
    monkeypatch.setattr(html, "embedded", lettering)
    # The appendix's refits take most of a report's time.
    monkeypatch.setattr(effect_findings.Sensitivity, "curve", lambda *_: None)
    monkeypatch.setattr(effect_findings.Sensitivity, "tipping_drift", lambda _: np.inf)

    def read(result, **options):
        text = text_of(written(result, tmp_path, **options), "overview")
        text += f" {drawn.pop()}"
        assert not JARGON.search(text)
        return text

    return read


@pytest.mark.parametrize("phrase", ENDPOINTS)
def test_every_endpoint_is_told_without_the_methods_terms(said, phrase):
    text = said(ENDPOINTS[phrase]())
    assert phrase in text
    assert ("Kaplan–Meier" in text) == ("event-free" in phrase or "Hazard" in phrase)


def leads(text):
    found = re.findall(r"(\S+)(?: percentage points)? 95% CI (\S+) to (\S+);", text)
    return np.array(found, dtype=float)


def effects(result):
    table = result.estimates.xs("effect", level="estimand")
    return table.loc[["shrinkage", "trial_only"], ["estimate", "lower", "upper"]]


def test_a_difference_of_proportions_is_in_percentage_points(said):
    data = simulated(family="binomial")
    result = fit(data, family="binomial", null=-0.1)
    text = said(result)
    np.testing.assert_allclose(leads(text), 100 * effects(result), atol=0.05)
    assert "margin of -10 percentage points" in text
    own = data.y[data.treat == 1]
    assert f"Treated: treat = 1 120 {own.sum()}/120 " in text
    assert "Guarantee None." in text


def test_a_logged_outcome_leads_with_geometric_means(said, data):
    text = said(fit(data.assign(y=np.exp(data.y)), left="log10(y)"))
    natural = fit(data)
    np.testing.assert_allclose(leads(text), np.exp(effects(natural)), atol=5e-4)
    drawn = np.array(re.findall(r"([\d.]+) \([\d.]+ to", text), dtype=float)
    assert drawn[2] == pytest.approx(np.exp(natural.params.control), abs=0.005)
    assert "log10" not in text


def moved(data, estimator, end, to):
    """With the treated outcomes moved until one end of one interval is at `to`."""
    now = fit(data).compare()[end][estimator]
    return data.assign(y=data.y + (to - now) * data.treat)


def test_it_says_when_a_finding_rests_on_the_external_patients(said, data):
    text = said(fit(moved(data, "trial_only", "lower", -0.001)))
    assert "significant: the mean outcome is higher with treatment" in text
    assert "rests on them: the trial alone does not show it" in text


def test_it_says_when_the_external_patients_lose_a_finding(said, data):
    data = data.assign(y=data.y - 0.25 * (1 - data.R))
    result = fit(moved(data, "trial_only", "upper", -0.001))
    assert result.confint().upper.effect > 0
    text = said(result)
    assert "does not show that the mean outcome differs" in text
    assert "trial alone shows that the mean outcome is lower" in text


@pytest.mark.parametrize(
    ("options", "phrases"),
    [
        ({"max_inflation": 2}, ["at most 5% in each direction, against 2.5%"]),
        ({"max_inflation": 40}, ["Guarantee None."]),
        ({"max_inflation": 1}, ["is 2.5% in each direction, as they move the main"]),
        (
            {"max_inflation": 2, "alpha": 0.025, "null": -1, "alternative": "larger"},
            [
                "is above the margin of -1.",
                "at most 5%, against 2.5%",
                "one-sided at 2.5%, so only the lower limit",
            ],
        ),
        ({"alternative": "smaller"}, ["does not show that the mean outcome is lower"]),
        ({"concept_shift": None}, ["were not used", "the trial's own analysis"]),
        ({"concept_shift": None, "baseline": "unadjusted"}, ["Guarantee None."]),
    ],
)
def test_the_conclusion_and_the_guarantee_follow_the_plan(said, data, options, phrases):
    text = said(fit(data, "x", **options))
    assert [phrase for phrase in phrases if phrase not in text] == []


def test_the_assumption_is_stated_just_when_outcomes_are_borrowed(said, data):
    assert "biased unless external patients fare like" in said(fit(data))
    known = fit(data, concept_shift=ecb.Known(ratio=2), source="R")
    assert "biased unless the analysis rightly describes" in said(known)
    assert "Assumption" not in said(fit(data, "x", concept_shift=None))


def test_the_trial_alone_owes_nothing_to_a_score(said, data):
    options = {"treatment": "treat", "source": "R"}
    result = ecb.Model("y ~ age", data, score="~ x + g", **options).fit()
    alone = ecb.Model("y ~ age", data[data.R == 1], **options).fit()
    text, own = said(result), said(alone)
    np.testing.assert_allclose(leads(text)[0], effects(result).iloc[0], atol=0.005)
    np.testing.assert_array_equal(leads(text)[1:], leads(own))
    assert "only to build a prognostic score" in text
    assert "There were no external patients" in own
    assert "With the external" not in own


def test_no_uncertainty_gets_no_conclusion_and_no_guarantee(said, data):
    text = said(fit_warned("constant", data.assign(y=data.treat), max_inflation=2))
    assert "before you rely on this page" in text
    assert "None can be drawn" in text
    assert not re.search("false-positive|significant|% CI", text)


def test_lost_and_imputed_patients_are_owned_up_to(said):
    data = repeated()
    lacking = data.y[data.R == 1].isna().sum()
    text = said(fit(data, missing="impute", max_inflation=2))
    assert f"missing for {lacking} trial patients" in text
    assert "does not cover errors in imputing" in text
    assert f"left out {lacking} more trial patients" in said(fit(data, missing="drop"))


def test_a_tiny_source_has_no_curve_and_no_follow_up(said):
    data = timed().query("R == 1 or time > 2").head(243)
    known = dict.fromkeys(("covariate_shift", "concept_shift"), ecb.Known(ratio=1))
    result = fit(data, left="Surv(time, dead)", horizon=2, source="R", **known)
    text = said(result)
    assert "External controls 3 – – – –" in text
    assert text.count("External controls") == 1


@pytest.mark.parametrize(
    ("column", "parameters", "title"),
    [
        ("AVAL", ["Pain"], "Pain"),
        ("CHG", ["Pain", None], "Change from baseline in Pain"),
        ("AVAL", ["Pain", "Itch"], "Analysis Value"),
    ],
)
def test_a_constant_parameter_names_an_adam_outcome(data, column, parameters, title):
    data = data.rename(columns={"y": column})
    data["PARAM"] = pd.Series(np.resize(parameters, len(data)), dtype=object)
    data.attrs["labels"] = {column: "Analysis Value"}
    findings = fit(data, left=column)._findings(None)
    assert default_title(findings) == f"Treatment effect: {title}"


def test_a_title_and_labels_stay_text(data, tmp_path):
    data = data[data.R == 1]
    data.attrs["labels"] = {"y": "$a^b$ <b>", "x": HOSTILE}
    before = datetime.date.today()
    whole = written(result := fit(data), tmp_path, title=f"{HOSTILE} & {{{{ 1 }}}}")
    assert not re.search("<script|<b>\\.", whole)
    assert text_of(whole, "overview").startswith(f"{HOSTILE} & {{{{ 1 }}}} Report of")
    assert HOSTILE in text_of(whole, "baseline")
    drawing = base64.b64decode(re.search('base64,(.*?)"', whole)[1]).decode()
    assert "$a^b$ &lt;b&gt;" in drawing
    dates = f"{before}|{datetime.date.today()}"
    assert re.search(dates, text_of(whole, "overview"))
    assert not re.search(dates, result.to_json())
    for title in (" ", 3):
        with pytest.raises(ecb.EcborrowError, match="title must be some text"):
            result.report(tmp_path / "other.html", title=title)


@needs_chromium
@pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext is not on PATH")
def test_a_crowded_first_page_prints_on_one_sheet(tmp_path):
    data = repeated().assign(DTYPE="LOCF")
    options = {"max_inflation": 2, "subset": "age > 21"}
    result = fit_warned("carried", data, left="cbind(early, y)", **options)
    result.report(path := tmp_path / "report.html", title="A long title " * 7)
    pdf = tmp_path / "report.pdf"
    flags = [*chromium_flags(tmp_path), f"--print-to-pdf={pdf}", path.as_uri()]
    subprocess.run([CHROMIUM, *flags], capture_output=True, timeout=120, check=True)
    sheets = subprocess.check_output(["pdftotext", pdf, "-"], text=True).split("\f")
    assert "Only the shaded visit" in sheets[0]
    assert "Flow of patients" in sheets[1]


def test_the_flow_has_a_line_for_each_stage(data):
    result = fit(
        data.assign(x=data.x.where(data.age < 70)), subset="age > 30", missing="drop"
    )
    table = flow_table(result._study)
    control = data.age[(data.R == 1) & (data.treat == 0)]
    assert table.headers[2] == "Control: treat = 0"
    assert {row[0]: int(row[2]) for row in table.rows} == {
        "Read": 120,
        "Left out: subset": (control <= 30).sum(),
        "Dropped: missing values": (control >= 70).sum(),
        "Analysed": control.between(31, 69).sum(),
    }
