"""One table of a summary, with the methods that statsmodels' users expect."""

import csv
from collections.abc import Iterable
from dataclasses import replace
from io import StringIO

from ecborrow._output.document.numbers import kept_as_text
from ecborrow._output.tables.latex import with_definitions
from ecborrow._output.tables.layout import TextTable, wrap


class SummaryTable(list[list[str]]):
    """A list of rows. Not statsmodels' own class, which escapes and quotes no label."""

    def __init__(self, table: TextTable) -> None:
        rows: list[list[str]] = []
        for label, *cells in table.rows:  # a blank label repeats the one above
            rows.append([label or rows[-1][0], *cells])
        self._table = replace(table, rows=rows, is_grouped=False)
        self.title = table.title
        self.data = [list(map(str, row)) for row in (table.headers, *rows)]
        super().__init__(self.data)

    def as_text(self) -> str:
        return f"{wrap(self.title)}\n{self._table.text()}"

    def as_html(self) -> str:
        return self._table.html()

    def as_latex_tabular(self) -> str:
        return with_definitions(self._table.latex())

    def as_csv(self) -> str:
        headers, *rows = self.data
        n = self._table.n_labels
        body = ([*map(kept_as_text, row[:n]), *row[n:]] for row in rows)
        return csv_text([map(kept_as_text, headers), *body])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def csv_text(rows: Iterable[Iterable[str]]) -> str:
    text = StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
