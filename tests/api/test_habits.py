"""What a user of statsmodels types without thinking works, or says what to use."""

import copy
import inspect
import pickle
import pydoc
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

import ecborrow as ecb
from ecborrow._api.habits import OF_MODEL, OF_RESULTS
from tests.support import ROOT, assert_same, fit, model, simulated

BORROWS = {"treatment": "treat", "concept_shift": "R ~ x"}
CAPPED = {"max_inflation": 2}
DIED = {"left": "Surv(age, g == 'a')", "horizon": 60}
STUDIES = {"n": [90] * 5, "mean": [0.1, 0.2, 0.3, 0.4, 0.5], "sd": [1] * 5}
KINDS = {
    "capped": lambda data: fit(data, **CAPPED),
    "score ratio": lambda data: fit(
        simulated(family="binomial"),
        family="binomial",
        contrast="log_ratio",
        interval="score",
        **CAPPED,
    ),
    "arms": lambda data: fit(simulated(n_arms=3), control=0, **CAPPED),
    "look": lambda data: fit(data, looks=ecb.Looks([0.5, 1], size=480), look=1),
    "hazard": lambda data: fit(data, "x", **DIED, measure="hazard"),
    "until": lambda data: fit(data, "x", **DIED, measure="hazard", borrow_until=50),
    "competing": lambda data: fit(
        data, "x", **DIED, competing="g == 'b'", measure="incidence"
    ),
    "intercurrent": lambda data: fit(
        data.assign(later=simulated(1).y.mask(data.g == "a")),
        left="cbind(y, later)",
        intercurrent=[ecb.Intercurrent("Left", "jump_to_reference")],
    ),
    "published": lambda data: ecb.Model(
        "y ~ x",
        data.query("R == 1").drop(columns="R"),
        treatment="treat",
        published=ecb.Published(STUDIES),
    ).fit(**CAPPED),
}


@pytest.fixture(params=KINDS)
def any_result(request, data):
    return KINDS[request.param](data)


def test_every_kind_of_fit_pickles_and_copies(any_result):
    for duplicate in (lambda r: pickle.loads(pickle.dumps(r)), copy.deepcopy):
        again = duplicate(any_result)
        assert str(again.summary()) == str(any_result.summary())
        refits = (r.sensitivity([0.1], arm=1) for r in (again, any_result))
        pd.testing.assert_frame_equal(*refits)


def test_every_kind_of_fit_can_be_inspected(any_result):
    """Completion and debuggers read every attribute, and expect no other error."""
    present = {name for name in dir(any_result) if hasattr(any_result, name)}
    assert {"params", "effects", "model", "conf_int"} <= present
    assert "predict" not in present


def test_every_table_has_the_fit_s_own_pvalues_and_limits(any_result):
    table = ecb.table([any_result]).droplevel("fit")
    pvalues = any_result.pvalues[table.index]
    assert list(table.pvalue) == list(pvalues)
    limits = any_result.conf_int().loc[table.index]
    np.testing.assert_array_equal(table[["lower", "upper"]], limits)
    cells = summary_col([any_result], stars=True).tables[0].iloc[::2, 0]
    stars = [sum(p < level for level in (0.1, 0.05, 0.01)) for p in pvalues]
    assert [cells[name].count("*") for name in table.index] == stars


@pytest.mark.parametrize("test", [{"null": -0.5}, {"alternative": "larger"}])
def test_summary_col_says_when_its_stars_are_for_another_test(data, test):
    result = fit(data, **test)
    with pytest.warns(ecb.BorrowingWarning, match="not for the usual two-sided"):
        summary_col([result], stars=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert result.pvalues.effect == result.test().pvalue


def test_from_formula_takes_either_name(data):
    expected = ecb.Model("y ~ x", data, **BORROWS).fit()
    for name in ("formula", "outcome"):
        built = ecb.Model.from_formula(**{name: "y ~ x"}, data=data, **BORROWS)
        assert_same(built.fit(), expected)
    with pytest.raises(ecb.EcborrowError, match="with treatment="):
        ecb.Model.from_formula("y ~ treat + x", data)
    with pytest.raises(ecb.EcborrowError, match="given twice"):
        ecb.Model.from_formula("y ~ x", data, formula="y ~ age", **BORROWS)


def test_a_result_has_its_model(data):
    built = ecb.Model("y ~ x", data, **BORROWS)
    assert built.fit().model is built
    planned = ecb.Plan("y ~ x", **BORROWS, rule="paper").fit(data)
    assert_same(planned.model.fit(), built.fit())
    assert_same(pickle.loads(pickle.dumps(built.fit())).model.fit(), built.fit())


def test_a_result_has_its_plan(data, tmp_path):
    options = {"max_inflation": 2, "looks": ecb.Looks([0.5, 1], size=480)}
    expected = ecb.Plan("y ~ x", **BORROWS, **options)
    plan = ecb.Model("y ~ x", data, **BORROWS).fit(**options, look=1).plan
    assert plan == expected
    assert plan.fingerprint == expected.fingerprint
    assert plan._options.boundary is None
    plan.save(tmp_path / "plan.toml")
    assert ecb.Plan.load(tmp_path / "plan.toml") == expected


def test_a_result_s_plan_keeps_the_user_s_functions(data):
    def fitted():
        def halved(x):
            return x / 2

        return ecb.Model("y ~ halved(x)", data, **BORROWS).fit()

    result = fitted()
    assert_same(result.plan.fit(data), result)


def test_summary_col_sets_a_fit_beside_ols(data):
    ols, result = smf.ols("y ~ treat + x", data.query("R == 1")).fit(), fit(data)
    counted = {"N": lambda one: f"{one.nobs:.0f}"}
    table = summary_col([ols, result], stars=True, info_dict=counted).tables[0]
    at = list(table.index).index("effect")
    assert list(table.iloc[at : at + 2, 1]) == [
        f"{result.params.effect:.4f}***",
        f"({result.bse.effect:.4f})",
    ]
    assert table.loc["treat"].iloc[0] == f"{ols.params.treat:.4f}***"
    assert list(table.loc["N"]) == ["240", "600"]
    assert table.loc["R-squared"].iloc[1] == ""


@pytest.mark.parametrize(
    "options", [{}, {"left": "Surv(age, g != 'a')", "measure": "hazard", "horizon": 70}]
)
def test_summary_col_labels_each_estimate_rightly(options):
    result = fit(simulated(n_arms=3), "x", control=0, **options)
    column = summary_col([result]).tables[0].iloc[::2, 0]
    assert column.to_dict() == result.params.map("{:.4f}".format).to_dict()


def test_a_table_takes_a_list_and_prints_its_intervals(data):
    first, second = fit(data, "x"), fit(data, "x", "age")
    table = ecb.table([first, second], adjust="holm")
    assert table.equals(ecb.table({"y": first, "age": second}, adjust="holm"))
    assert list(ecb.table((first, first)).index.unique("fit")) == ["y (1)", "y (2)"]
    with pd.option_context("display.max_columns", 6):  # as in a narrow terminal
        for text in (str(table), str(table.round(3))):
            assert {"lower", "upper", "pvalue", "adjusted_pvalue"} <= {*text.split()}
        assert pd.get_option("display.max_columns") == 6


def test_a_meaningless_attribute_says_what_to_use_and_is_no_member(data):
    result = fit(data)
    assert {"predict", "resid", "fittedvalues", "rsquared", "aic"} <= {*OF_RESULTS}
    for owner, advice in ((result, OF_RESULTS), (result.model, OF_MODEL)):
        members = dict(inspect.getmembers(owner))
        for name, text in advice.items():
            assert not hasattr(owner, name)
            assert name not in members
            with pytest.raises(ecb.EcborrowError, match=f"has no '{name}'. [A-Z]"):
                getattr(owner, name)
            for code in re.findall(r"result\.[\w.\[\]']+[\w\]]", text):
                assert eval(code, {"result": result}) is not None


def test_other_absent_attributes_keep_their_own_errors(data):
    result = fit(data)
    with pytest.raises(AttributeError, match="has no attribute 'parms'"):
        _ = result.parms
    with pytest.raises(ecb.EcborrowError, match="score="):
        _ = result.score


@pytest.mark.parametrize(
    ("option", "advice"),
    [
        ({"weights": "w"}, "Known"),
        ({"var_weights": "w"}, "Known"),
        ({"freq_weights": "w"}, "repeat"),
        ({"cluster": "g"}, "strata="),
        ({"groups": "g"}, "visit="),
        ({"cov_type": "cluster"}, "cluster-randomized"),
        ({"cov_kwds": {"groups": "g"}}, "cluster-randomized"),
        ({"exposure": "age"}, "offset"),
    ],
)
def test_a_meaningless_option_says_what_to_use(data, option, advice):
    for call in (
        lambda: ecb.Model.from_formula("y ~ x", data, **BORROWS, **option),
        lambda: model(data).fit(**option),
        lambda: ecb.Plan("y ~ x", **BORROWS, **option),
        lambda: ecb.Plan("y ~ x", **BORROWS).fit(data, **option),
    ):
        with pytest.raises(ecb.EcborrowError, match=advice):
            call()


def test_help_is_of_this_package_and_not_of_pandas():
    text = pydoc.plain(pydoc.render_doc(ecb))
    assert text.count("\n") < 4000
    assert "ecb.Model(" in text[:1000]
    assert "groupby" not in text
    assert "report(self" in pydoc.plain(pydoc.render_doc(ecb.SampleSize))
    assert issubclass(ecb.SampleSize, pd.DataFrame)
    assert {"groupby", "report"} <= {*dir(ecb.SampleSize())}


def test_the_help_of_a_plan_describes_its_arguments_and_no_others():
    section = ecb.Plan.__doc__.split("Parameters\n")[1].split("Examples\n")[0]
    heads = re.findall(r"^(\w[\w, ]*) : .*\n    \S", section, re.MULTILINE)
    described = ", ".join(heads).split(", ")
    assert sorted(described) == sorted(inspect.signature(ecb.Plan).parameters)


def test_the_package_points_to_no_file_that_is_not_installed():
    elsewhere = re.compile(r"\b(docs|vignettes|benchmarks|tests)/|README|\w\.md\b")
    paths = (ROOT / "ecborrow").rglob("*.py")
    assert [p.name for p in paths if elsewhere.search(p.read_text("utf-8"))] == []
