"""Declaring intercurrent events, reading `when`, and the other tools that meet them."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._cli.main import main
from ecborrow._inference.resampling import randomization
from ecborrow._output.report.assumptions import assumptions
from ecborrow._output.report.estimand import estimand
from ecborrow._output.report.first_page import first_page
from tests.incomplete import LONG, VISITS, WIDE, as_long, with_visits
from tests.support import assert_same, fit, fit_warned, model, numbers, summary_text

Event = ecb.Intercurrent
WEEKS = {1: 2, 2: 8, 3: 12}
BOTH = [
    Event("Death", "composite", "death", -3),
    Event("Stopped", "jump_to_reference", "stop"),
]
RATE = {"family": "poisson", "concept_shift": "R ~ x"}
PLAN = {"treatment": "treat", "concept_shift": "R ~ x"}


@pytest.fixture(scope="module")
def data():
    data, rng = with_visits(0, 160, 120, gaps=0.05), np.random.default_rng(0)
    stop, death = rng.integers(1, [[16], [30]], (2, len(data)))
    return data.assign(
        stop=np.where(stop <= 3, stop, np.nan),
        death=np.where(death <= 3, death, np.nan),
    )


def stopped(when, strategy="copy_increments"):
    return {"intercurrent": [Event("Stopped", strategy, when)]}


@pytest.fixture(scope="module")
def expected(data):
    return fit(data, left=WIDE, **stopped("stop"))


def test_a_visit_by_its_name_its_number_or_a_time_before_it(data, expected):
    names = data.stop.map(dict(enumerate(VISITS, 1)))
    for stop in (names, names.fillna("NA"), data.stop - 0.4, data.stop.astype("Int64")):
        assert_same(fit(data.assign(stop=stop), left=WIDE, **stopped("stop")), expected)
    days = data.assign(had=data.stop.notna(), day=7 * data.stop.fillna(0))
    assert_same(fit(days, left=WIDE, **stopped("ifelse(had, day / 7, NA)")), expected)


def test_a_flag_in_any_spelling_affects_every_visit(data):
    had, strategy = data.stop.notna(), "jump_to_reference"
    first = data.assign(stop=np.where(had, "v1", ""))
    expected = fit(first, left=WIDE, **stopped("stop", strategy))
    for yes, no in ((True, False), (1, 0), (1, np.nan), ("Y", "N"), ("Y", None)):
        flagged = data.assign(stop=had.map({True: yes, False: no}))
        assert_same(fit(flagged, left=WIDE, **stopped("stop", strategy)), expected)
    for when in ("!is.na(stop)", "stop < 9"):
        assert_same(fit(data, left=WIDE, **stopped(when, strategy)), expected)


@pytest.mark.parametrize("on_one_row", [False, True])
@pytest.mark.parametrize("slopes", ["separate", "common"])
def test_long_data_give_the_result_of_wide(data, slopes, on_one_row):
    long = as_long(data)
    long["stop"] = long.stop.map({at: f"Week {week}" for at, week in WEEKS.items()})
    long["death"] = long.death.map(WEEKS) - 0.5
    is_first = long.week == "Week 2"
    if on_one_row:
        long.loc[~is_first, ["stop", "death"]] = np.nan
    long = long[is_first | long.y.notna()].sample(frac=1, random_state=0)
    options = {"intercurrent": [*BOTH, Event("Left", "copy_reference")]}
    wide = fit(data, left=WIDE, slopes=slopes, **options)
    assert_same(fit(long, slopes=slopes, **LONG, **options), wide, 1e-7)


def test_leaving_affects_the_visits_after_the_last_observed(data):
    last = data[VISITS].notna().mul([1, 2, 3]).max(axis=1)
    written = data.assign(stop=(last + 1).where(last < 3))
    assert_same(
        fit(data, left=WIDE, **stopped(None)),
        fit(written, left=WIDE, **stopped("stop")),
    )


def test_dropped_patients_take_their_events_with_them(data):
    gappy = data.assign(x=data.x.mask(data.index % 9 == 0))
    assert_same(
        fit(gappy, left=WIDE, missing="drop", intercurrent=BOTH),
        fit(gappy.dropna(subset="x"), left=WIDE, intercurrent=BOTH),
    )


@pytest.mark.parametrize(
    ("stop", "warning"),
    [
        (lambda d: 7 * d.stop, "far past the last visit's number, 3"),
        (lambda d: d.stop.where(d.R == 1), "blank in every row where R is '0'"),
        (lambda d: d.stop.fillna(0), "gives the event to every patient"),
        (lambda d: d.stop.fillna(0).mask(d.index % 50 == 0), "to most patients by"),
        (lambda d: (d.stop - 1).clip(upper=1), "It is read as a flag"),
    ],
)
def test_a_doubtful_when_is_warned_of(data, stop, warning):
    changed = data.assign(stop=stop)
    fit_warned(warning, changed, left=WIDE, **stopped("stop", "treatment_policy"))


def test_a_number_in_an_outcomes_name_need_not_be_a_time(data, expected):
    renamed = data.rename(columns={visit: f"hba1c_{visit}" for visit in VISITS})
    left = WIDE.replace("v", "hba1c_v")
    assert_same(fit(renamed, left=left, **stopped("stop")), expected)
    renamed = data.assign(sf2=data.v2, week2=data.v2)
    assert_same(
        fit_warned("the visit numbered 2", renamed, left="sf2", **stopped("stop")),
        fit(renamed, left="week2", **stopped("stop")),
    )


def test_the_earlier_of_two_columns_must_pass_over_blanks(data):
    hidden = (data.stop.isna() != data.death.isna()).sum()
    fit_warned(
        f"hides the event of {hidden} patients",
        data,
        left=WIDE,
        **stopped("pmin(stop, death)"),
    )
    assert_same(
        fit(data, left=WIDE, **stopped("pmin(stop, death, na.rm = TRUE)")),
        fit(
            data.assign(stop=np.fmin(data.stop, data.death)),
            left=WIDE,
            **stopped("stop"),
        ),
    )


@pytest.mark.parametrize("when", ["stop", 'flag == "Y"'])
def test_an_event_on_a_row_that_a_subset_removes_is_warned_of(
    data, when, tmp_path, monkeypatch, capsys
):
    long = as_long(data, (1, 2, 3))
    long["flag"] = np.where(long.stop.notna(), "Y", "N")
    long["kept"] = np.where((long.week == 1) | long.y.notna(), "Y", "N")
    options = LONG | stopped(when) | {"subset": 'kept == "Y"'}
    fit(long, **options)  # on every row, it survives the subset
    long.loc[long.week < 3, ["stop", "flag"]] = np.nan, "N"
    lost = (data.stop.notna() & data.v3.isna()).sum()
    fit_warned(warning := f"set for {lost} patients only on rows", long, **options)

    monkeypatch.chdir(tmp_path)
    long.to_csv("long.csv", index=False)
    ecb.Plan("y ~ x", **PLAN, **options).save("plan.toml")
    main(["fit", "plan.toml", "long.csv"])
    assert warning in " ".join("".join(capsys.readouterr()).split())


def test_what_changes_within_a_patient(data):
    long = as_long(data, (1, 2, 3))
    long["off"] = long.stop <= long.week
    fit_warned("a flag affects every visit", long, **LONG, **stopped("off"))
    with pytest.raises(ecb.DataError, match="Give each patient one value"):
        model(long, **LONG, **stopped("ifelse(off, week, NA)"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (stopped("g"), "neither a flag"),
        (stopped("stopp"), "Did you mean 'stop'"),
        (stopped("stop") | {"left": "age", "terms": "x"}, "no rising numbers"),
        (stopped("age"), "uses the event column 'age'"),
        (stopped(None) | {"left": "Surv(age, R)"}, "not for a survival time or a rate"),
        (
            stopped(None) | {"left": "R", "terms": "x + offset(log(age))"} | RATE,
            "not for a survival time or a rate",
        ),
        ({"intercurrent": "stop"}, "must be a list of Intercurrent"),
        ({"intercurrent": BOTH * 2}, "named 'Death'"),
        ({"intercurrent": BOTH, "left": "v3", "family": "binomial"}, "is 0 or 1"),
        (stopped(None) | {"looks": ecb.Looks([0.5, 1], 200), "look": 1}, "needs when="),
    ],
)
def test_what_cannot_be_right_is_refused(data, options, message):
    with pytest.raises(ecb.EcborrowError, match=message):
        fit(data, **{"left": WIDE} | options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("", "hypothetical"), "needs a name"),
        (("Left", "j2r"), "'jump_to_reference'"),
        (("Death", "composite", "died"), "needs value="),
        (("Death", "composite", "died", np.nan), "finite number"),
        (("Left", "hypothetical", None, 0), "value= has no meaning"),
        (("Left", "hypothetical", 12), "as text"),
        (("Left", "hypothetical", "day < median(day)"), "depend on the other rows"),
    ],
)
def test_a_bad_event_is_refused_at_once(arguments, message):
    with pytest.raises(ecb.EcborrowError, match=message):
        Event(*arguments)


def test_the_fingerprint_ignores_spelling_and_a_file_runs_no_code(tmp_path):
    def plan(events):
        return ecb.Plan("y ~ x", **PLAN, intercurrent=events)

    assert plan([]).fingerprint == plan(None).fingerprint
    spelled = [Event("Death", "composite", "died == 1", 0.0)]
    terse = plan(Event("Death", "composite", "died==1", 0))
    assert terse.fingerprint == plan(spelled).fingerprint != plan(None).fingerprint
    assert ecb.Plan(**terse.options) == terse
    terse.save(path := tmp_path / "plan.toml")
    path.write_text(path.read_text().replace("died==1", "died.isna()"))
    with pytest.raises(ecb.FormulaError, match="only column names"):
        ecb.Plan.load(path)


def test_the_command_reads_the_events_of_two_files(data, tmp_path, monkeypatch, capsys):
    """The files share no label of either event."""
    monkeypatch.chdir(tmp_path)
    flag = np.where(data.death.notna(), "Y", "N")
    both = data.assign(
        death=np.where(data.R == 1, flag, 1 * data.death.notna()),
        stop=np.where(data.stop.isna(), "NA", np.where(data.R == 1, "v2", "v3")),
    )
    plan = ecb.Plan(f"{WIDE} ~ x", **PLAN, intercurrent=BOTH)
    plan.save("plan.toml")
    for source, rows in both.groupby("R"):
        rows.drop(columns="R").to_csv(f"{source}.csv", index=False)
    main(["fit", "plan.toml", "1.csv", "--external", "0.csv", "--json"])
    saved = json.loads(capsys.readouterr().out)
    result = json.loads(plan.fit(both).to_json())
    assert saved["fingerprint"] == plan.fingerprint
    assert saved["plan"]["intercurrent"][0]["value"] == -3
    effect = result["estimates"]["shrinkage"]["effect"]
    assert saved["estimates"]["shrinkage"]["effect"] == pytest.approx(effect)


def test_a_subgroup_is_its_own_analysis(data):
    data = data.assign(old=data.age > 50)
    result = fit(data, "x", WIDE, intercurrent=BOTH)
    alone = fit(data[data.old], "x", WIDE, intercurrent=BOTH)
    table = result.subgroups("old")
    assert np.isclose(table.select_dtypes(float), alone.params["effect"]).any()
    with pytest.raises(ecb.EcborrowError, match="is an intercurrent event"):
        result.subgroups("stop")


def test_a_validation_sample_has_events_of_its_own(data):
    options = {"concept_shift": "R ~ x + outcome()", "intercurrent": BOTH[:1]}
    primary, later = data[data.index % 4 < 2], data[data.index % 4 >= 2]
    result = fit(primary, "x", "v3", validation=later, **options)

    def by_hand(frame):
        survivors = frame[frame.death.isna()].dropna(subset="v3")
        lines = survivors.groupby(["R", "treat"]).apply(
            lambda group: np.polyfit(group.x, group.v3, 1)
        )
        fitted = [np.polyval(lines[r.R, r.treat], r.x) for r in frame.itertuples()]
        filled = frame.v3.fillna(pd.Series(fitted, frame.index))
        return frame.assign(v3=filled.mask(frame.death.notna(), -3))

    del options["intercurrent"]
    filled = fit(by_hand(primary), "x", "v3", validation=by_hand(later), **options)
    np.testing.assert_allclose(numbers(result)[:9, 0], numbers(filled)[:9, 0])


def test_events_travel_with_the_patient_in_a_resample_and_a_shuffle(data):
    sample = fit(data, left=WIDE, intercurrent=BOTH)._analysis.sample
    rng = np.random.default_rng(0)
    rows = np.sort(rng.integers(0, len(data), len(data)))
    arms = np.r_[rng.permutation(data.treat[:160]), data.treat[160:]]
    shuffled = replace(sample, places=replace(sample.places, arm=arms))
    for again, frame in (
        (sample.take(rows), data.iloc[rows].eval("age = age + 1e-9 * index")),
        (shuffled, data.assign(treat=arms)),
    ):
        fresh = model(frame, left=WIDE, intercurrent=BOTH)._study.sample
        np.testing.assert_allclose(again.value.values, fresh.value.values, atol=1e-6)


def test_a_shuffles_statistic_is_that_of_a_fit_to_the_shuffled_arms(data, monkeypatch):
    """So a control who stopped follows the controls once they are called treated."""
    arms = np.r_[np.random.default_rng(0).permutation(data.treat[:160]), [0] * 120]
    monkeypatch.setattr(randomization, "_permuted_arms", lambda *_: arms)
    analysis = fit(data, left=WIDE, intercurrent=BOTH)._analysis
    effect = analysis.estimates["shrinkage"].estimands[-1]
    shuffles = randomization._shuffles(analysis, effect, "shrinkage", 3, 0, 1)
    fresh = fit(data.assign(treat=arms), left=WIDE, intercurrent=BOTH)
    np.testing.assert_allclose(shuffles.statistics, [fresh.tvalues["effect"]] * 3, 1e-6)


def test_the_other_tools_run_with_events(data):
    data = data.assign(R=np.where(data.R == 1, 1, 2 + data.index % 2))
    options = {"max_inflation": 2, "interval": "score", "sources": "separate"}
    result = fit(data, "x", WIDE, intercurrent=BOTH, trial=1, **options)
    with pytest.warns(ecb.BorrowingWarning, match="is not capped"):
        assert result.bootstrap(reps=20, seed=0).failures == 0
    assert 0 < result.randomization_test(19, seed=0, capped=True).pvalue <= 1


def test_a_replicate_of_a_simulation_is_the_plans_fit(data):
    def draw(rng):
        return data.assign(v3=data.v3 + rng.normal(size=len(data)))

    plan = ecb.Plan(f"{WIDE} ~ x", **PLAN, intercurrent=BOTH)
    simulation = ecb.simulate(ecb.Scenario(draw, {}), plan, reps=3, seed=0)
    fitted = plan.fit(simulation.data(2)).estimates.estimate
    np.testing.assert_allclose(simulation.draws.loc[2][fitted.index], fitted)


def test_a_binary_outcomes_share_is_of_those_observed(data):
    death = Event("Death", "composite", "!is.na(death)", 1)
    result = fit(data, left="I(v3 > 0)", family="binomial", intercurrent=[death])
    observed = data.v3[(data.treat == 1) & data.death.isna()].dropna()
    assert f"{(observed > 0).sum()}/{len(observed)} (" in summary_text(result)


@pytest.mark.parametrize(
    "strategy", ["jump_to_reference", "copy_reference", "copy_increments"]
)
def test_a_look_warns_that_those_not_yet_due_may_still_stop(data, strategy):
    looks = {"looks": ecb.Looks([0.5, 1], 240), "look": 1, "left": WIDE}
    fit_warned("to come ('Stopped')", data, **stopped("stop", strategy), **looks)
    at_random = fit(data, **stopped("stop", "treatment_policy"), **looks)
    assert "who are due" not in str(at_random.notes)


@pytest.mark.parametrize("option", ["at", "borrow_until"])
def test_a_source_that_ends_early_cannot_tell_a_gap_from_leaving(data, option):
    options = {"left": WIDE, "intercurrent": [Event("Left", "composite", value=-3)]}
    short = data.assign(v3=data.v3.where(data.R == 1))
    returned = (short.v2.isna() & short.v3.notna()).sum()
    text = f"{returned} patients missed 'v2' and came back"
    fit_warned(text, short, **options, **{option: "v2"})
    assert "came back" not in str(fit(data, **options, at="v2").notes)


def test_a_look_warns_of_a_composite(data):
    looks = {"looks": ecb.Looks([0.5, 1], 240), "look": 1}
    result = fit_warned("who are due", data, left=WIDE, intercurrent=BOTH, **looks)
    known = data.v3.notna() | data.death.notna()
    assert result.looks["count"].item() == known[data.R == 1].sum()


def test_the_summary_the_report_and_the_json_state_the_estimand(data):
    events = [*BOTH, Event("Left", "hypothetical")]
    result = fit(data, left=WIDE, intercurrent=events)
    findings = result._findings(None)
    sections = first_page(findings, ""), estimand(findings), assumptions(findings)
    treated = data[data.treat == 1]
    n_dead = treated.death.notna().sum()
    n_left = (treated.v3.isna() & treated.death.isna()).sum()
    for text in (summary_text(result), repr([*map(list, sections)])):
        for phrase in ("Population", "Variable", "Summary measure", "Rubin"):
            assert phrase in text
        assert "Strategy: jump to reference" in text
        assert f"free of it ({n_left} in the treated arm" in text
        assert f"{n_dead} ({n_dead / 80:.1%})" in text
        assert "fared like similar ones" not in text
    counts = json.loads(result.to_json())["endpoint"]["intercurrent"]["treated"]
    assert counts["Death"] == n_dead
    assert counts["Stopped"] == treated.stop.notna().sum()
    assert "Death (composite)" in str(result.summary(short=True))


def test_the_page_and_the_word_file_have_the_estimand_and_the_counts(data, tmp_path):
    result = fit(data, "x", WIDE, intercurrent=BOTH)
    result.report(page := tmp_path / "report.html")
    result.report(document := tmp_path / "report.docx")
    with zipfile.ZipFile(document) as word:
        texts = page.read_text("utf-8"), word.read("word/document.xml").decode()
    n_dead = data.death[data.R == 0].notna().sum()
    for text in texts:
        assert "Summary measure" in text
        assert "Strategy: composite" in text
        assert f"{n_dead} ({n_dead / 120:.1%})" in text
