"""id, the subsets and --merge, on files."""

import json

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._cli.main import main
from tests.files import writers as files
from tests.support import third_party_path

pytestmark = pytest.mark.usefixtures("direct")

WEEK_24 = """
format = 1
outcome = "AVAL ~ AGE + SEX"
treatment = "TRTP"
control = "Placebo"
source = false
id = "USUBJID"
subset = 'AVISIT == "Week 24" & DTYPE != "LOCF" & ANL01FL == "Y"'
"""


def test_week_24_of_the_pilot_study_from_a_plan_file_alone(tmp_path, capsys, direct):
    path, plan = third_party_path("adqscibc.xpt"), tmp_path / "plan.toml"
    plan.write_text(WEEK_24)
    assert main(["fit", str(plan), str(path), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    data = pd.read_sas(path, encoding="ascii")  # another reader than ours
    data = data[(data.AVISITN == 24) & (data.DTYPE != "LOCF") & (data.ANL01FL == "Y")]
    options = {"treatment": "TRTP", "control": "Placebo", "source": False}
    expected = direct(data, ecb.Plan("AVAL ~ AGE + SEX", **options))
    assert found["estimates"] == expected["estimates"]
    assert sum(found["rows"]["read"].values()) == 730
    assert sum(found["rows"]["analysed"].values()) == len(data) == 153


@pytest.fixture
def parts():
    """The trial's measurements, its patients in another order, and the registry."""
    data = files.study().assign(who=np.arange(1, 121))
    trial = data[data.R == 1]
    patients = trial[["who", "arm", "age", "g"]].assign(itt="Y")[::-1]
    return (
        trial[["who", "x", "y", "age"]],
        patients,
        data[data.R == 0].drop(columns="R"),
    )


def arguments(fit, parts, kind="csv"):
    names = (f"long.{kind}", f"adsl.{kind}", "registry.csv")
    long, adsl, registry = map(fit.save, parts, names)
    return long, "--merge", adsl, "--external", registry


PLAN = files.plan(id="who", trial_subset='itt == "Y"', external_subset="age > 0")


@pytest.mark.parametrize("kind", ["csv", "xlsx", "dta", "parquet"])
def test_merged_files_give_the_frames_result(fit, parts, clean, kind):
    long, patients, registry = parts
    padded = patients.assign(who=patients.who.map("{:03}".format))
    padded = padded.rename(columns=str.upper)
    found = fit.json(*arguments(fit, (long, padded, registry), kind), plan=PLAN)
    assert found["estimates"] == clean["estimates"]
    assert found["fingerprint"] == PLAN.fingerprint


@pytest.mark.parametrize("fault", ["<5", "#DIV/0!", "007"])
def test_a_fault_in_a_row_that_is_left_out(fit, parts, clean, fault):
    long, patients, registry = parts
    spare = long[:3].assign(param="other", y=fault, age=1)
    long = pd.concat([spare, long.assign(param="main")])
    plan = files.plan(id="who", trial_subset='param == "main"')
    found = fit.json(*arguments(fit, (long, patients, registry)), plan=plan)
    assert found["estimates"] == clean["estimates"]
    assert found["rows"]["left_out"]["trial_subset"]["rows"]["control"] == 2


def test_a_fault_in_a_kept_row_has_the_files_line(fit, parts):
    long, patients, registry = parts
    long = long.assign(y=long.y.astype(object).mask(long.who == 9, "#DIV/0!"))
    plan = files.plan(id="who", trial_subset="who > 4")
    found = fit.refusal(*arguments(fit, (long, patients, registry)), plan=plan)
    assert "line 10" in found


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda p: p[1:], "lacks 1 patient of 'long.csv': '60'"),
        (lambda p: pd.concat([p, p[:1]]), "several for 1 patient: '60'"),
        (lambda p: p.assign(who="S" + p.who.astype(str)), "Write the IDs alike"),
        (lambda p: p.assign(age=p.age + (p.who == 2)), "'age', and they disagree in 1"),
        (lambda p: p.drop(columns="who"), "'adsl.csv' has no column 'who'"),
    ],
)
def test_a_bad_merge_is_refused(fit, parts, change, words):
    long, patients, registry = parts
    given = arguments(fit, (long, change(patients), registry))
    assert words in fit.refusal(*given, plan=PLAN)


def test_what_the_plan_must_say(fit, parts):
    given = arguments(fit, parts)
    assert 'id = "USUBJID"' in fit.refusal(*given)
    found = fit.refusal(*given, plan=files.plan(id="who", subset='itt == "Y"'))
    assert "'registry.csv' has no column 'itt'" in found
    assert "belongs in trial_subset" in found


def test_the_report_has_the_command_the_conditions_and_the_absent(fit, parts):
    long, patients, registry = parts
    given = arguments(fit, (long[2:], patients, registry.drop(columns="who")))
    assert fit.run(*given, "--report", "out.html", plan=PLAN)[0] == 0
    page = (fit.folder / "out.html").read_text()
    assert "TRIAL --merge PATIENTS --external EXTERNAL" in page
    for words in ("Left out: trial_subset", "age &gt; 0", "no row for 2 patients"):
        assert words in page


def test_each_file_may_code_a_conditions_column_its_own_way(fit, parts, clean):
    long, patients, registry = parts
    plan = files.plan(id="who", trial_subset='itt == "Y"', external_subset="itt == 1")
    given = arguments(fit, (long, patients, registry.assign(itt=1)))
    assert fit.json(*given, plan=plan)["estimates"] == clean["estimates"]


def test_a_validation_file_is_cut_too(fit, direct):
    data = files.study()
    other = data.assign(x=data.x[::-1].to_numpy(), y=data.y + 1)
    plan = files.plan(subset="age > 25")
    given = fit.save(data, "a.csv"), "--validation", fit.save(other, "b.csv")
    assert fit.json(*given, plan=plan) == direct(data, plan, other)


def test_columns_that_no_formula_uses_still_earn_their_warnings(fit):
    data = files.study().assign(USUBJID=np.arange(120) // 2, week=[1, 2] * 60, CNSR=1)
    data["y"] = data.y.abs()  # as times are
    warnings = " ".join(fit.json(*fit.split(data))["warnings"])
    assert "120 rows for 60 patients" in warnings
    assert "differ in 'week'" in warnings
    assert "Surv(y, CNSR == 0)" in warnings
