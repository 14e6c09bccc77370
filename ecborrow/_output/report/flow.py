"""The report's flow of patients, from the rows read to those analysed."""

from ecborrow._data.study import Study
from ecborrow._output.plain_names import group_names
from ecborrow._output.row_counts import row_table
from ecborrow._output.summary.layout import TextTable


def flow_table(study: Study) -> TextTable:
    """A line for each stage, as there can be more stages than fit across a page."""
    table, names = row_table(study), group_names(study)
    arms = [names[group.key] for group in study.groups if not group.is_external]
    lines = [
        [arms[at] if at < len(arms) else _sentence_case(name), *counts]
        for at, (name, *counts) in enumerate(table.rows)
        if set(counts) != {"0"}
    ]
    stages = ["Stage", *map(_sentence_case, table.headers[1:])]
    headers, *rows = zip(stages, *lines, strict=True)
    return TextTable("", headers, rows)


def _sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]
