"""`to_json`: users store it, so its keys are pinned here."""

import json
import math

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from tests.support import fit, fit_warned, simulated

ESTIMATE = ["estimate", "std_err", "lower", "upper", "z", "pvalue"]
ESTIMATORS = ["unadjusted", "trial_only", "augmented", "shrinkage"]
COMPARATORS = ["pooled", "test_then_pool", "prognostic", "ec_ipw", "ec_aipw"]


def parsed(result, **options):
    return json.loads(result.to_json(**options), parse_constant=pytest.fail)


def frame(by_label):
    return pd.DataFrame.from_dict(by_label, orient="index").astype(float)


def assert_equal(found, expected):
    pd.testing.assert_frame_equal(
        found.sort_index(),
        expected.sort_index(),
        check_exact=True,
        check_names=False,
        check_index_type=False,
    )


@pytest.fixture(scope="module")
def result():
    return fit(simulated(), "x + age + g")


def test_the_keys_of_format_1(result):
    found = parsed(result)
    assert set(found) >= {
        *("format", "alpha", "contrast", "baseline", "arms", "rows"),
        *("validation_rows", "estimates", "shrinkage", "borrowed", "worst_case"),
        *("tipping_point", "sensitivity", "balance", "compare", "warnings", "notes"),
        *("plan", "fingerprint", "versions"),
    }
    assert found["format"] == 1
    assert found["arms"] == {"control": "0", "treated": "1"}
    nobody = {"control": 0, "treated": 0, "external": 0}
    assert found["rows"] == {
        "analysed": {"control": 120, "treated": 120, "external": 360},
        "dropped_missing": nobody | {"no_arm": 0, "no_source": 0},
        "removed_level": nobody,
        "read": {"control": 120, "treated": 120, "external": 360}
        | {"other_arm": 0, "no_arm": 0, "no_source": 0},
        "left_out": {},
    }
    assert found["validation_rows"] is None
    assert list(found["estimates"]) == ESTIMATORS
    assert list(found["estimates"]["shrinkage"]) == ["control", "effect", "treated"]
    assert list(found["estimates"]["shrinkage"]["effect"]) == ESTIMATE
    assert list(found["compare"]["effect"]) == ESTIMATORS + COMPARATORS
    assert list(found["compare"]["effect"]["pooled"]) == ESTIMATE
    for part, keys in (
        (
            found["shrinkage"]["effect"],
            "difference drift_z drift_pvalue optimal_weight guard weight "
            "variance_ratio",
        ),
        (found["borrowed"], "external_share effective_size equivalent_controls"),
        (found["worst_case"]["effect"], "coverage one_sided_error bias"),
        (
            found["sensitivity"]["effect"][0],
            "drift estimate lower upper weight augmented",
        ),
        (
            found["balance"][0],
            "covariate trial_mean external_mean weighted_mean std_dev before after "
            "variance_ratio",
        ),
        (found["versions"], "ecborrow numpy scipy pandas formulaic python"),
    ):
        assert " ".join(part) == keys


def test_the_numbers_are_the_methods_own_to_the_last_digit(result):
    found = parsed(result)
    for name in ESTIMATORS:
        assert_equal(frame(found["estimates"][name]), result.estimates.loc[name])
    assert_equal(frame(found["shrinkage"]), result.shrinkage)
    assert_equal(frame(found["worst_case"]), result.worst_case())
    assert_equal(frame(found["compare"]["effect"]), result.compare())
    assert_equal(
        pd.DataFrame(found["balance"]).set_index("covariate"), result.balance()
    )
    curve = pd.DataFrame(found["sensitivity"]["effect"]).set_index("drift")[::10]
    assert_equal(curve, result.sensitivity(curve.index))
    assert found["borrowed"] == result.borrowed.to_dict()
    assert found["notes"] == result.notes


def test_alpha_and_arms():
    data = simulated(n_arms=3)
    result = fit(data, control=0, concept_shift=None)
    narrow, usual = parsed(result, alpha=0.2), parsed(result)
    assert (narrow["alpha"], usual["alpha"]) == (0.2, 0.05)
    assert_equal(
        frame(narrow["compare"]["effect[2]"]), result.compare(arm=2, alpha=0.2)
    )
    assert_equal(frame(usual["compare"]["effect[1]"]), result.compare(arm=1))
    assert usual["sensitivity"] == {"effect[1]": None, "effect[2]": None}
    with pytest.raises(ecb.EcborrowError, match="alpha"):
        result.to_json(alpha=95)


def test_the_plan_repeats_the_analysis(result):
    found = parsed(result)
    plan = ecb.Plan(**{k: v for k, v in found["plan"].items() if k != "format"})
    assert plan.fingerprint == found["fingerprint"]
    assert plan.fit(simulated()).to_json() == result.to_json()


def test_column_order_types_and_index_do_not_show(result):
    data = simulated().astype(
        {"R": bool, "treat": "Int8", "age": "int8", "g": "category"}
    )
    data = data.assign(unused=np.nan).iloc[:, ::-1].set_axis(["row"] * len(data))
    assert fit(data, "x + age + g").to_json() == result.to_json()


def test_the_order_of_levels_does_not_show_in_the_balance(result):
    data = simulated().astype({"g": pd.CategoricalDtype(["c", "b", "unused", "a"])})
    found, expected = parsed(fit(data, "x + age + g")), parsed(result)
    pd.testing.assert_frame_equal(
        pd.DataFrame(found["balance"]), pd.DataFrame(expected["balance"]), rtol=1e-9
    )


def test_infinite_is_not_missing(data):
    strong = data.assign(y=data.y + 3 * data.treat)
    result = fit(strong)
    assert result.tipping_point() == math.inf
    assert parsed(result)["tipping_point"] == {"effect": "inf"}
    by_arm = parsed(fit(strong, effect="by_arm"))
    assert by_arm["tipping_point"] == {"effect": None}
    assert by_arm["worst_case"]["effect"]["coverage"] is None
    assert by_arm["worst_case"]["control"]["coverage"] < 0.95


def test_it_neither_warns_nor_depends_on_earlier_calls(data):
    data["x"] += 50 * data.R
    fresh, used = (fit_warned("No overlap", data) for _ in range(2))
    with pytest.warns(ecb.BorrowingWarning, match="no estimate"):
        used.compare()
    assert used.to_json() == fresh.to_json()
    found = parsed(fresh)
    assert found["compare"]["effect"]["ec_ipw"]["estimate"] is None
    assert found["balance"][0]["after"] is None
    assert "No overlap" in found["warnings"][0]


def test_rows_left_out_are_counted(data):
    data.loc[[0, 1, 3, 400], "x"] = np.nan
    data.loc[500:504, "g"] = "only external"
    found = parsed(
        fit_warned(
            "Removed 5",
            data,
            "x + g",
            missing="drop",
            validation=simulated(1, n_external=100),
        )
    )
    assert [list(counts.values()) for counts in found["rows"].values()] == [
        [119, 118, 354],
        [1, 2, 1, 0, 0],
        [0, 0, 5],
        [120, 120, 360, 0, 0, 0],
        [],
    ]
    assert found["validation_rows"]["analysed"]["external"] == 100


def test_no_external_rows(data):
    found = parsed(fit(data[data.R == 1]))
    assert found["balance"] is None
    assert found["sensitivity"] == {"effect": None}
