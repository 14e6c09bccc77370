"""An endpoint's own counts for each arm and source, as a table and as JSON."""

from typing import Any

import numpy as np

from ecborrow._core.endpoints.imputed import Imputed
from ecborrow._core.imputation.strategies import count_events
from ecborrow._data.study import Study
from ecborrow._output.tables.layout import TextTable
from ecborrow._output.words.formats import Numbers, share_text
from ecborrow._shared.phrases import figure

_HYPHENATED = {"follow up": "follow-up", "event free": "event-free"}


def group_counts(study: Study) -> dict[str, dict[str, float]]:
    endpoint = study.sample.endpoint
    by_group = {g.key: endpoint.of_group(g).counts(g.rows) for g in study.groups}
    return {key: counts for key, counts in by_group.items() if counts}


def endpoint_document(study: Study) -> dict[str, Any]:
    groups = dict(sorted(group_counts(study).items()))
    document = study.sample.endpoint.settings | {"groups": groups}
    if events := event_counts(study):
        document["intercurrent"] = dict(sorted(events.items()))
    return document


def event_counts(study: Study) -> dict[str, dict[str, int]]:
    """The patients of each group who had each intercurrent event."""
    endpoint = study.sample.endpoint
    if not (isinstance(endpoint, Imputed) and endpoint.intercurrent):
        return {}
    events, onsets = endpoint.intercurrent, endpoint.onsets
    return {
        group.key: count_events(onsets[group.rows], events, endpoint.of_group(group).at)
        for group in study.groups
    }


def group_cells(study: Study) -> dict[str, dict[str, str]]:
    is_binary = study.sample.endpoint.words.is_binary
    counts = group_counts(study)
    columns = {
        name: _column([row[name] for row in counts.values()])
        for name in next(iter(counts.values()), ())
    }
    return {
        key: _cells(row, {_header(n): c[at] for n, c in columns.items()}, is_binary)
        for at, (key, row) in enumerate(counts.items())
    }


def group_table(study: Study) -> TextTable | None:
    if not (rows := group_cells(study)):
        return None
    headers = ["group", *next(iter(rows.values()))]
    cells = [[key, *row.values()] for key, row in rows.items()]
    return TextTable(study.sample.endpoint.words.counts_title, headers, cells)


def _column(values: list[float]) -> list[str]:
    """All to the most decimals that any of them needs."""
    cells = list(map(_cell, values))
    if any("e" in cell for cell in cells):
        return [Numbers(c, value=x) for c, x in zip(cells, values, strict=True)]
    decimals = max(len(cell.partition(".")[2]) for cell in cells)
    return [
        cell and Numbers(f"{x:,.{decimals}f}", value=x)
        for cell, x in zip(cells, values, strict=True)
    ]


def _cells(
    counts: dict[str, float], cells: dict[str, str], is_binary: bool
) -> dict[str, str]:
    if is_binary:
        among = "observed" if "observed" in counts else "patients"
        share = counts["events"] / counts[among]
        events, total = cells.pop("events"), cells.pop(among)
        cells[f"events/{among}"] = Numbers(
            f"{events}/{total} ({share_text(share)})",
            events=counts["events"],
            n=counts[among],
            percent=100 * share,
        )
    return cells


def _header(key: str) -> str:
    words = key.replace("_", " ")
    for spaced, joined in _HYPHENATED.items():
        words = words.replace(spaced, joined)
    return words


def _cell(value: float) -> str:
    if np.isnan(value):
        return ""
    whole = isinstance(value, int | np.integer) or abs(value) >= 1000
    return f"{value:,.0f}" if whole else figure(float(f"{value:.4g}"))
