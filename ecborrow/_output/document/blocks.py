"""What every report is made of. All text is plain, and none is read as markup.

Wherever text shows a computed number, it is a `Numbers`, which keeps that number
unrounded. The summary's `TextTable` and `Items` are blocks too.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

from ecborrow._output.tables.layout import Items, TextTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# XML cannot hold these, and a browser would hide them.
_UNPRINTABLE = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff\u202a-\u202e\u2066-\u2069]"
)


@dataclass(frozen=True)
class Heading:
    """Level 1 starts a part of the report, and level 2 a section."""

    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    """`style` is "", "small", "warning" or "code"."""

    text: str
    style: str = ""


@dataclass(frozen=True)
class Table(TextTable):
    """A row is about a group, and a column about a variable, unless `groups_across`.

    With `has_subheadings`, the first label is printed above its rows, not beside them.
    `main_rows` are the positions of the rows to emphasize.
    """

    groups_across: bool = False
    has_subheadings: bool = False
    main_rows: Sequence[int] = ()

    @classmethod
    def of(cls, table: TextTable) -> Self:
        return cls(**vars(table))

    @property
    def is_long(self) -> bool:
        """Only a long table may be split between pages."""
        return len(self.rows) > 20

    def printed(self) -> "Table":
        """Each subheading becomes a row of one cell."""
        if not self.has_subheadings:
            return self
        rows: list[Sequence[str]] = []
        main_rows = []
        for at, (subheading, *cells) in enumerate(self.rows):
            if subheading and cells[0]:
                rows.append([subheading])
            if at in self.main_rows:
                main_rows.append(len(rows))
            rows.append([cells[0] or subheading, *cells[1:]])
        return replace(
            self,
            headers=self.headers[1:],
            rows=rows,
            n_labels=self.n_labels - 1,
            main_rows=main_rows,
        )


class Lead(NamedTuple):
    """A headline result, such as an estimate with its interval as the `detail`."""

    title: str
    figure: str
    detail: str = ""


@dataclass(frozen=True)
class Leads:
    """Side by side, and the main one first. `variable` names what they estimate."""

    variable: str
    leads: Sequence[Lead]


@dataclass(frozen=True)
class Picture:
    """`draw` is called only for a page. `numbers` has those that the plot prints."""

    draw: Callable[[], "Figure"]
    alt_text: str
    caption: str = ""
    numbers: Table | None = None


Block = Heading | Paragraph | TextTable | Items | Leads | Picture


@dataclass(frozen=True)
class Document:
    """`sections` are by their anchors. Those in `own_pages` share no printed page."""

    title: str
    sections: Mapping[str, Sequence[Block]]
    own_pages: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        title: str,
        sections: Mapping[str, Iterable[Block]],
        own_pages: Sequence[str] = (),
    ) -> Self:
        """Leaves out a blank paragraph, an empty list and an empty section."""
        kept = {
            anchor: [
                Table.of(block) if isinstance(block, TextTable) else block
                for block in blocks
                if not _is_empty(block)
            ]
            for anchor, blocks in sections.items()
        }
        return cls(
            title, {a: blocks for a, blocks in kept.items() if blocks}, own_pages
        )


def _is_empty(block: Block) -> bool:
    match block:
        case Paragraph(text=content) | Items(items=content) | Leads(leads=content):
            return not content
    return False


def printable(text: str) -> str:
    """With a control character shown by its code, as in a plot."""
    return _UNPRINTABLE.sub(lambda match: f"<U+{ord(match[0]):04X}>", text)
