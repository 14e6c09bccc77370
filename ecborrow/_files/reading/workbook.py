"""xlsx. Its cells become text, and then follow the rules of a CSV file."""

import re
import zipfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import chain, islice, zip_longest
from typing import IO, Any

from ecborrow._files.reading.cells import UNCOMPUTED
from ecborrow._files.reading.grid import Grid
from ecborrow._files.reading.header import SAMPLE, find_header
from ecborrow._files.reading.limits import check_size
from ecborrow._files.reading.sheet import Hints, Origin, Sheet, loosely
from ecborrow._shared.phrases import listing, nearest
from ecborrow.errors import DataError

_ROWS_AT_ONCE = 2000
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_OTHER_ARCHIVES = {
    "xl/workbook.bin": "an xlsb workbook",
    "content.xml": "an OpenDocument file",
    "word/document.xml": "a Word document",
}
_Row = tuple[int, list[Any]]


def read_workbook(path: str, origin: Origin, hints: Hints) -> Sheet:
    awaits_calculation = _inspect_archive(path, origin)
    with ExitStack() as stack:
        # One view shows which cells are formulas, and the other their results. An
        # open file, unlike a path, is not refused for its extension.
        formulas, results = (
            stack.enter_context(
                closing(_load(stack.enter_context(open(path, "rb")), data_only))
            )
            for data_only in (False, True)
        )

        def rows_of(title: str) -> Iterator[_Row]:
            rows = _rows(formulas[title], results[title], awaits_calculation, origin)
            return stack.enter_context(closing(rows))

        titles = [sheet.title for sheet in formulas.worksheets]
        if hints.sheet is None:
            shown = [t for t in titles if formulas[t].sheet_state == "visible"]
            samples = {t: list(islice(rows_of(t), SAMPLE)) for t in shown}
            title = _only_table(samples, hints.columns, origin)
        else:
            title = _named_sheet(hints.sheet, titles, origin)
        origin = replace(origin, sheet=title if len(titles) > 1 else None)
        return _table(rows_of(title), origin, hints)


def is_intact(path: str) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except Exception:  # each kind of compression has errors of its own
        return False


def _load(file: IO[bytes], data_only: bool) -> Any:
    from openpyxl.cell.text import Text
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS
    from openpyxl.xml.functions import iterparse

    def read_strings() -> None:
        """openpyxl's own drops the escape that marks a literal `_x000D_`."""
        if (part := reader.package.find(SHARED_STRINGS)) is None:
            return
        with reader.archive.open(part.PartName[1:]) as source:
            for _, node in iterparse(source):
                if node.tag == f"{{{SHEET_MAIN_NS}}}si":
                    reader.shared_strings.append(Text.from_tree(node).content)
                    node.clear()

    reader = ExcelReader(file, read_only=True, data_only=data_only, keep_links=False)
    reader.read_strings = read_strings
    reader.read()
    return reader.wb


def _inspect_archive(path: str, origin: Origin) -> bool:
    """Check the size, and say if the workbook asks to be calculated when opened."""
    with zipfile.ZipFile(path) as archive:
        # zipfile never gives more of a member than this, so a false size is harmless.
        check_size(origin, n_bytes=sum(part.file_size for part in archive.infolist()))
        parts = archive.namelist()
        if "xl/workbook.xml" not in parts:
            for part, what in _OTHER_ARCHIVES.items():
                if part in parts:
                    raise origin.error(f"It is {what}. Save the table as xlsx or CSV.")
            raise origin.error(
                "It is a zip archive, but not an xlsx workbook. Unzip it, or save "
                "the table as xlsx or CSV."
            )
        settings = archive.read("xl/workbook.xml")
    if b"purl.oclc.org/ooxml/spreadsheetml" in settings:
        raise origin.error(
            "It is a Strict Open XML workbook. Save it as an ordinary xlsx workbook."
        )
    return bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))


def _rows(
    formulas: Any, results: Any, awaits_calculation: bool, origin: Origin
) -> Generator[_Row, None, None]:
    """The rows that hold anything, with their numbers."""
    # The stated dimensions are often wrong, and openpyxl would cut the table to them.
    formulas.reset_dimensions()
    results.reset_dimensions()
    computed = enumerate(results.iter_rows(), 1)
    for line, cells in enumerate(formulas.iter_rows(), 1):
        check_size(origin, n_rows=line - 1)
        values = [cell.value for cell in cells]
        if places := [at for at, cell in enumerate(cells) if cell.data_type == "f"]:
            stored = next(row for number, row in computed if number == line)
            for at in places:
                values[at] = _result(stored[at], awaits_calculation)
        while values and not _text(values[-1]):
            values.pop()
        if values:
            yield line, values


def _result(cell: Any, awaits_calculation: bool) -> Any:
    """A program that writes formulas without computing them stores nothing, or 0."""
    if cell.value is None:
        return "" if cell.data_type in ("s", "str") else UNCOMPUTED
    return UNCOMPUTED if awaits_calculation and cell.value == 0 else cell.value


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    if isinstance(value, timedelta):  # as its cell shows it, and not "1 day, 1:00:00"
        hours, rest = divmod(abs(value), timedelta(hours=1))
        return f"{'-' * (value < timedelta())}{hours}{str(rest)[1:]}"
    return _unescaped(str(value)).strip()


def _unescaped(text: str) -> str:
    """What XML cannot hold is written in UTF-16 units: a return is `_x000D_`."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text).replace("\0", " ")
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _header(sample: list[_Row], origin: Origin) -> tuple[int, list[str]]:
    rows = [[_text(value) for value in values] for _, values in sample]
    top = find_header(rows, origin)
    return top, rows[top]


def _only_table(
    samples: dict[str, list[_Row]], wanted: tuple[str, ...], origin: Origin
) -> str:
    """Pass over empty sheets, notes, and tables without the wanted columns."""
    headers = {}
    for title, sample in samples.items():
        try:
            top, names = _header(sample, origin)
        except DataError:
            continue
        if top + 1 < len(sample):
            headers[title] = {loosely(name) for name in names if name}
    tables = [title for title, names in headers.items() if len(names) > 1]
    fitting = [t for t in tables if headers[t] >= set(map(loosely, wanted))]
    filled = [title for title, sample in samples.items() if sample]
    candidates = fitting or tables or filled or list(samples)[:1]
    if len(candidates) != 1:
        raise origin.error(
            f"The sheets {listing(candidates)} could each hold the data. Name one with "
            "--sheet, --external-sheet or --validation-sheet (in Python, sheet=)."
        )
    return candidates[0]


def _named_sheet(name: str, titles: list[str], origin: Origin) -> str:
    for title in (name, *titles):
        if title in titles and loosely(title) == loosely(name):
            return title
    raise origin.error(f"It has no sheet '{name}'. {nearest(name, titles)}")


def _table(rows: Iterator[_Row], origin: Origin, hints: Hints) -> Sheet:
    sample = list(islice(rows, SAMPLE))
    top, names = _header(sample, origin)
    grid, width, n_rows, with_points = Grid(), len(names), 0, set()
    rows = chain(sample[top + 1 :], rows)
    while batch := list(islice(rows, _ROWS_AT_ONCE)):
        lines, values = zip(*batch, strict=True)
        width, n_rows = max(width, *map(len, values)), n_rows + len(batch)
        check_size(origin, n_rows=n_rows, n_columns=width)
        columns = list(zip_longest(*values))
        columns += [(None,) * len(batch)] * (width - len(columns))
        for at, column in enumerate(columns):
            if any(isinstance(value, float) and value % 1 for value in column):
                with_points.add(at)
        grid.add([list(map(_text, column)) for column in columns], lines)
    return grid.table(names, origin, hints, with_points=with_points)
