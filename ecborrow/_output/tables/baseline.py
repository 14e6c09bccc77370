"""A paper's first table: the patients at baseline, as text."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ecborrow._data.indexes import index_in_order
from ecborrow._data.study import Study
from ecborrow._diagnostics.baseline import Characteristic, characteristics
from ecborrow._output.words.formats import Numbers, formatter, share_text
from ecborrow._output.words.names import group_names, level_name

WITHHELD = "–"


def baseline_table(study: Study) -> pd.DataFrame:
    lines = baseline_lines(study)
    index = index_in_order([*lines], ["variable", "statistic"])
    cells = [list(map(str, line)) for line in lines.values()]
    return pd.DataFrame(cells, index, list(group_names(study).values()))


def baseline_lines(study: Study) -> dict[tuple[str, str], list[str]]:
    """By variable and statistic, a cell for each group."""
    lines = {("Patients", "n"): [f"{group.rows.sum():,}" for group in study.groups]}
    described = list(characteristics(study))
    names = [study.column_labels.get(one.column, one.column) for one in described]
    for name, one in zip(names, described, strict=True):
        is_shared = ["Patients", *names].count(name) > 1
        for statistic, row in _lines(study, one):
            lines[f"{name} ({one.column})" if is_shared else name, statistic] = row
    return lines


def _lines(study: Study, variable: Characteristic) -> Iterator[tuple[str, list[str]]]:
    if variable.moments is not None and variable.quartiles is not None:
        spreads = variable.moments[:, 1]
        text = formatter(variable.moments, spreads[spreads > 0].max(initial=0))
        yield (
            "mean (SD)",
            [
                WITHHELD
                if np.isnan(mean)
                else Numbers(f"{text(mean)} ({text(spread)})", mean=mean, sd=spread)
                for mean, spread in variable.moments
            ],
        )
        if not np.isnan(variable.quartiles).all():
            yield (
                "median (Q1, Q3)",
                [
                    WITHHELD
                    if np.isnan(q2)
                    else Numbers(
                        f"{text(q2)} ({text(q1)}, {text(q3)})", median=q2, q1=q1, q3=q3
                    )
                    for q1, q2, q3 in variable.quartiles
                ],
            )
    for level, counts in (variable.counts or {}).items():
        yield (
            f"{level_name(study, variable.column, level)}, n (%)",
            [
                WITHHELD
                if np.isnan(count)
                else Numbers(
                    f"{count:,.0f} ({share_text(count / known)})",
                    n=count,
                    percent=100 * count / known,
                )
                for count, known in zip(counts, variable.known, strict=True)
            ],
        )
    if np.nansum(variable.missing):
        yield (
            "missing, n",
            [WITHHELD if np.isnan(n) else f"{n:,.0f}" for n in variable.missing],
        )
