"""A summary's table in the class that statsmodels' summaries use."""

import csv
from dataclasses import replace
from io import StringIO

from statsmodels.iolib.table import SimpleTable

from ecborrow._output.tables.layout import TextTable


class SummaryTable(SimpleTable):  # type: ignore[misc]
    """Its labels come from data, which SimpleTable would neither escape nor quote."""

    def __init__(self, table: TextTable) -> None:
        rows: list[list[str]] = []
        for label, *cells in table.rows:  # a blank label repeats the one above
            rows.append([label or rows[-1][0], *cells])
        self._table = replace(table, rows=rows, is_grouped=False)
        super().__init__(rows, list(table.headers), title=table.title)

    def as_html(self) -> str:
        return self._table.html()

    def as_csv(self) -> str:
        text = StringIO()
        lines = [self._table.headers, *self._table.rows]
        csv.writer(text, lineterminator="\n").writerows(lines)
        return text.getvalue()
