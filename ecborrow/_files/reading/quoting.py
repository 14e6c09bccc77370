"""R's write.csv quotes all text, so that its bare NA is missing and not a level."""

import re
from collections import defaultdict
from collections.abc import Sequence


class Quoting:
    """Follows which cells of a delimited file have quotes, a batch at a time."""

    def __init__(self, header: str, separator: str, width: int) -> None:
        self._separator, self._width = separator, width
        self._quoted = re.compile(rf'(?<![^{separator}\n]) *"[^"]*(?:""[^"]*)*"')
        self._has_quoted_header = set(self._cells(header)[:-1]) == {'"'}
        self._with_quotes: set[int] = set()
        self._with_bare: set[int] = set()
        self._bare_na: defaultdict[int, list[int]] = defaultdict(list)
        self._n_rows = 0

    def add(self, records: Sequence[str]) -> None:
        if len(self._with_bare) == self._width:
            return
        cells = self._cells("".join(records))
        for at in set(range(self._width)) - self._with_bare:
            column = list(map(str.strip, cells[at :: self._width]))
            distinct = set(column)
            if '"' in distinct:
                self._with_quotes.add(at)
            if distinct - {'"', "NA", ""}:
                self._with_bare.add(at)
            elif "NA" in distinct:
                rows = enumerate(column, self._n_rows)
                self._bare_na[at] += [row for row, cell in rows if cell == "NA"]
        self._n_rows += len(records)

    @property
    def is_like_r(self) -> bool:
        """Names have quotes, and numbers have none."""
        return self._has_quoted_header and bool(self._with_bare)

    @property
    def missing(self) -> dict[int, list[int]]:
        """The rows of the bare NAs, in each column that has no other bare value."""
        return {
            at: rows
            for at, rows in self._bare_na.items()
            if at not in self._with_bare
            and (at in self._with_quotes or self._has_quoted_header)
        }

    def _cells(self, text: str) -> list[str]:
        """Row after row, with one quote in place of each quoted value."""
        bare = self._quoted.sub('"', text)
        return bare.replace("\n", self._separator).split(self._separator)
