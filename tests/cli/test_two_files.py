"""--external, and columns that the plan and the files spell or code differently."""

import pandas as pd
import pytest

import ecborrow as ecb
from tests.files.writers import plan

ARMS = {0: "placebo", 1: "drug"}
LEVELS = {1: "None", 2: "café", 3: "NA"}


def coded(data, **labels):
    inverse = {n: {v: k for k, v in names.items()} for n, names in labels.items()}
    return data.assign(**{name: data[name].map(inverse[name]) for name in labels})


def labelled(fit, data, name, **labels):
    return fit.save(coded(data, **labels), name, variable_value_labels=labels)


def halves(data):
    return (data[data["R"] == r].drop(columns="R") for r in (1, 0))


def test_two_files_are_the_stacked_file(fit, study, clean):
    assert fit.json(*fit.split(study)) == clean
    assert fit.json(*fit.split(study, drop=())) == clean


def test_the_external_file_may_differ_in_all_but_substance(fit, study, clean):
    trial, external = halves(study)
    external = external.drop(columns="arm").assign(g=external["g"].str.upper(), z=1)
    names = fit.save(trial, "t.xlsx"), fit.save(external.iloc[:, ::-1], "e.xpt")
    assert fit.json(names[0], "--external", names[1]) == clean


@pytest.mark.parametrize(("trial", "other"), [("RCT", "external"), (0, 1)])
def test_the_source_is_labelled_as_the_plan_says(fit, study, direct, trial, other):
    own = plan(source="origin", trial=trial)
    expected = direct(study.assign(origin=study["R"].map({1: trial, 0: other})), own)
    assert fit.json(*fit.split(study), plan=own) == expected


def test_a_plan_without_a_source_keeps_its_fingerprint(fit, study, direct):
    options = {"treatment": "arm", "control": "placebo"}
    bare = ecb.Plan("y ~ x", **options)
    found = fit.json(*fit.split(study.assign(source="chart")), plan=bare)
    expected = direct(study, ecb.Plan("y ~ x", source="R", **options))
    assert found["estimates"] == expected["estimates"]
    assert bare.fingerprint in str(found)
    assert "source=" in fit.refusal(fit.save(study, "all.csv"), plan=bare)
    assert "validation file" in fit.refusal(
        *fit.split(study), "--validation", "all.csv", plan=bare
    )


def test_only_the_trial_needs_strata(fit, study, direct):
    study["site"] = study.index // 20
    trial, external = halves(study)
    fit.save(trial, "t.csv")
    fit.save(external.drop(columns="site"), "e.csv")
    blocks = plan(strata="site")
    assert fit.json("t.csv", "--external", "e.csv", plan=blocks) == direct(
        study, blocks
    )


def test_files_that_contradict_their_roles(fit, study):
    trial, _, external = fit.split(study, drop=())
    whole = fit.save(study, "all.csv")
    assert "given as the trial file" in fit.refusal(external, "--external", trial)
    assert "'1' in 60 rows (first on line 2)" in fit.refusal(trial, "--external", whole)
    assert "count twice" in fit.refusal(whole, "--validation", "./all.csv")
    alone = ecb.Plan("y ~ x", treatment="arm", source=False)
    assert "source = false" in fit.refusal(*fit.split(study), plan=alone)


def test_a_column_that_the_external_file_lacks(fit, study):
    trial, external = halves(study)
    fit.save(trial, "t.csv")
    fit.save(external.rename(columns={"age": "ages"}), "e.csv")
    message = fit.refusal("t.csv", "--external", "e.csv")
    assert "'e.csv' has no column 'age'. Did you mean 'ages'?" in message


def test_na_is_a_level_even_where_one_file_has_no_other(fit, study, direct):
    study.loc[study["R"] == 0, "g"] = "NA"
    assert fit.json(*fit.split(study)) == direct(study)
    assert fit.cautions == ["The column 'g' keeps 'NA' among its levels."]


def test_zeros_that_one_file_has_lost(fit, study, direct):
    study["g"] = study["g"].map({"café": "007", "NA": "012", "None": "100"})
    trial, external = halves(study)
    fit.save(trial, "t.csv")
    fit.save(external.astype({"g": int}), "e.csv")
    factor = plan("C(g)")
    assert fit.json("t.csv", "--external", "e.csv", plan=factor) == direct(
        study, factor
    )


@pytest.mark.parametrize("terms", ["g", "C(g)"])
def test_codes_in_one_file_and_text_in_the_other(fit, study, terms):
    trial, external = halves(study)
    fit.save(trial, "t.csv")
    fit.save(coded(external, g=LEVELS), "e.csv")
    message = fit.refusal("t.csv", "--external", "e.csv", plan=plan(terms))
    assert "but '1', '2', '3' in 'e.csv'" in message


def test_two_files_with_no_level_in_common(fit, study, direct):
    short, long = (study.index % 2).map({0: "F", 1: "M"}), {"F": "Female", "M": "Male"}
    study["g"] = short.where(study["R"] == 1, short.map(long))
    for terms in ("g", 'I(g == "M")'):
        message = fit.refusal(*fit.split(study), plan=plan(terms))
        assert "'F', 'M' in 'trial.csv', but 'Female', 'Male' in" in message
    both = plan('I(g %in% c("M", "Male"))')
    assert fit.json(*fit.split(study), plan=both) == direct(study, both)


def test_levels_that_differ_only_in_case(fit, study, direct):
    study["g"] = study["g"].map({"café": "aa", "NA": "Aa", "None": "bb"})
    for terms in ("g", 'I(g == "aa")'):
        assert "'Aa', 'aa' in one file" in fit.refusal(
            *fit.split(study), plan=plan(terms)
        )
    for declared in (plan("C(g)"), plan('I(C(g) == "aa")')):
        assert fit.json(*fit.split(study), plan=declared) == direct(study, declared)
    message = fit.refusal(*fit.split(study), plan=plan('I(g == "AA")'))
    assert "each could be the 'AA'" in message


def test_headers_that_differ_only_in_case(fit, study, clean):
    assert fit.json(fit.save(study.assign(AGE=0), "s.csv")) == clean
    fit.save(study.assign(AGE=0).rename(columns={"age": "Age"}), "s.csv")
    assert "'Age', 'AGE' could each be 'age'" in fit.refusal("s.csv")


@pytest.mark.parametrize("name", ["s.dta", "s.sav"])
def test_a_plan_may_name_codes_or_labels(fit, study, clean, direct, name):
    labelled(fit, study, name, arm=ARMS, g=LEVELS)
    assert fit.json(name) == clean
    assert fit.cautions == ["The column 'g' keeps 'NA' among its levels."]
    by_code = plan("x + I(g >= 2)", control=0)
    expected = direct(coded(study, arm=ARMS, g=LEVELS), by_code)
    assert fit.json(name, plan=by_code) == expected
    by_label = plan('x + I(g == "café")')
    assert fit.json(name, plan=by_label) == direct(study, by_label)


def test_a_labelled_outcome_is_its_codes(fit, study, direct):
    study["y"] = (study["y"] > 0).map({False: "no", True: "yes"})
    labelled(fit, study, "s.dta", y={0: "no", 1: "yes"})
    binary = plan("x", family="binomial")
    expected = direct(coded(study, y={0: "no", 1: "yes"}), binary)
    assert fit.json("s.dta", plan=binary) == expected
    assert fit.cautions == ["The column 'y' is read by its codes: 0 = 'no', 1 = 'yes'."]


def test_a_partly_labelled_column_stays_numeric(fit, study, clean):
    age = int(study["age"].max())
    fit.save(study, "s.sav", variable_value_labels={"age": {age: "or over"}})
    assert fit.json("s.sav") == clean
    assert f"{age} = 'or over'" in fit.cautions[0]


def test_codes_that_would_mislead(fit, study, direct):
    unsaid = plan(control=None)
    labelled(fit, study, "s.dta", arm=ARMS)
    assert fit.json("s.dta", plan=unsaid) == direct(coded(study, arm=ARMS), unsaid)
    labelled(fit, study, "s.dta", arm={0: "drug", 1: "placebo"})
    assert 'control = "placebo"' in fit.refusal("s.dta", plan=unsaid)
    fit.save(
        coded(study, arm=ARMS), "s.dta", variable_value_labels={"arm": {0: "1", 1: "2"}}
    )
    assert "a code or a label" in fit.refusal("s.dta", plan=plan(control=1))


@pytest.mark.parametrize(
    ("treated", "control"),
    [
        ("Active", "Matching placebo"),
        ("Tight glucose control", "Usual care"),
        ("Drug + standard of care", "Standard of care"),
        ("Cream", "Vehicle"),
        ("Active", "Leaflet"),
        ("Yes", "No"),
    ],
)
def test_labels_must_show_that_0_is_the_control(fit, study, treated, control):
    study, unsaid = coded(study, arm=ARMS), plan("x", control=None)
    fit.save(study, "s.dta", variable_value_labels={"arm": {0: treated, 1: control}})
    assert "does not show that 0 is the control" in fit.refusal("s.dta", plan=unsaid)
    fit.save(study, "s.dta", variable_value_labels={"arm": {0: control, 1: treated}})
    status, summary = fit.run("s.dta", plan=unsaid)
    assert status == 0
    assert f"0 = '{control}', 1 = '{treated}'" in " ".join(summary.split())


def test_value_labels_link_two_files(fit, study, clean):
    trial, external = halves(study)
    labelled(fit, trial, "t.dta", arm=ARMS, g=LEVELS)
    fit.save(external, "text.csv")
    fit.save(coded(external, arm=ARMS, g=LEVELS), "codes.csv")
    labelled(fit, external, "e.sav", g={1: "NA", 2: "None", 3: "café"})
    for name in ("text.csv", "codes.csv", "e.sav"):
        assert fit.json("t.dta", "--external", name) == clean
    message = fit.refusal("t.dta", "--external", "e.sav", plan=plan("I(g > 1)"))
    assert "1 = 'None'" in message
    assert "1 = 'NA'" in message


def test_treated_external_rows_are_found_through_value_labels(fit, study):
    trial, external = halves(study)
    labelled(fit, trial, "t.dta", arm=ARMS)
    fit.save(pd.concat([external, trial[trial["arm"] == "drug"][:3]]), "e.csv")
    message = fit.refusal("t.dta", "--external", "e.csv", plan=plan(control=0))
    assert "3 external rows with a treated arm's label" in message
