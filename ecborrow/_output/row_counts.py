"""What became of every row, as a table and as JSON."""

import numpy as np

from ecborrow._core.places import Places
from ecborrow._data.arms import head_counts
from ecborrow._data.rows import Rows
from ecborrow._data.study import Study
from ecborrow._output.summary.layout import TextTable

_EXCLUSIONS = {
    "missing": "dropped: missing values",
    "level": "removed: level not in trial",
}


def row_table(study: Study) -> TextTable:
    groups: dict[str, Places] = {}
    for used, prefix, rows in (
        ("analysed", "", study.rows),
        ("validation sample", "validation, ", study.validation),
    ):
        if rows is not None:
            groups[used] = rows.places
            groups |= {prefix + _EXCLUSIONS[why]: a for why, a in rows.excluded.items()}
    labels, column = study.labels, study.spec.treatment
    titles = [f"trial, treated ({column} = {name})" for name in labels.treated]
    titles += [f"trial, control ({column} = {labels.control})", "external"]
    counts = np.transpose([head_counts(places, labels) for places in groups.values()])
    every = [*titles, "trial, arm missing", "source missing"]
    cells = [
        [title, *(f"{count:,}" for count in row)]
        for title, row in zip(every, counts, strict=True)
        if title in titles or row.any()
    ]
    return TextTable("Rows", ["source and arm", *groups], cells)


def row_counts(study: Study, rows: Rows) -> dict[str, dict[str, int]]:
    names = [*map(str, study.sample.arm_codes), "external", "no_arm", "no_source"]
    order = [*sorted(names[:-3]), "external"]

    def counts(places: Places | None, *others: str) -> dict[str, int]:
        found = head_counts(places or rows.places[np.arange(0)], study.labels)
        return {name: found[names.index(name)] for name in (*order, *others)}

    return {
        "analysed": counts(rows.places),
        "dropped_missing": counts(rows.excluded.get("missing"), *names[-2:]),
        "removed_level": counts(rows.excluded.get("level")),
    }
