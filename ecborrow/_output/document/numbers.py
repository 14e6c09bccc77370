"""Every number of a document, one a row, as a frame and as CSV."""

import csv
import re
from collections.abc import Iterator

import pandas as pd

from ecborrow._output.document.blocks import (
    Block,
    Document,
    Heading,
    Leads,
    Paragraph,
    Picture,
    Table,
    printable,
)
from ecborrow._output.tables.layout import Items
from ecborrow._output.words.formats import VALUE, Numbers

COLUMNS = ["table", "group", "variable", "stat_name", "stat"]
_COUNT = re.compile(r"\d{1,3}(,\d{3})*")
_FORMULA_START = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\n]")

Row = tuple[str, str, str, str, float]


def as_frame(document: Document) -> pd.DataFrame:
    """A number's `table` is its table's title, or else its section's heading."""
    rows: list[Row] = []
    heading = document.title
    for blocks in document.sections.values():
        for block in blocks:
            if isinstance(block, Heading) and block.level == 2:
                heading = block.text
            rows += _rows(block, heading)
    plain = [(*map(str, labels), float(stat)) for *labels, stat in rows]
    frame = pd.DataFrame(plain, columns=COLUMNS)
    return frame.dropna(subset="stat").drop_duplicates(ignore_index=True)


def _rows(block: Block, heading: str) -> Iterator[Row]:
    match block:
        case Paragraph():
            yield from _cited(block.text, heading, "", heading)
        case Items():
            for term, paragraphs in block.items:
                for text in paragraphs:
                    yield from _cited(text, heading, "", term or heading)
        case Leads():
            for lead in block.leads:
                for text in (lead.figure, lead.detail):
                    yield from _cited(text, heading, lead.title, block.variable)
        case Picture(numbers=Table() as table) | (Table() as table):
            yield from _cells(table, table.title or heading)


def _cited(text: str, table: str, group: str, variable: str) -> Iterator[Row]:
    for of, name, stat in text.stats if isinstance(text, Numbers) else ():
        yield table, of or group, variable, name, stat


def _cells(table: Table, title: str) -> Iterator[Row]:
    first = ""
    for row in table.rows:
        first = row[0] or first  # it is printed only where it changes
        labels = [label for label in (first, *row[1 : table.n_labels]) if label]
        for header, cell in [*zip(table.headers, row, strict=True)][table.n_labels :]:
            name = VALUE
            if table.groups_across:
                group, variable = header, ", ".join(labels)
            elif len(labels) > 1:
                group, variable, name = ", ".join(labels[1:]), labels[0], header
            else:
                group, variable = first, header
            if isinstance(cell, Numbers):
                for _, stat_name, stat in cell.stats:
                    stat_name = name if stat_name == VALUE else stat_name
                    yield title, group, variable, stat_name, stat
            elif _COUNT.fullmatch(cell):
                count = float(cell.replace(",", ""))
                yield title, group, variable, "n" if name == VALUE else name, count


def as_csv(frame: pd.DataFrame) -> str:
    labels = frame[COLUMNS[:-1]].map(kept_as_text)
    return labels.assign(stat=frame["stat"]).to_csv(
        index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
    )


def kept_as_text(label: str) -> str:
    """A spreadsheet would run =1+1, even in quotes, but not after an apostrophe."""
    label = printable(label)
    return f"'{label}" if _FORMULA_START.match(label) else label
