"""Programs that the first release ran, each against the same thing written plainly."""

import pickle
from datetime import date

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import ecborrow as ecb
from ecborrow._cli.main import main
from tests.files.writers import save
from tests.support import assert_same, fit, fit_warned, model


@pytest.mark.parametrize(
    ("chain", "joined"),
    [
        ("30 < age < 50", "30 < age & age < 50"),
        ("70 >= age > 30 > 20 * x", "70 >= age & age > 30 & 30 > 20 * x"),
        ("!-1 < x + 1 <= 1 | age > 70", "!(-1 < x + 1 & x + 1 <= 1) | age > 70"),
    ],
)
def test_a_chain_of_comparisons(data, tmp_path, chain, joined):
    plans = [
        ecb.Plan(f"y ~ x + I({test})", treatment="treat", source="R")
        for test in (chain, joined)
    ]
    plans[0].save(path := tmp_path / "plan.toml")
    assert_same(ecb.Plan.load(path).fit(data), plans[1].fit(data))


@pytest.mark.parametrize("chain", ["x > 0 == 1", "x > age == TRUE"])
def test_a_chain_that_tests_its_first_link(data, chain):
    with pytest.raises(ecb.FormulaError, match="in brackets"):
        model(data, f"I({chain})")


def test_a_planning_table_has_pandas_plots_and_its_own():
    plan = ecb.Plan("y ~ x", treatment="treat", concept_shift="R ~ x")
    scenario = ecb.scenarios.hybrid(n_trial=200, n_external=200)
    table = ecb.operating_characteristics(
        scenario, plan, drifts=[0, 1], effects=[0], reps=4, seed=0
    )
    some = table.query("estimator == 'shrinkage'")
    line = some.plot(x="drift", y="rmse").lines[0]
    np.testing.assert_array_equal(line.get_xydata(), some[["drift", "rmse"]])
    for axes in (
        some.plot.scatter("drift", "rmse"),
        table.groupby("estimator").mean().plot(kind="bar"),
        table.set_index("drift")[["rmse"]].plot(),
        table.round(2).plot(title="All"),
    ):
        assert isinstance(axes, Axes)
    assert isinstance(some.plot(estimators=["shrinkage"]), Figure)
    with pytest.raises(ecb.EcborrowError, match="not an option"):
        table.plot(estimator="shrinkage")
    plt.close("all")


@pytest.mark.parametrize(
    ("suffix", "display", "step"),
    [
        *(("dta", f"%t{period}", 1) for period in ("m", "q", "w", "h", "dMon_CCYY")),
        ("xpt", "YEAR4.", 365),
        ("xpt", "HOUR5.", 600),
        ("xpt", "HOUR5.", 3600),  # over a day
        ("xpt", "DTYEAR4.", 1e7),
        ("sav", "MOYR8", 86400 * 2000),
    ],
)
def test_a_period_is_its_stored_number_in_a_model(
    data, tmp_path, capsys, suffix, display, step
):
    data = data.assign(T=data["age"] * float(step), ARM=data["treat"], Y=data["y"])
    data, path = data[["R", "ARM", "T", "Y"]], tmp_path / f"all.{suffix}"
    read = ecb.read_data(save(data, path, variable_format={"T": display}))
    assert read["T"].dtype.kind in "OmM"
    read = pickle.loads(pickle.dumps(pd.concat([read[:9], read[9:]])))
    plan = ecb.Plan("Y ~ T + log(T)", treatment="ARM", source="R", subset="Y > -1")
    assert_same(plan.fit(read), expected := plan.fit(data))

    plan.save(saved := tmp_path / "plan.toml")
    main(["fit", str(saved), str(path), "--json"])
    assert capsys.readouterr().out.strip() == expected.to_json()


def test_dates_that_are_no_covariate(data, tmp_path):
    def read(display):
        path = save(data, tmp_path / "a.dta", variable_format={"age": display})
        return ecb.read_data(path)

    months = read("%tm")
    assert months["age"].min() == date(1961, 9, 1)
    with pytest.raises(ecb.DataError, match="months from 1960-01-01 and quarters"):
        model(pd.concat([months[:300], read("%tq")[300:]]))
    moved = months.assign(age=months["age"] + pd.Timedelta(days=9).to_pytimedelta())
    for frame in (read("%td"), moved):
        with pytest.raises(ecb.DataError, match="Convert it to numbers"):
            model(frame)


@pytest.mark.parametrize("shift", ["covariate_shift", "concept_shift"])
@pytest.mark.parametrize(
    ("kind", "limit", "near"), [("probability", 1, 1 - 1e-12), ("ratio", 0, 1e-12)]
)
def test_a_known_shift_at_its_limit(data, shift, kind, limit, near):
    def frame(value):
        return data.assign(known=np.where(data.index >= 597, value, 0.4))

    known = {shift: ecb.Known(**{kind: "known"})}
    result = fit_warned("3 external rows", frame(limit), **known)
    assert_same(result, fit(frame(near), **known))
    with pytest.raises(ecb.DataError, match="the source itself"):
        model(data, **{shift: ecb.Known(**{kind: "R"})})


def test_the_weights_of_a_trial_alone_are_floats(data):
    trial = ecb.Model("y ~ x", data.query("R == 1"), treatment="treat", source=False)
    assert (trial.fit().weights.dtypes == "float64").all()
