"""Every option reaches the signatures, the docstrings, plan files and fingerprints.

The list is kept here by hand, so that the code cannot vouch for itself.
"""

import inspect
import re
import tomllib

import pytest

import ecborrow as ecb
from ecborrow._core.options import FitOptions
from ecborrow._data.options.specification import Specification

BASE = {"outcome": "y ~ x", "treatment": "treat"}
# A value other than the default, for each option.
MODEL_OPTIONS = {
    "outcome": "y ~ age",
    "treatment": "arm",
    "covariate_shift": "R ~ x",
    "concept_shift": "R ~ x",
    "source": "R",
    "trial": "yes",
    "control": "placebo",
    "recalibrate": False,
    "family": "poisson",
    "strata": "site",
    "missing": "drop",
    "id": "USUBJID",
    "subset": 'PARAMCD == "OS" & !is.na(AVAL)',
    "trial_subset": 'ITTFL == "Y"',
    "external_subset": "year >= 2015",
    "visit": "AVISIT",
    "at": "Week 24",
    "measure": "hazard",
    "horizon": 365,
    "censoring": "~ age",
    "sources": "separate",
    "score": "~ x + age",
    "learner": "forest",
    "outcomes": ["y"],
    "slopes": "common",
    "competing": "d == 2",
    "published": ecb.Published([{"mean": 1, "std_err": 0.2, "x": 3}], 0.1),
    "intercurrent": [
        ecb.Intercurrent("Death", "composite", when='DTHFL == "Y"', value=-30),
        ecb.Intercurrent("Left", "jump_to_reference"),
    ],
    "borrow_until": 180,
}
# What an option needs beside it, to have a meaning.
SURVIVAL = {"outcome": "Surv(t, d) ~ x"}
NEEDS = {"measure": SURVIVAL, "horizon": SURVIVAL, "censoring": SURVIVAL}
NEEDS |= {"competing": SURVIVAL | {"measure": "incidence"}}
NEEDS |= {"at": {"outcome": "cbind(a, b) ~ x"}, "learner": {"score": "~ x"}}
NEEDS |= {"borrow_until": SURVIVAL}
BESIDE = NEEDS | {"visit": {"id": "USUBJID"}}
FIT_OPTIONS = {
    "baseline": "unadjusted",
    "rule": "paper",
    "effect": "by_arm",
    "contrast": "log_ratio",
    "cov_type": "HC0",
    "max_inflation": 2,
    "augment": "control",
    "alpha": 0.025,
    "null": -0.1,
    "alternative": "larger",
    "interval": "score",
    "looks": ecb.Looks([0.5, 1], 100, spending=2),
}
OPTIONS = MODEL_OPTIONS | FIT_OPTIONS
FIRST_RELEASE = {"format", "outcome", "treatment", "recalibrate", "family", "missing"}
FIRST_RELEASE |= {"baseline", "rule", "effect", "contrast", "cov_type"}


def defaults(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.name != "self"}


def test_the_signatures_and_the_fields_have_every_option_and_no_other():
    assert defaults(ecb.Model).keys() == {*MODEL_OPTIONS, "data", "validation"}
    assert defaults(ecb.Model.fit).keys() == {*FIT_OPTIONS, "look", "earlier"}
    assert defaults(ecb.Plan).keys() == OPTIONS.keys()
    assert Specification.declared().keys() == MODEL_OPTIONS.keys()
    assert FitOptions.declared().keys() == FIT_OPTIONS.keys()


@pytest.mark.parametrize("name", OPTIONS)
def test_an_option_has_one_default_and_is_documented(name):
    owner = ecb.Model if name in MODEL_OPTIONS else ecb.Model.fit
    assert defaults(owner)[name] == defaults(ecb.Plan)[name]
    assert re.search(rf"^[\w, ]*\b{name}\b[\w, ]* : ", inspect.getdoc(owner), re.M)


@pytest.mark.parametrize("name", OPTIONS)
def test_an_option_survives_its_file_and_changes_the_fingerprint(name, tmp_path):
    base = BASE | BESIDE.get(name, {})
    plan, path = ecb.Plan(**base | {name: OPTIONS[name]}), tmp_path / "plan.toml"
    plan.save(path)
    assert name in tomllib.loads(path.read_text())
    assert ecb.Plan.load(path) == plan != ecb.Plan(**base)
    assert ecb.Plan.load(path).fingerprint == plan.fingerprint
    assert plan.fingerprint != ecb.Plan(**base).fingerprint


@pytest.mark.parametrize("name", NEEDS)
def test_an_option_of_another_endpoint_is_refused_by_name(name):
    with pytest.raises(ecb.EcborrowError, match=f"{name}= has no meaning"):
        ecb.Plan(**BASE | {name: OPTIONS[name]})


def test_a_later_option_at_its_default_stays_out_of_the_file(tmp_path):
    ecb.Plan(**BASE).save(path := tmp_path / "plan.toml")
    assert tomllib.loads(path.read_text()).keys() == FIRST_RELEASE
