"""Faults of patients and design that once passed in silence.

The test configuration makes any unexpected warning an error.
"""

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from tests.support import (
    assert_same,
    fit,
    fit_warned,
    model,
    simulated,
    third_party_data,
    third_party_path,
)

PILOT = {"treatment": "TRTP", "control": "Placebo", "source": False}
NEW_CODES = {"patients_repeat", "controls_copied", "arms_differ", "ratios_differ"}


def codes(*arguments, **options):
    return {
        c.code for c in ecb.Model(*arguments, **options)._study.cautions
    } & NEW_CODES


@pytest.mark.filterwarnings("ignore:.*carried forward")
def test_visit_rows_are_not_patients():
    data = ecb.read_data(third_party_path("adqscibc.xpt"))
    words = "730 rows for 236 patients.*differ in 'AVISIT', 'ANL01FL'.*subset=.*visit="
    with pytest.raises(ecb.DataError, match=words):
        ecb.Model("AVAL ~ AGE", data, id="USUBJID", **PILOT)
    with pytest.warns(ecb.BorrowingWarning, match=words):
        ecb.Model("AVAL ~ AGE", data, **PILOT)


@pytest.mark.parametrize("name", ["USUBJID", "SUBJID", "patient", "id", "Subject_No"])
def test_a_patients_number_may_repeat_only_across_sources(name):
    data = simulated()
    data[name] = data.groupby("R").cumcount()
    assert_same(fit(data, id=name), fit(data.assign(site_id=1, STUDYID=2)))
    data.loc[500, name] = 0
    fit_warned(f"1 of the values of '{name}'", data)
    with pytest.raises(ecb.DataError, match="600 rows for 599 patients"):
        model(data, id=name)


def test_usubjid_speaks_for_a_subjid_that_starts_anew_at_each_site():
    data = simulated().assign(SUBJID=np.arange(600) % 50, USUBJID=np.arange(600))
    assert fit(data).nobs == 600


def test_ids_are_checked_for_blanks_and_kept_out_of_the_models():
    data = simulated().assign(who=[f"p{at}" for at in range(600)])
    assert_same(fit(data, ".", id="who"), fit(data, "x + age + g"))
    with pytest.raises(ecb.FormulaError, match="id column"):
        model(data, "x + who", id="who")
    with pytest.raises(ecb.DataError, match="validation data have 601 rows for 600"):
        model(data, id="who", validation=data.iloc[[0, *range(600)]])
    data.loc[data.R == 0, "who"] = None
    assert any("no 'who'" in note for note in fit(data, id="who").notes)
    data.loc[3, "who"] = " "
    with pytest.raises(ecb.DataError, match="blank in 1 trial row"):
        model(data, id="who")


@pytest.mark.parametrize("n_others", [0, 360])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_trials_controls_given_again(n_others, family):
    data = simulated(n_external=n_others, family=family).reset_index(names="who")
    data = pd.concat([data, data.query("R == 1 and treat == 0").assign(R=0)])
    with pytest.raises(ecb.DataError, match="120 of them agree"):
        model(data, id="who", family=family)
    fit_warned("120 of the 120 trial controls", data, family=family)
    # The columns in use are coarse here, so the others give the copy away.
    fit_warned("trial controls have an external row", data, "g", "I(y > 0)")


@pytest.mark.parametrize(
    ("stored", "id_column"),
    [(np.float32, None), ("{:.12g}".format, None), ("{:.5f}".format, "who")],
)
def test_a_copy_that_lost_digits_in_another_file(stored, id_column):
    data = simulated().reset_index(names="who")
    copy = data.query("R == 1 and treat == 0").assign(R=0)
    for name in ("x", "y"):
        copy[name] = [float(stored(value)) for value in copy[name]]
    data = pd.concat([data, copy])
    if id_column is None:
        fit_warned("of the 120 trial controls", data)
    else:
        with pytest.raises(ecb.DataError, match="of them agree"):
            model(data, id=id_column)


def test_rows_matched_on_covariates_are_no_copies():
    data = simulated(n_external=0, family="binomial")
    twins = data[data.treat == 0].assign(R=0)
    twins["y"] = np.random.default_rng(0).permutation(twins.y)
    assert not codes("y ~ x", pd.concat([data, twins]), treatment="treat", source="R")


@pytest.mark.parametrize("order", [[], ["outcome"]])
@pytest.mark.parametrize("terms", ["1", "race", "age + race + cd4"])
@pytest.mark.parametrize("id_column", [None, "number"])
def test_two_studies_numbered_from_1_are_ordinary(order, terms, id_column):
    data = third_party_data("actg036_019.csv")
    data = data[(data.study == "actg036") | (data.treatment == 0)]
    data = data.sort_values(order, ascending=False, kind="stable")
    data["number"] = data.groupby("study").cumcount() + 1
    options = {
        "treatment": "treatment",
        "source": "study",
        "trial": "actg036",
        "id": id_column,
    }
    assert not codes(f"outcome ~ {terms}", data, **options)


def test_sound_trials_earn_no_warning():
    terms = "age + wtkg + hemo + homo + drugs + karnof + race + gender + cd40 + cd80"
    options = {"treatment": "arms", "control": 0, "source": False, "strata": "strat"}
    assert not codes(f"cd420 ~ {terms}", third_party_data("actg175.csv"), **options)


def test_ignored_censoring():
    data = simulated().rename(columns={"y": "AVAL"}).assign(CNSR=np.arange(600) % 3)
    fit_warned("Write Surv(AVAL, CNSR == 0)", data, left="AVAL")
    fit(data, left="I(CNSR == 0)")
    fit(data, "x", left="age")
    fit(data.assign(CNSR=0), left="AVAL")


def test_cnsr_beside_an_outcome_that_is_no_time():
    data = simulated().assign(CNSR=np.arange(600) % 2)
    fit(data.assign(y=data.y - data.y.mean()))
    binary = simulated(family="binomial").assign(CNSR=data.CNSR)
    fit(binary.assign(survived=binary.y), left="survived", family="binomial")
    fit_warned("Write Surv(y, CNSR == 0)", data.assign(y=data.y.abs()))


def two_sites():
    data = simulated(n_trial=480)
    site = np.arange(len(data)) // 4 % 2
    treat = data.R * (np.arange(len(data)) % 4 < 2 + site)
    return data.assign(site=site, treat=treat, y=data.y + 2 * site)


def test_sites_randomized_in_different_ratios():
    data = two_sites()
    fit_warned("Put the strata in the formulas, as C(site)", data, strata="site")
    notes = fit(data, "x + C(site)", strata="site").notes
    assert any("unadjusted is biased" in note for note in notes)


def test_a_site_number_taken_as_a_slope_is_no_cure():
    data = two_sites()
    data.loc[(data.site == 0) & (data.index % 16 < 8), "site"] = 2
    fit_warned("Put the strata in the formulas", data, "x + site", strata="site")


def test_arms_that_differ_beyond_chance():
    data = simulated()
    data["age"] += 15 * data.treat
    fit_warned("most of all in 'age', so they may not have been randomized", data)


@pytest.mark.parametrize("shift", ["covariate_shift", "concept_shift"])
def test_a_known_probability_that_its_row_contradicts(shift):
    data = simulated().assign(p=0.4)
    with pytest.raises(ecb.DataError, match="the source itself"):
        model(data, **{shift: ecb.Known(probability="R")})
    for row, kind, value in (
        (0, "probability", 0),
        (500, "probability", 1.01),
        (500, "ratio", -0.01),
    ):
        wrong = data.assign(p=data.p.mask(data.index == row, value))
        with pytest.raises(ecb.DataError, match="but is not in 1 row"):
            model(wrong, **{shift: ecb.Known(**{kind: "p"})})


@pytest.mark.parametrize("first", [240, 300])
def test_a_covariate_that_the_registry_lacks(first):
    data = simulated()
    data["age"] = data.age.mask(data.index >= first)
    fit_warned(f"missing values ('age' in {600 - first})", data, missing="drop")


@pytest.mark.parametrize("labels", [["Event", "No event"], ["Yes", "No"]])
def test_no_label_is_chosen_as_the_event(labels):
    data = simulated(family="binomial")
    data["y"] = pd.Categorical.from_codes(data.y, labels, ordered=True)
    with pytest.raises(ecb.DataError, match=f"'{labels[0]}', '{labels[1]}'") as caught:
        model(data, family="binomial")
    assert 'I(y == "...")' in str(caught.value)
