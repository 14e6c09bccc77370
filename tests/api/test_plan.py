"""Plans, their files and their fingerprints."""

import hashlib
import json
import pickle

import numpy as np
import pytest

import ecborrow as ecb
from tests.support import ROOT, assert_same, simulated

STORED = ROOT / "tests" / "api" / "plan_format_1.toml"
BASIC = {"outcome": "y ~ x + age", "treatment": "treat", "source": "R"}
CHANGES = [
    {"outcome": "y ~ x + `age`:g + I(g == 'b \"c\"')"},
    {"treatment": "arm é"},
    {"covariate_shift": "R ~ ns(x, 3)"},
    {"covariate_shift": ecb.Known(probability="k")},
    {"concept_shift": ecb.Known(ratio=1)},
    {"concept_shift": ecb.Known(probability=1)},
    {"source": False},
    {"trial": "RCT"},
    {"control": np.int64(2)},
    {"recalibrate": False},
    {"family": "binomial"},
    {"strata": "g"},
    {"strata": ["g", "site"]},
    {"missing": "drop"},
    {"baseline": "unadjusted"},
    {"rule": "paper"},
    {"effect": "by_arm"},
    {"contrast": "log_ratio"},
    {"cov_type": "HC0"},
]
HEAD = 'format = 1\ntreatment = "treat"\nsource = "R"\n'
VALID = HEAD + 'outcome = "y ~ x"\n'


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plan.toml"


def test_a_plan_fits_as_the_model_does(data):
    model = {"treatment": "treat", "concept_shift": "R ~ x", "strata": "g"}
    fit = {"baseline": "unadjusted", "effect": "by_arm", "cov_type": "HC3"}
    primary, validation = data, simulated(seed=1)
    assert_same(
        ecb.Plan("y ~ x", **model, **fit).fit(primary, validation),
        ecb.Model("y ~ x", primary, validation=validation, **model).fit(**fit),
        rtol=0,
    )


@pytest.mark.parametrize("change", CHANGES, ids=str)
def test_a_round_trip(change, path):
    plan = ecb.Plan(**BASIC | change)
    plan.save(path)
    copies = (
        ecb.Plan.load(path),
        ecb.Plan(**plan.options),
        pickle.loads(pickle.dumps(plan)),
    )
    for copy in copies:
        assert (copy, copy.fingerprint) == (plan, plan.fingerprint)


def test_every_kind_of_value_changes_the_fingerprint():
    plans = [ecb.Plan(**BASIC | change) for change in [{}, *CHANGES]]
    assert len({plan.fingerprint for plan in plans}) == len(plans)


def test_spelling_does_not_change_the_fingerprint():
    plain = ecb.Plan(**BASIC, concept_shift=ecb.Known(ratio=1), control=0)
    spelled = ecb.Plan(
        **BASIC | {"outcome": " y~x+\nage"},
        concept_shift=ecb.Known(ratio=1.0),
        control=0.0,
        cov_type="HC2",
    )
    assert plain.fingerprint == spelled.fingerprint


def test_a_stored_file_keeps_its_meaning_and_its_fingerprint(lalonde):
    plan = ecb.Plan.load(STORED)
    # Format 1's canonical form, written out here rather than taken from the code.
    outcome = "re78 - re75 ~ age + I ( age ^ 2 ) + educ + C ( married )"
    canonical = {
        "baseline": "unadjusted",
        "concept_shift": {"ratio": 1.0},
        "contrast": "difference",
        "control": "0",
        "cov_type": "HC3",
        "covariate_shift": ["R", "~", "age", "+", "educ"],
        "effect": "direct",
        "family": "gaussian",
        "format": 1,
        "missing": "drop",
        "outcome": outcome.split(),
        "recalibrate": True,
        "rule": "standardized",
        "source": "R",
        "strata": ["nodegree"],
        "treatment": "treat",
        "trial": "1",
    }
    text = json.dumps(canonical, separators=(",", ":"))
    pinned = "0ce51f0c929582c5a2271fcf50fae51c4cc6641a56dc25da0432d928dcdb04c4"
    assert plan.fingerprint == hashlib.sha256(text.encode()).hexdigest() == pinned

    model = ecb.Model(
        "re78 - re75 ~ age + I(age^2) + educ + married",
        lalonde,
        treatment="treat",
        covariate_shift="R ~ age + educ",
        concept_shift=ecb.Known(ratio=1),
        strata="nodegree",
    )
    assert_same(plan.fit(lalonde), model.fit(baseline="unadjusted", cov_type="HC3"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_a_windows_editor(encoding, path):
    path.write_text(VALID, encoding, newline="\r\n")
    assert ecb.Plan.load(path) == ecb.Plan("y ~ x", treatment="treat", source="R")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (VALID + 'cov_typ = "HC0"', "'cov_typ' is not an option"),
        (VALID + '[fit]\nrule = "paper"', "'fit' is not an option"),
        (VALID + 'functions = "os"', "'functions' is not an option"),
        (VALID + "concept_shift = {ratios = 1}", "'ratios' is not an option"),
        (VALID + "concept_shift = {ratio = 1, probability = 1}", "exactly one"),
        (VALID + "concept_shift = {ratio = true}", "column name, a number"),
        (VALID + "concept_shift = 1", "must be a formula"),
        (VALID + 'recalibrate = "false"', "True or False"),
        (VALID + 'rule = "Paper"', "not a choice"),
        (VALID + "control = [0]", "one label"),
        (VALID + 'outcome = "y ~ 1"', "not valid TOML"),
        (VALID.replace("= 1", "= 2") + "new = 1", "Upgrade ecborrow"),
        (VALID.replace("= 1", "= true"), "format = 1"),
        (VALID.replace("format = 1", ""), "format = 1"),
        (HEAD, "lacks the key 'outcome'"),
        (HEAD + 'outcome = "y ~ (x"', "x"),
    ],
)
def test_a_file_is_read_strictly(text, message, path):
    path.write_text(text)
    with pytest.raises(ecb.EcborrowError, match=f"plan.toml'.*{message}"):
        ecb.Plan.load(path)


def test_a_missing_file(path):
    with pytest.raises(ecb.EcborrowError, match="Check the path"):
        ecb.Plan.load(path)


@pytest.mark.parametrize(
    "term",
    [
        "I(open('ran', 'w'))",
        "I(__import__('os').mkdir('ran'))",
        '{eval(\'open("ran", "w")\')}',
        "np.save('ran', x)",
        "I(x.tofile('ran'))",
        "I((x).__class__)",
        "I(x[0])",
        "I((lambda: open('ran', 'w'))())",
        "I([open('ran', 'w') for a in x])",
        'I(f\'{open("ran", "w")}\')',
        "log(x, base=open('ran', 'w'))",
        "offset(touch(x))",
        "I((touch)(x))",
        "I(`touch`(x))",
        "I(_call('touch', x))",
        "x - touch(x)",
    ],
)
@pytest.mark.parametrize("place", ["left", "right", "concept_shift"])
def test_a_files_formulas_cannot_run_code(term, place, path, monkeypatch):
    def touch(x):
        (path.parent / "ran").touch()
        return x

    monkeypatch.chdir(path.parent)
    formulas = {
        "left": {"outcome": f"y + {term} ~ x"},
        "right": {"outcome": f"y ~ x + {term}"},
        "concept_shift": {"outcome": "y ~ x", "concept_shift": f"R ~ x + {term}"},
    }[place]
    path.write_text(
        HEAD + "".join(f"{key} = {json.dumps(f)}\n" for key, f in formulas.items())
    )
    with pytest.raises(ecb.FormulaError, match="Cannot use the plan file"):
        ecb.Plan.load(path)
    assert not (path.parent / "ran").exists()


def test_a_plan_with_a_function_fits_but_has_no_file_or_fingerprint(data, path):
    def twice(x):
        return 2 * x

    in_formula = ecb.Plan(**BASIC | {"outcome": "y ~ twice(x) + age"})
    assert_same(in_formula.fit(data), ecb.Plan(**BASIC).fit(data))
    known = ecb.Plan(**BASIC, concept_shift=ecb.Known(ratio=lambda frame: 1))
    path.write_text("the old plan")
    for plan in (in_formula, known):
        assert plan.fingerprint is None
        with pytest.raises(ecb.EcborrowError, match="column"):
            plan.save(path)
    assert path.read_text() == "the old plan"


def test_plans_that_call_different_functions_differ():
    def plan(change):
        return ecb.Plan(**BASIC | {"outcome": "y ~ change(x)"})

    assert plan(np.sin) == plan(np.sin)
    assert plan(np.sin) != plan(np.cos)


def test_the_repr_has_what_differs_from_the_defaults():
    plan = ecb.Plan("y ~ 1", treatment="treat", source=False, rule="standardized")
    assert repr(plan) == "Plan(outcome='y ~ 1', treatment='treat', source=False)"


def test_mistakes_are_found_before_the_data_arrive():
    with pytest.raises(ecb.EcborrowError, match="not an option"):
        ecb.Plan(**BASIC, validation=None)
    with pytest.raises(ecb.FormulaError):
        ecb.Plan(**BASIC, concept_shift="R ~ log(x")


def test_saving_replaces_a_plan_and_nothing_else(path):
    data = path.with_name("data.csv")
    data.write_text("x,y\n1,2\n")
    with pytest.raises(ecb.EcborrowError, match="Cannot write"):
        ecb.Plan(**BASIC).save(data)
    assert data.read_text() == "x,y\n1,2\n"
    path.write_text(VALID)
    ecb.Plan(**BASIC).save(path)
    assert ecb.Plan.load(path) == ecb.Plan(**BASIC)
