"""ADaM's conventions: derived rows, censoring codes, flags and visit labels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._cli.main import main
from tests.support import assert_same, fit, fit_warned, model, simulated, summary_text

LAST_VALUES = Path(__file__).parent / "inputs" / "last_values.csv"
ADAM = {"treatment": "treat", "source": False, "id": "USUBJID", "visit": "AVISITN"}
LONG = {"id": "who", "visit": "week"}


@pytest.fixture(scope="module")
def long():
    each = simulated().assign(who=range(600), base=np.sin(range(600)))
    later = each.assign(week=12, y=each.y + np.cos(each.who))
    return pd.concat([each.assign(week=4), later], ignore_index=True)


@pytest.fixture
def command(tmp_path, capsys):
    def run(plan, data, *options):
        plan.save(tmp_path / "plan.toml")
        data.to_csv(tmp_path / "data.csv", index=False)
        files = (str(tmp_path / name) for name in ("plan.toml", "data.csv"))
        status = main(["fit", *files, *options])
        return status, " ".join("".join(capsys.readouterr()).split())

    return run


def test_any_derived_row_warns_with_a_subset_that_works():
    data = pd.read_csv(LAST_VALUES)
    with pytest.warns(ecb.BorrowingWarning, match="otherwise derived") as caught:
        ecb.Model("CHG ~ 1", data, **ADAM)
    subset = str(caught[0].message).split(" add ")[1].removesuffix(" to subset=.")
    result = ecb.Model("CHG ~ 1", data, subset=subset, **ADAM).fit()
    observed = ecb.Model("CHG ~ 1", data[data.DTYPE.isna()], **ADAM).fit()
    assert_same(result, observed)
    assert result.params["effect"] == pytest.approx(3.6487, abs=5e-5)


def test_derived_rows_are_named_where_the_fit_fails(long, command):
    data = pd.concat([long, long[:5].assign(DTYPE=["LOV"] * 4 + ["WC"])])
    with (
        pytest.warns(ecb.BorrowingWarning, match=r"add is.na\(DTYPE\) to subset="),
        pytest.raises(ecb.DataError, match="more than one row"),
    ):
        model(data, **LONG)
    status, said = command(
        ecb.Plan("y ~ x", treatment="treat", source="R", **LONG), data
    )
    assert status == 2
    assert "add is.na(DTYPE) to subset=" in said


def censored(n_codes):
    return simulated().assign(CNSR=np.arange(600) // 2 % n_codes)


@pytest.mark.parametrize("event", ["CNSR != 1", "CNSR == 1", "CNSR > 0"])
def test_an_event_that_is_not_a_cnsr_of_0_warns(event):
    said = "every positive CNSR a censoring. Write Surv(age, CNSR == 0)."
    fit_warned(said, censored(3), "x", f"Surv(age, {event})", horizon=60)


@pytest.mark.parametrize(
    ("event", "n_codes"), [("CNSR != 1", 2), ("CNSR < 1", 3), ("CNSR == 0 & y > -1", 3)]
)
def test_an_event_that_agrees_with_cnsr_is_silent(event, n_codes):
    result = fit(censored(n_codes), "x", f"Surv(age, {event})", horizon=60)
    assert "CNSR" not in " ".join(result.notes)


@pytest.mark.parametrize("event", ["CNSR", "1 - CNSR"])
def test_no_other_test_of_cnsr_is_suggested(event):
    with pytest.raises(ecb.EcborrowError, match=r"Surv\(age, CNSR == 0\)\.$") as error:
        model(censored(3), "x", f"Surv(age, {event})", horizon=60)
    assert "== 1" not in str(error.value)


def test_a_subset_that_removes_the_last_visit_warns(long, command):
    data = long.assign(FL=np.where(long.week == 4, "Y", ""))
    options = {"subset": 'FL == "Y"', **LONG}
    result = fit_warned("last visits ('12'), so '4' is analysed", data, **options)
    assert_same(fit(data, at=4, **options), result)
    plan = ecb.Plan("y ~ x", treatment="treat", source="R", **options)
    assert "last visits ('12'), so '4' is analysed" in command(plan, data)[1]


def test_a_subset_that_removes_an_early_or_unordered_visit_is_silent(long):
    named = long.assign(week=long.week.map({4: "Unscheduled", 12: "Week 12"}))
    expected = fit(long, subset="week > 4", **LONG)
    assert_same(fit(named, subset='week != "Unscheduled"', **LONG), expected)


def test_the_counts_show_that_a_subset_removed_rows_and_not_patients(long):
    data = long.assign(FL=np.where(long.index < 30, "Y", ""))
    result = fit(data, subset='FL != "Y"', **LONG)
    assert result.nobs == 600
    assert "rows left out: subset" in summary_text(result)
    assert "only some of the rows of 30 patients" in summary_text(result)


def test_a_no_break_space_in_a_visit_is_a_space(long):
    space = np.where(long.R == 1, "\N{NO-BREAK SPACE}", " ")
    labels = [f"Week{gap}{week}" for gap, week in zip(space, long.week, strict=True)]
    result = fit(long.assign(week=labels), at="Week 12", **LONG)
    assert_same(result, fit(long, **LONG))


def test_an_ordered_arrow_dictionary_keeps_its_order(long):
    pa = pytest.importorskip("pyarrow")
    codes = pa.array(1 * (long.week == 12))
    visits = pa.DictionaryArray.from_arrays(codes, ["Middle", "End"], ordered=True)
    data = long.assign(week=pd.arrays.ArrowExtensionArray(visits))[::-1]
    assert_same(fit(data, **LONG), fit(long, **LONG), rtol=1e-6)


def test_the_command_takes_outcomes_and_a_label_for_long_data(long, command, tmp_path):
    options = {"treatment": "treat", "source": "R", "outcomes": "AVAL", **LONG}
    data, report = long.rename(columns={"y": "AVAL"}), tmp_path / "report.html"
    plan = ecb.Plan("base - AVAL ~ base", **options)
    status, said = command(plan, data, "--label", "AVAL=Pain", "--report", str(report))
    assert status == 0, said
    assert "Pain" in report.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "offset", ["log(age, 10)", "log(age / 12, base = 2)", "log2(age)"]
)
def test_an_offset_in_another_base_warns(offset):
    data, options = simulated(family="poisson"), {"treatment": "treat", "source": "R"}
    with pytest.warns(ecb.BorrowingWarning, match=r"write offset\(log\(age\)\)"):
        ecb.Model(f"y ~ offset({offset})", data, family="poisson", **options)
    ecb.Model("y ~ offset(log(age, exp(1)))", data, family="poisson", **options)
