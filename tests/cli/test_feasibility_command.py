"""`ecborrow feasibility`, whose page no blinding of the files can change."""

from pathlib import Path

import numpy as np
import pytest

import ecborrow as ecb
from ecborrow._cli.main import main
from tests.incomplete import LONG, as_long, with_visits

PLAN = ecb.Plan(
    "Surv(time, status == 2) ~ age + log(bili)",
    treatment="treat",
    concept_shift="R ~ age + log(bili)",
    measure="incidence",
    competing="status == 1",
    horizon=1825,
    subset="age > 30 & time > 45",
)
LATER = ["treat", "time", "status"]


@pytest.fixture
def page(fit):
    def run(*arguments, plan=PLAN, allocation="2/3", status=0):
        plan.save("plan.toml")
        words = ["feasibility", "plan.toml", *arguments, "--allocation", allocation]
        assert main(words) == status
        return fit.capsys.readouterr()[status > 0]

    return run


def from_python(plan, data):
    with pytest.warns(ecb.BorrowingWarning, match="not applied to the trial"):
        return f"{ecb.feasibility(plan, data, allocation=2 / 3).summary()}\n"


@pytest.mark.parametrize("suffix", ["html", "docx"])
def test_the_page_is_the_same_in_any_blinding_and_layout(fit, page, suffix):
    pbc = ecb.datasets.load_pbc()
    trial, order = pbc.R == 1, np.r_[np.roll(np.arange(312), 5), 312:418]
    shuffled = pbc.assign(**pbc[LATER].iloc[order].set_axis(pbc.index))
    spoilt = pbc.assign(**pbc[LATER].astype(object).mask(trial, "blind"))
    registry = fit.save(pbc[~trial].drop(columns=["R", "treat"]), "registry.csv")
    blind = fit.save(pbc[trial].drop(columns=["R", *LATER]), "blind.csv")
    layouts = [[blind, "--external", registry], [fit.save(shuffled, "shuffled.csv")]]
    if suffix == "html":
        layouts += [[fit.save(pbc, "all.csv")], [fit.save(spoilt, "spoilt.csv")]]
    texts, files = set(), set()
    for layout in layouts:
        texts.add(page(*layout, "--report", f"page.{suffix}"))
        files.add(Path(f"page.{suffix}").read_bytes())
    assert texts == {from_python(PLAN, pbc)}
    assert len(files) == 1


def test_long_data_need_only_one_row_for_a_trial_patient(fit, page):
    long = as_long(with_visits(n_trial=60, n_external=60))
    subset = 'week != "Week 8"'
    plan = ecb.Plan(
        "y ~ x", treatment="treat", concept_shift="R ~ x", subset=subset, **LONG
    )
    trial, _, registry = fit.split(long)
    baseline = long.query("R == 1").drop_duplicates("who")[["who", "x"]]
    for name in (trial, fit.save(baseline, "baseline.csv")):
        assert page(name, "--external", registry, plan=plan) == from_python(plan, long)


def test_mistakes_are_named_and_no_input_is_replaced(fit, page):
    pbc = ecb.datasets.load_pbc()
    name = fit.save(pbc, "all.csv")
    for allocation in ("2:1", "50", "1/0", "0,5"):
        assert "--allocation is the share" in page(
            name, allocation=allocation, status=2
        )
    assert "would replace the input" in page(name, "--report", name, status=2)
    alone = fit.save(pbc.query("R == 1"), "trial.csv")
    assert "no external patient" in page(alone, status=2)
    unplaced = fit.save(pbc.assign(R=pbc.R.mask(pbc.index == 4)), "blank.csv")
    assert "blank in 1 row (first on line 6)" in page(unplaced, status=2)


def test_a_dot_may_be_in_an_interaction(fit, page):
    data = ecb.datasets.load_lalonde()[["R", "treat", "re78", "age", "educ"]]
    plan = ecb.Plan("re78 ~ . * age", treatment="treat", concept_shift="R ~ age")
    expected = ecb.feasibility(plan, data, allocation=2 / 3).summary()
    assert page(fit.save(data, "all.csv"), plan=plan) == f"{expected}\n"


def test_a_slip_in_a_formula_is_reported_as_the_fit_would(fit, page):
    plan = ecb.Plan("re78 ~ age^2", treatment="treat", concept_shift="R ~ age")
    text = page(fit.save(ecb.datasets.load_lalonde(), "all.csv"), plan=plan)
    assert "means 'age' alone" in " ".join(text.split())
