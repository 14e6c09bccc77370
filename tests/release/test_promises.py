"""A program written against the release keeps working, and keeps its numbers.

Every expected value was recorded from commit fa23820. Change one only to correct a
result that was wrong. One correction stands: where V is under 0.01 of the baseline's
variance and both shifts are fitted on the primary data, the release's weight was noise.
Those values come from the release with that threshold added.
"""

import json
import tomllib

import pytest

import ecborrow as ecb
from tests.release import cases

HYPOTHESIS = ("alpha", "null", "alternative")


def recorded(name):
    return json.loads((cases.HERE / name).read_text("utf-8"))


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


def numbers_of(case):
    entries = recorded("numbers.json").items()
    found = {k.split(".")[1]: item for k, item in entries if k.split(".")[0] == case}
    assert found
    return found


@pytest.mark.parametrize("case", cases.FITS)
def test_a_fit_keeps_its_numbers(case):
    assert_holds(cases.quietly(lambda: cases.fit_numbers(case)), numbers_of(case))


def test_a_seed_keeps_its_simulation():
    assert_holds(cases.quietly(cases.simulation_numbers), numbers_of("simulation"))


def test_stored_plans_keep_their_fingerprints():
    assert cases.plan_fingerprints() == recorded("fingerprints.json")


def test_a_stored_plan_is_saved_again_as_it_was(tmp_path):
    stored, again = cases.HERE / "full_plan.toml", tmp_path / "plan.toml"
    ecb.Plan.load(stored).save(again)
    assert tomllib.loads(again.read_text()) == tomllib.loads(stored.read_text())


def test_json_keeps_every_key_and_value():
    found = json.loads(cases.quietly(cases.stored_result).to_json())
    expected = recorded("result.json")
    assert found["plan"] == expected["plan"]
    assert found.pop("versions").keys() >= expected.pop("versions").keys()
    # Prose may improve, but stays a list of sentences.
    assert expected.pop("notes")
    assert all(isinstance(note, str) for note in found["notes"])
    assert_holds(found, expected)


def test_every_public_call_still_binds_as_it_did():
    now = cases.signatures()
    for name, released in recorded("signatures.json").items():
        assert name in now
        if released is None:
            continue
        if not name.endswith(("Plan", "Model.fit")):
            # None stands for the fit's hypothesis, whose own defaults are the old ones.
            released = [[*p[:2], "None"] if p[0] in HYPOTHESIS else p for p in released]
        by_position = [p for p in released if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(by_position)] == by_position, name
        assert [p for p in released if p not in now[name]] == [], name
        added = [p for p in now[name] if p not in released]
        assert [p for p in added if "_empty" in p[2]] == [], name


@pytest.mark.parametrize("quote", ["'", '"'])
def test_a_label_in_triple_quotes_is_still_read(quote):
    data = cases.two_arms().assign(
        side=lambda d: (d.z > 0).map({True: "a", False: "b"})
    )
    plain, triple = (
        ecb.Plan(f"y ~ x + I(side == {q}a{q})", treatment="treat", **cases.BORROWS)
        for q in (quote, 3 * quote)
    )
    assert triple.fit(data).params.equals(plain.fit(data).params)
