"""The reports of `operating_characteristics` and `sample_size`."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb

pytestmark = pytest.mark.filterwarnings("ignore::ecborrow.BorrowingWarning")


def written(result, folder):
    result.report(folder / "design.html")
    return re.sub(r'src="data:[^"]*"', "", (folder / "design.html").read_text())


def methods(page):
    section = re.search("for a protocol</h2>(.*?)</section>", page, re.S)[1]
    paragraphs = re.findall("<p>(.*?)</p>", section, re.S)
    assert len(paragraphs) >= 4
    return html.unescape(" ".join(paragraphs))


def test_a_sized_design_has_its_figures_its_plan_and_no_patient(tmp_path):
    rng, name = np.random.default_rng(0), "<b>age</b>"
    registry = pd.DataFrame({name: rng.normal(50, 9, 300), "y": rng.normal(size=300)})
    plan = ecb.Plan(
        f"y ~ `{name}`",
        treatment="treat",
        concept_shift=f"R ~ `{name}`",
        max_inflation=2,
    )
    scenario = ecb.scenarios.from_registry(registry, plan, n_trial=100, effect=0.5)
    size = ecb.sample_size(
        scenario, plan, drifts=[-0.3, 0], size_range=(50, 300), reps=40, seed=3
    )
    page = written(size, tmp_path)
    assert name not in page
    assert plan.fingerprint in page
    assert "300 patients, of whom 300 are eligible" in page
    assert "approximate" not in page
    assert not re.search(r"(src|href)=\"(?!data:)", page)
    assert not any(f"{value:.4f}" in page for value in registry[name])
    text = methods(page)
    for row in size.itertuples():
        error = f"Monte Carlo error {row.n_trial_mcse:.0f}"
        assert f"{row.n_trial} patients ({error})" in text
        is_short = row.power + row.power_mcse < 0.8
        assert (f"A fresh simulation of {row.Index} " in page) == is_short
    assert f"{size.loc['shrinkage', 'worst_type1']:.1%}" in text
    assert "in large samples the type I error in each direction is at most" in text
    assert "The weights assume that external and trial controls" in text


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({"source": "R", "baseline": "unadjusted"}, "not capped", "weights assume"),
        ({"source": "R", "score": "~ I(x^2)"}, "Nothing else is borrowed", "shrinkage"),
        ({"source": "R", "missing": "impute"}, "missing at random", "must also hold"),
    ],
)
def test_the_methods_are_those_of_the_plan(options, said, unsaid, tmp_path):
    plan = ecb.Plan("y ~ x", treatment="treat", **options)
    table = ecb.operating_characteristics(
        ecb.scenarios.hybrid(),
        plan,
        drifts=[0],
        reps=2,
        method="approximate",
        seed=1,
        null=-0.1,
    )
    page = written(table.query("effect > 0"), tmp_path)
    text = methods(page)
    assert said in text
    assert unsaid not in text
    assert "simulation has yet to confirm" in text
    assert "Monte Carlo standard errors" not in page
    assert "not the plan's own test" in page


def test_a_report_never_replaces_data(tmp_path):
    plan = ecb.Plan(
        "y ~ x",
        treatment="treat",
        concept_shift=ecb.Known(ratio=lambda d: 1 + 0 * d["x"]),
        source="R",
    )
    table = ecb.operating_characteristics(
        ecb.scenarios.hybrid(), plan, drifts=0, reps=2
    )
    (path := tmp_path / "registry.csv").write_text("x,y\n")
    with pytest.raises(ecb.EcborrowError, match="not HTML"):
        table.report(path)
    assert path.read_text() == "x,y\n"


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ({"measure": "hazard"}, "Cox's score residuals"),
        ({"horizon": 9}, "pseudo-values"),
    ],
)
def test_the_methods_give_the_allocation_the_rows_and_the_real_model(
    options, model, tmp_path
):
    plan = ecb.Plan(
        "Surv(time, event) ~ x",
        treatment="treat",
        concept_shift="R ~ x",
        external_subset="x < 3",
        alternative="smaller",
        **options,
    )
    scenario = ecb.scenarios.hybrid(family="survival", allocation=2 / 3)
    table = ecb.operating_characteristics(
        scenario, plan, drifts=[0], effects=[0], reps=2, seed=1
    )
    page = written(table, tmp_path)
    text = methods(page)
    assert f"as a linear model of {model}" in text
    assert "66.7% of the patients were treated" in text
    assert "Only external rows with x < 3 are analysed" in text
    claim = "a ratio below 1" if "measure" in options else "an effect below 0"
    assert f"one-sided test at the 5% level for {claim}" in text


SURVIVAL = {"family": "survival", "external_follow_up": 7, "external_dropout": 0.3}


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"sd": 3, "allocation": 2 / 3}, ["deviation of 3 given", "66.7% of its"]),
        ({"family": "binomial", "validation": 2}, ["0.5 on its log odds", "200% as"]),
        (
            {"family": "poisson", "exposure": 2, "dispersion": 0.4},
            ["is 2 in the trial and 2 outside", "a variance of 0.4"],
        ),
        (
            {"visits": 3, "dropout": (0.1, 0.3), "deaths": 0.05, "stopping": 0.25},
            ["10% of the treated and 30% of", "5% of each arm die", "25% of each arm"],
        ),
        ({"visits": 1, "dropout_slope": (2, 0)}, ["2 with treatment and 0 without"]),
        (
            SURVIVAL | {"competing": 0.2},
            ["24 more. They are lost", "take 10% of", "7 more.", "30% of", "20% wo"],
        ),
        (
            {"n_external": [50, 70], "covariate_shift": [0, -1]},
            ["Source 2: 70 patients, whose covariate has a mean of -1."],
        ),
    ],
)
def test_the_assumptions_are_in_words(settings, said):
    paragraphs = ecb.scenarios.hybrid(**settings).draw.assumptions().values()
    text = " ".join(map(" ".join, paragraphs))
    assert not re.search("[=_]", text)
    assert [words for words in said if words not in text] == []


def test_the_methods_have_the_allocation_of_a_trial_with_several_sources(tmp_path):
    scenario = ecb.scenarios.hybrid(n_external=[50, 70], allocation=0.6)
    plan = ecb.Plan("y ~ x", treatment="treat", source="R", trial=1)
    table = ecb.operating_characteristics(scenario, plan, drifts=0, reps=2, seed=1)
    assert "60% of the patients were treated" in methods(written(table, tmp_path))


def test_a_drift_from_published_studies_is_not_said_to_move_them(tmp_path):
    studies = ecb.Published({"n": [80, 120], "events": [20, 30]})
    plan = ecb.Plan("y ~ 1", treatment="arm", family="binomial", published=studies)
    scenario = ecb.scenarios.from_published(plan, n_trial=60)
    table = ecb.operating_characteristics(scenario, plan, drifts=0, reps=2, seed=1)
    text = methods(written(table, tmp_path))
    assert "Drift is how far the studies' forecast lies above" in text


def test_a_true_mean_of_zero_has_no_rounding_error(tmp_path):
    scenario = ecb.scenarios.hybrid(visits=3, deaths=0.1, stopping=0.1)
    plan = ecb.Plan("cbind(y1, y2, y3) ~ x", treatment="treat", source="R")
    table = ecb.operating_characteristics(scenario, plan, drifts=0, reps=2, seed=1)
    assert "true value is 0." in written(table, tmp_path)
