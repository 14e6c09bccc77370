"""Events as people record them, through both Python and the command."""

import json

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._cli.main import main
from tests.incomplete import LONG, VISITS, WIDE, as_long, with_visits

pytestmark = pytest.mark.filterwarnings("ignore::ecborrow.BorrowingWarning")
ONE_VISIT = {"visit": None, "subset": 'week == "Week 12"'}


def plan(when="death", left="y", **options):
    events = [ecb.Intercurrent("Death", "composite", when, -3)]
    usual = {"treatment": "treat", "concept_shift": "R ~ x", "intercurrent": events}
    return ecb.Plan(f"{left} ~ x", **usual | LONG | options)


@pytest.fixture(scope="module")
def wide():
    data = with_visits(0, 120, 90, gaps=0).round(6)
    data[VISITS] = data[VISITS].fillna(0.5)
    visit = np.where(data.index % 7 < 1, 1 + data.index % 3, np.nan)
    for at, name in enumerate(VISITS, 1):
        data[name] = data[name].mask(visit <= at)
    return data.assign(death=pd.Series(visit).map({1: 2, 2: 8, 3: 12}))


@pytest.fixture(scope="module")
def long(wide):
    return as_long(wide).reset_index(drop=True)


def found(document):
    return document["estimates"]["shrinkage"]["effect"], document["warnings"]


@pytest.fixture
def both(fit, direct):
    """The effect and the warnings, once the two routes have agreed on them."""

    def run(data, given):
        effect, warnings = found(direct(data, given))
        status, text = fit.run(fit.save(data, "data.csv"), "--json", plan=given)
        assert status == 0, fit.stderr
        assert found(json.loads(text)) == (pytest.approx(effect), warnings)
        return effect, " ".join(warnings)

    return run


def test_case_and_spacing_make_no_other_visit_or_event(both, long):
    named = long.death.map("Week {:g}".format, na_action="ignore")
    loud = long.index % 2 == 1
    mixed = long.assign(
        week=long.week.mask(loud, long.week.str.upper().str.replace(" ", "  ")),
        death=named.mask(loud, named.str.lower()),
    )
    assert both(mixed, plan()) == both(long, plan())


def test_numbers_that_are_stored_as_text(fit, direct, long):
    for death in (long.death, 1.0 * long.death.notna()):
        expected = found(direct(long.assign(death=death), plan()))
        text = long.assign(death=death.astype("string"))
        assert found(direct(text, plan())) == expected
        assert found(fit.json(fit.save(text, "data.parquet"), plan=plan())) == expected


def test_dates_are_refused_with_their_cure(fit, long):
    dated = long.assign(death=pd.to_datetime(7 * long.death, unit="D"))
    cure = "Compute the time from randomization"
    with pytest.raises(ecb.DataError, match=cure):
        plan().fit(dated)
    for name in ("data.csv", "data.sav"):
        assert cure in fit.refusal(fit.save(dated, name), plan=plan())


@pytest.mark.parametrize(
    ("when", "trial", "external", "warning"),
    [
        ('death == "Y"', ("Y", "N"), ("Yes", "No"), "holds in no row where R is '0'"),
        ("!is.na(death)", (5, None), (None, None), "holds in no row where R is '0'"),
        ("!is.na(death)", ("May", "NA"), ("May", "NA"), "the event to every patient"),
        ("death", ("Y", "N"), ("N", "N"), ""),
    ],
)
def test_a_source_that_codes_the_event_otherwise(long, when, trial, external, warning):
    coded = [np.where(long.death.notna(), *pair) for pair in (trial, external)]
    events = [ecb.Intercurrent("Death", "treatment_policy", when)]
    result = plan(intercurrent=events).fit(long.assign(death=np.where(long.R, *coded)))
    about = " ".join(w for w in json.loads(result.to_json())["warnings"] if when in w)
    assert warning in about
    assert bool(about) == bool(warning)


def test_the_visits_codes_are_not_taken_for_weeks_in_silence(both, long):
    coded = long.assign(death=long.death.map({2: 1, 8: 2, 12: 3}))
    assert "goes only up to 3" in both(coded, plan())[1]


def test_a_file_that_lacks_the_event_is_as_a_blank_column(fit, direct, long):
    trial, external = long[long.R == 1], long[long.R == 0].drop(columns="death")
    files = fit.save(trial, "t.csv"), "--external", fit.save(external, "e.csv")
    effect, warnings = found(direct(pd.concat([trial, external]), plan()))
    assert "blank in every row where R is '0'" in warnings[0]
    assert found(fit.json(*files, plan=plan())) == (pytest.approx(effect), warnings)


def test_derived_rows_in_the_external_file_alone(fit, long):
    external = long[long.R == 0].assign(dtype=lambda d: np.where(d.y > 2, "LOCF", ""))
    for trial in (long[long.R == 1], long[long.R == 1].assign(DTYPE="")):
        files = fit.save(trial, "t.csv"), "--external", fit.save(external, "e.csv")
        warnings = fit.json(*files, plan=plan())["warnings"]
        assert f"In {(external.y > 2).sum()} rows of the data" in " ".join(warnings)


@pytest.mark.parametrize("when", ["death", "death <= 12", 'state == "Dead"'])
@pytest.mark.parametrize("subset", ["!is.na(y)", 'seen == "Y" & who > 20'])
def test_a_subset_that_removes_the_dead(both, wide, long, when, subset):
    data = long.assign(
        seen=np.where(long.y.notna(), "Y", ""),
        state=np.where(long.death.notna(), "Dead", "Alive"),
    )
    lost = data[(data.death == 2) & ((data.who > 20) | ("who" not in subset))]
    warning = f"every row of {len(lost) // 3} patients with 'Death'"
    assert warning in both(data, plan(when, subset=subset))[1]


def test_a_population_may_leave_out_the_dead(both, long):
    assert both(long, plan(subset="who > 20", trial_subset="x < 1"))[1] == ""


def test_one_visit_that_the_dead_have_no_row_for(both, wide, long):
    data = long[long.y.notna() | (long.week == "Week 2")]
    warning = f"every row of {wide.death.notna().sum()} patients with 'Death'"
    assert warning in both(data, plan("!is.na(death)", **ONE_VISIT))[1]
    assert both(long, plan("!is.na(death)", **ONE_VISIT))[1] == ""


def test_the_dead_who_are_in_the_merged_file_alone(fit, capsys, wide, long):
    long = long.assign(who=long.who.astype(str) + long.R.astype(str))
    patients = long.drop_duplicates("who")[["who", "x", "treat", "death"]]
    visits = long.dropna(subset="y")[["who", "R", "week", "y"]]
    files = fit.save(visits, "bds.csv"), "--merge", fit.save(patients, "adsl.csv")
    fit.json(*files, plan=plan())
    assert f"{(wide.death == 2).sum()} patients with 'Death' and no" in fit.cautions[0]
    assert main(["feasibility", "plan.toml", *files, "--allocation", "0.5"]) == 0
    assert "with 'Death'" not in "".join(capsys.readouterr())


@pytest.mark.parametrize("form", ["long", "wide"])
def test_the_log_of_a_zero_that_a_composite_replaces(both, wide, long, form):
    data, names, options = long, ["y"], {"left": "y"}
    if form == "wide":
        data = wide.assign(death=wide.death.map({2: 1, 8: 2, 12: 3}))
        names, options = VISITS, {"left": WIDE, "visit": None, "id": None}
    expected = both(data, plan(**options))[0]
    options["left"] = options["left"].replace("y", "log(y)")
    for name in VISITS:
        options["left"] = options["left"].replace(name, f"log({name})")
    scores = data.assign(**np.exp(data[names]).fillna(0))
    before = scores.copy()
    assert both(scores, plan(**options))[0] == pytest.approx(expected)
    assert len(plan(**options).fit(scores.assign(old=data.age > 50)).subgroups("old"))
    pd.testing.assert_frame_equal(scores, before)
    scores.loc[scores.death.idxmax(), names[0]] = 0  # while still alive
    with pytest.raises(ecb.DataError, match="undefined in 1 row"):
        plan(**options).fit(scores)


def test_a_ratio_to_a_baseline_that_is_on_one_row(both, long):
    base = pd.Series(2.0, long.index).where(long.week == "Week 2")
    scores = long.assign(y=2 * np.exp(long.y).fillna(0), base=base)
    effect = both(scores, plan(left="log(y / base)", outcomes="y"))[0]
    assert effect == pytest.approx(both(long, plan())[0])


def test_a_zero_may_itself_mark_the_event(both, wide):
    scores = wide.assign(score=np.exp(wide.v3).fillna(0))
    options = {"visit": None, "id": None}
    assert both(scores, plan("score == 0", "log(score)", **options))[
        0
    ] == pytest.approx(both(wide, plan("!is.na(death)", "v3", **options))[0])


def test_a_competing_event_that_no_one_has(both):
    options = {"measure": "incidence", "horizon": 1826, "competing": "status == 3"}
    given = plan(
        left="Surv(time, death)", intercurrent=None, visit=None, id=None, **options
    )
    data = ecb.datasets.load_pbc().rename(columns={"age": "x"})
    assert "No patient has a competing event" in both(data, given)[1]


def test_copied_controls_that_only_an_unused_column_shows(fit, both, wide):
    data = wide.assign(x=1 * (wide.x > 0), y=1 * (wide.index % 5 < 2), weight=wide.x)
    data = data[["R", "treat", "x", "y", "weight"]]
    given = plan(intercurrent=None, visit=None, id=None, family="binomial")
    assert "given again" not in both(data, given)[1]
    copied = pd.concat([data, data.query("R == 1 and treat == 0").assign(R=0)])
    assert "given again" in both(copied, given)[1]
    assert "given again" in str(fit.json(*fit.split(copied), plan=given)["warnings"])
