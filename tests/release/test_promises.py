"""A program written against a release keeps working, and keeps its numbers.

Each release has a folder of values that `record.py` took from it, and a `cases.py` with

- `NUMBERS`, the programs whose tables are in `numbers.json`;
- `RESULTS`, the fit behind each stored JSON result;
- `SAVED_PLANS`, those of its plan files that the release itself wrote.

Change a recorded value only to correct a result that was wrong, and say so there.
"""

import json
import tomllib
from functools import cache

import pytest

import ecborrow as ecb
from tests.release.common import fingerprints, quietly, signatures
from tests.release.first import cases as first
from tests.release.second import cases as second

RELEASES = (first, second)
HYPOTHESIS = ("alpha", "null", "alternative")

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda r: r.HERE.name)


def each_of(listing):
    return pytest.mark.parametrize(
        ("release", "name"),
        [
            pytest.param(release, name, id=f"{release.HERE.name}-{name}")
            for release in RELEASES
            for name in getattr(release, listing)
        ],
    )


def recorded(release, name):
    return json.loads((release.HERE / name).read_text("utf-8"))


def assert_holds(found, expected, path=""):
    """`found` may have further keys, but lacks and changes nothing."""
    if isinstance(expected, dict):
        for key, item in expected.items():
            assert key in found, f"{path}.{key}"
            assert_holds(found[key], item, f"{path}.{key}")
    elif isinstance(expected, list):
        for at, pair in enumerate(zip(found, expected, strict=True)):
            assert_holds(*pair, f"{path}[{at}]")
    elif isinstance(expected, float):
        # The worst bias is the place of a flat maximum, found by a coarse search.
        rel = 1e-3 if "worst_case" in path and ".bias" in path else 1e-8
        assert found == pytest.approx(expected, rel, 1e-10, nan_ok=True), path
    else:
        assert found == expected, path


@cache
def numbers_by_case(release):
    found = {}
    for key, item in recorded(release, "numbers.json").items():
        case, part = key.split(".")
        found.setdefault(case, {})[part] = item
    return found


@each_of("NUMBERS")
def test_a_program_keeps_its_numbers(release, name):
    assert_holds(quietly(release.NUMBERS[name]), numbers_by_case(release)[name])


@each_release
def test_no_recorded_program_is_left_out(release):
    assert release.NUMBERS.keys() == numbers_by_case(release).keys()


@each_release
def test_stored_plans_keep_their_fingerprints(release):
    assert fingerprints(release.HERE) == recorded(release, "fingerprints.json")


@each_of("SAVED_PLANS")
def test_a_stored_plan_is_saved_again_as_it_was(release, name, tmp_path):
    stored, again = release.HERE / name, tmp_path / "plan.toml"
    ecb.Plan.load(stored).save(again)
    assert tomllib.loads(again.read_text()) == tomllib.loads(stored.read_text())


@each_of("RESULTS")
def test_json_keeps_every_key_and_value(release, name):
    found = json.loads(quietly(release.RESULTS[name]).to_json())
    expected = recorded(release, name)
    assert found["plan"] == expected["plan"]
    assert found.pop("versions").keys() >= expected.pop("versions").keys()
    # Prose may improve, but stays a list of sentences.
    assert expected.pop("notes")
    assert all(isinstance(note, str) for note in found["notes"])
    # A warning keeps its words, and may gain advice after them.
    for now, then in zip(found["warnings"], expected.pop("warnings"), strict=True):
        assert now.startswith(then)
    assert_holds(found, expected)


@each_release
def test_every_public_call_still_binds_as_it_did(release):
    now = signatures()
    for name, released in recorded(release, "signatures.json").items():
        assert name in now
        if released is None:
            continue
        if release is first and not name.endswith(("Plan", "Model.fit")):
            # None stands for the fit's hypothesis, whose own defaults are the old ones.
            released = [[*p[:2], "None"] if p[0] in HYPOTHESIS else p for p in released]
        by_position = [p for p in released if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(by_position)] == by_position, name
        assert [p for p in released if p not in now[name]] == [], name
        added = [p for p in now[name] if p not in released]
        assert [p for p in added if "_empty" in p[2]] == [], name


@pytest.mark.parametrize("quote", ["'", '"'])
def test_a_label_in_triple_quotes_is_still_read(quote):
    data = first.two_arms().assign(
        side=lambda d: (d.z > 0).map({True: "a", False: "b"})
    )
    plain, triple = (
        ecb.Plan(f"y ~ x + I(side == {q}a{q})", treatment="treat", **first.BORROWS)
        for q in (quote, 3 * quote)
    )
    assert triple.fit(data).params.equals(plain.fit(data).params)
