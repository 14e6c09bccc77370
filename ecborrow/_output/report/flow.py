"""The report's flow of patients, from the rows read to those analysed."""

from ecborrow._data.study import Study
from ecborrow._output.row_counts import row_table
from ecborrow._output.summary.layout import TextTable


def flow_table(study: Study) -> TextTable:
    """A line for each stage, as there can be more stages than fit across a page."""
    table = row_table(study)
    groups, *stages = zip(table.headers, *table.rows, strict=True)
    rows = [[_sentence_case(stage), *counts] for stage, *counts in stages]
    return TextTable("", ["Stage", *map(_sentence_case, groups[1:])], rows)


def _sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]
