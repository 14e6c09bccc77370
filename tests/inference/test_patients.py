"""The table of patients, from which the fit can be checked."""

import warnings

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from tests.incomplete import LONG, WIDE, as_long, with_gaps, with_visits
from tests.support import fit, simulated


def study(n_arms=2, family="gaussian"):
    data = simulated(1, 120, 120, family, n_arms)
    source = np.where(data.R == 1, "trial", np.where(data.index % 2, "A", "B"))
    return data.assign(t=np.exp(data.y / 2), e=data.age % 4 > 0, origin=source)


SURVIVAL = {"left": "Surv(t, e)", "measure": "hazard"}
SOURCES = {"covariate_shift": None, "concept_shift": "origin ~ x", "trial": "trial"}
STUDIES = ecb.Published(
    {"mean": [0, 0.1, 0.2, 0.3, 0.5], "std_err": [0.1] * 5, "x": [0.2] * 5}
)
PUBLISHED = {"covariate_shift": None, "concept_shift": None, "published": STUDIES}
CASES = {
    "published studies": (lambda: study().query("R == 1"), PUBLISHED),
    "a shorter source": (study, SURVIVAL | {"borrow_until": 1.5}),
    "HC0": (study, {"cov_type": "HC0"}),
    "HC3 with strata": (study, {"cov_type": "HC3", "strata": "g"}),
    "by arm": (study, {"effect": "by_arm"}),
    "an odds ratio": (
        lambda: study(family="binomial"),
        {"family": "binomial", "contrast": "log_odds_ratio"},
    ),
    "three arms": (lambda: study(3), {"slopes": "common", "control": 0}),
    "a hazard ratio": (study, SURVIVAL),
    "two hazard ratios": (lambda: study(3), SURVIVAL | {"control": 0}),
    "imputed": (lambda: with_gaps(study()), {"missing": "impute"}),
    "a validation sample": (study, {"validation": simulated(2, 80, 80)}),
    "separate sources": (study, SOURCES | {"sources": "separate"}),
    "a score": (study, {"score": "~ x + g"}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_influence_gives_the_covariance_of_the_effects(case):
    make, options = CASES[case]
    result = fit(make(), **options)
    influence = result.patients.filter(like="influence")
    effects = [name.replace("influence", "effect") for name in influence]
    assert effects == list(result.params.filter(like="effect").index)
    covariance = result.cov_params().loc[effects, effects]
    np.testing.assert_allclose(influence.T @ influence, covariance, rtol=1e-10)


def test_the_values_weights_and_predictions_give_the_augmented_control_mean(data):
    result = fit(with_gaps(data), missing="impute")
    table = result.patients
    assert table.imputed.equals(with_gaps(data).y.isna().rename("imputed"))
    assert table.value[~table.imputed].equals(data.y[~table.imputed].rename("value"))
    controls = table.query("arm == '0'")
    share = (table.query("source == '1'").arm == "0").mean()
    # The controls' model, carried to the treated patients.
    line = np.linalg.lstsq(
        data[["x", "age"]].assign(one=1).loc[controls.index], controls.prediction
    )[0]
    predicted = data[["x", "age"]].assign(one=1) @ line
    residuals = controls.rho @ (controls.value - controls.prediction) / share
    mean = (residuals + table.k @ predicted) / table.k.sum()
    assert mean == pytest.approx(result.estimates.estimate["augmented", "control"])


def test_each_patient_keeps_their_label_id_source_and_arm():
    data = study().assign(who=lambda d: "P" + d.index.astype(str))[::-1]
    data["treat"] = data.treat.map({0: "placebo", 1: "drug"})
    data.loc[[3, 200], "x"] = np.nan
    with pytest.warns(ecb.BorrowingWarning, match="analysed together"):
        table = fit(
            data,
            id="who",
            control="placebo",
            subset="age > 25",
            missing="drop",
            **SOURCES,
        ).patients
    kept = data.query("age > 25").dropna()
    assert table.index.equals(kept.index)
    given = table[["id", "source", "arm", "value"]].to_numpy().tolist()
    assert given == kept[["who", "origin", "treat", "y"]].to_numpy().tolist()


def test_long_data_have_a_row_for_each_patient():
    wide = with_visits(n_trial=60, n_external=60)
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", ecb.BorrowingWarning
        )  # each source counts from 0
        long = fit(as_long(wide), **LONG).patients
    assert list(long.id) == [*range(60)] * 2
    pd.testing.assert_frame_equal(
        long.drop(columns="id"), fit(wide, left=WIDE).patients
    )


def test_a_validation_sample_follows_and_is_marked(data):
    table = fit(data, validation=simulated(2, 80, 70)).patients
    later = table[table.validation]
    assert (len(table), len(later)) == (len(data) + 150, 150)
    assert later.value.isna().all()
    assert later.influence.abs().sum() > 0
    assert list(later.source.value_counts()) == [80, 70]


def test_changing_the_table_leaves_the_fit_alone(data):
    result = fit(data)
    before, table = result.patients, result.patients
    table.loc[:, ["value", "influence", "k"]] = 0.0
    pd.testing.assert_frame_equal(result.patients, before)


def test_published_studies_share_a_last_row_with_their_own_error():
    result = fit(study().query("R == 1"), **PUBLISHED)
    table = result.patients
    assert list(table.source) == ["trial"] * 120 + ["published"]
    assert table.value.isna().tolist() == [False] * 120 + [True]
    assert table.influence["published"] != 0
