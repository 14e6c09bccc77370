"""What became of every row, as a table and as JSON."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from ecborrow._core.arrays import Mask
from ecborrow._core.places import CONTROL, UNKNOWN, Places
from ecborrow._data.patients.arms import ArmLabels
from ecborrow._data.patients.table import PatientTable
from ecborrow._data.study import Study
from ecborrow._data.subsets.selection import Tally
from ecborrow._output.tables.layout import TextTable
from ecborrow._output.words.formats import sentence_case
from ecborrow._output.words.names import group_names

_EXCLUSIONS = {
    "missing": "dropped: missing values",
    "level": "removed: level not in trial",
}


def _tally(labels: ArmLabels, *groups: Places) -> Tally:
    def total(members: Callable[[Places], Mask]) -> int:
        return sum(int(members(places).sum()) for places in groups)

    codes = {name: code for code, name in enumerate(labels.treated, 1)}
    codes |= {labels.control: CONTROL, "": UNKNOWN}
    return Tally(
        {name: total(partial(Places.in_arm, code=at)) for name, at in codes.items()},
        external=total(lambda places: places.external),
        no_source=total(lambda places: places.source == UNKNOWN),
    )


def _read(patients: PatientTable, labels: ArmLabels) -> Tally:
    return patients.selection.read or _tally(labels, *_selected(patients))


def _selected(patients: PatientTable) -> list[Places]:
    return _everyone(patients) if patients.visit_rows is None else [patients.visit_rows]


def _everyone(patients: PatientTable) -> list[Places]:
    return [patients.places, *patients.excluded.values()]


def _stages(patients: PatientTable, labels: ArmLabels) -> dict[str, Tally]:
    """From the rows that were read to the last that were lost, if any could be."""
    left_out = "left out" if patients.visit_rows is None else "rows left out"
    stages = {f"{left_out}: {s.option}": s.rows for s in patients.selection.left_out}
    if patients.visit_rows is not None:  # from here on, patients are counted
        if stages:
            stages["rows kept"] = _tally(labels, patients.visit_rows)
        stages["their patients"] = _tally(labels, *_everyone(patients))
    for why, places in patients.excluded.items():
        stages[_EXCLUSIONS[why]] = _tally(labels, places)
    read = "read" if patients.visit_rows is None else "rows read"
    return stages and {read: _read(patients, labels)} | stages


def _roles(labels: ArmLabels) -> dict[str, str]:
    return dict.fromkeys(labels.treated, "treated") | {labels.control: "control"}


def row_table(study: Study) -> TextTable:
    labels, column = study.labels, study.spec.treatment
    groups: dict[str, Tally] = {}
    for used, prefix, patients in (
        ("analysed", "", study.patients),
        ("validation sample", "validation, ", study.validation),
    ):
        if patients is not None:
            groups |= {
                prefix + name: t for name, t in _stages(patients, labels).items()
            }
            groups[used] = _tally(labels, patients.places)
    tallies = groups.values()
    roles = _roles(labels)
    others = {name for tally in tallies for name in tally.arms} - {*roles, ""}
    lines = {
        f"trial, {role} ({column} = {name})": [t.arms.get(name, 0) for t in tallies]
        for name, role in (roles | dict.fromkeys(sorted(others), "other")).items()
    }
    if not study.sample.published:
        lines["external"] = [t.external for t in tallies]
    rare = {
        "trial, arm missing": [t.arms.get("", 0) for t in tallies],
        "source missing": [t.no_source for t in tallies],
    }
    lines |= {title: counts for title, counts in rare.items() if any(counts)}
    cells = [[title, *(f"{n:,}" for n in counts)] for title, counts in lines.items()]
    return TextTable("Rows", ["source and arm", *groups], cells)


def rows_analysed(study: Study) -> list[str]:
    """Such as "297 treated (treat = 1)", for each group."""
    labels, column = study.labels, study.spec.treatment
    tally = _tally(labels, study.patients.places)
    roles = _roles(labels)
    counts = [f"{tally.arms[n]:,} {role} ({column} = {n})" for n, role in roles.items()]
    return counts + [f"{tally.external:,} external"] * bool(tally.external)


def patient_items(study: Study) -> list[tuple[str, list[str]]]:
    """Who is analysed, as the plan states it."""
    items = [
        (option.replace("_", " ").capitalize(), [text])
        for option, text in study.spec.conditions.items()
    ]
    if study.spec.id is not None:
        items.append(("Patients", [f"Identified by {study.spec.id}."]))
    return items


def row_counts(study: Study, patients: PatientTable) -> dict[str, dict[str, Any]]:
    labels = study.labels
    means = map(str, study.sample.arm_codes)
    arms = dict(sorted(zip(means, (*labels.treated, labels.control), strict=True)))
    unplaced = ("no_arm", "no_source")

    def counts(tally: Tally, *others: str) -> dict[str, int]:
        left = Counter(tally.arms)
        tallies = {mean: left.pop(name, 0) for mean, name in arms.items()}
        rest = {"no_arm": left.pop("", 0), "no_source": tally.no_source}
        rest["other_arm"] = left.total()
        return tallies | {"external": tally.external} | {k: rest[k] for k in others}

    def excluded(why: str) -> Tally:
        return _tally(
            labels, *([patients.excluded[why]] if why in patients.excluded else [])
        )

    more: dict[str, dict[str, Any]] = (
        {"filled": patients.filled} if patients.filled else {}
    )
    if patients.visit_rows is not None:
        more["visit_rows"] = counts(_tally(labels, patients.visit_rows), *unplaced)
        lost = patients.selection.lost or _tally(labels)
        more["patients_left_out"] = counts(lost, "other_arm", *unplaced)
    tallies: dict[str, dict[str, Any]] = {
        "analysed": counts(_tally(labels, patients.places)),
        "dropped_missing": counts(excluded("missing"), *unplaced),
        "removed_level": counts(excluded("level")),
        "read": counts(_read(patients, labels), "other_arm", *unplaced),
        "left_out": {
            step.option: {
                "rows": counts(step.rows, "other_arm", *unplaced),
                "undecided": counts(step.unknown, "other_arm", *unplaced),
            }
            for step in patients.selection.left_out
        },
    }
    return tallies | more


def flow_table(study: Study) -> TextTable:
    """A line for each stage, as there can be more stages than fit across a page."""
    table, names = row_table(study), group_names(study)
    arms = [names[group.key] for group in study.groups if not group.is_external]
    lines = [
        [arms[at] if at < len(arms) else sentence_case(name), *counts]
        for at, (name, *counts) in enumerate(table.rows)
        if set(counts) != {"0"}
    ]
    stages = ["Stage", *map(sentence_case, table.headers[1:])]
    headers, *rows = zip(stages, *lines, strict=True)
    return TextTable("", headers, rows)
