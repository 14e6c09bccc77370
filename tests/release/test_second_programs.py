"""Programs that the second release ran, and that later additions came to break."""

import pickle
from abc import ABC

import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._cli.main import main
from tests.release.second import cases
from tests.support import fit, model


@pytest.mark.parametrize("name", ["model", "plan", "effects", "patients", "looks"])
def test_a_result_takes_a_programs_own_attribute(data, name):
    result = fit(data)
    before = result.to_json()
    setattr(result, name, "mine")
    assert getattr(result, name) == "mine"
    assert result.to_json() == before


@pytest.mark.parametrize("name", ["endog_names", "exog_names"])
def test_a_model_takes_a_programs_own_attribute(data, name):
    mine = model(data)
    setattr(mine, name, "mine")
    assert getattr(mine, name) == "mine"
    assert mine.fit().estimates.equals(fit(data).estimates)


def test_a_summary_takes_a_programs_own_attribute(data):
    summary = fit(data).summary()
    summary.tables = "mine"
    assert summary.tables == "mine"


def test_changing_a_returned_frame_leaves_the_result_alone(data):
    result = fit(data)
    effects = result.effects
    del effects["estimate"]
    assert "estimate" in result.effects


def test_visits_whose_columns_share_a_label(tmp_path):
    """Stata and SAS files bring their labels, and often repeat one at each visit."""
    data, plan = cases.rows(), cases.plan(cases.WIDE)
    data.to_csv(rows := tmp_path / "rows.csv", index=False)
    plan.save(saved := tmp_path / "plan.toml")
    labels = ["--label", "v1=Pain", "--label", "v3=Pain"]
    page = tmp_path / "report.html"
    assert main(["fit", str(saved), str(rows), "--report", str(page), *labels]) == 0
    assert "Pain (v1)" in page.read_text("utf-8")

    data.attrs["labels"] = dict.fromkeys(["v1", "v2", "v3"], "Pain")
    numbers = plan.fit(data).to_frame()
    counts = numbers.query("table == 'Patients observed' and variable == 'Pain (v2)'")
    assert counts["stat"].sum() == data["v2"].count()


def test_a_stored_table_is_a_plain_frame(data):
    table = ecb.table({"pain": fit(data)})
    stored = pickle.dumps(table)
    assert b"ecborrow" not in stored
    pd.testing.assert_frame_equal(table, pickle.loads(stored))


def test_a_planning_table_can_share_a_subclass_with_an_abstract_class():
    class Mine(ecb.SampleSize, ABC):
        pass

    assert Mine({"n_trial": [90]})["n_trial"].item() == 90
