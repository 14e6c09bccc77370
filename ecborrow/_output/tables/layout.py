"""The blocks that a summary is made of, and each block in four formats."""

import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from html import escape

from tabulate import tabulate

from ecborrow._output.tables.latex import spelled_in_latex

WIDTH = 80
_WIDEST_LABEL = 24
_WIDEST_CELL = 40


def latex_escape(text: str) -> str:
    return spelled_in_latex(_one_line(text))


def markdown_escape(text: str) -> str:
    # An underscore within a word, or a tilde between spaces, marks nothing up.
    special = r"[\\`*\[\]<>|$&]|(?<![^\W_])_|_(?![^\W_])|(?<! )~|~(?! )"
    return re.sub(special, r"\\\g<0>", _one_line(text))


def _one_line(text: str) -> str:
    return " ".join(text.split())


def wrap(text: str, first: str = "") -> str:
    """Wrap to the page, with later lines indented to the end of `first`."""
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
    )


@dataclass(frozen=True)
class TextTable:
    """Cells are text; the first `n_labels` columns name the row.

    If `is_grouped`, the first column has a label only where a group of rows starts.
    """

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_labels: int = 1
    is_grouped: bool = False

    def _tabulate(
        self, style: str, clean: Callable[[str], str], columns: Sequence[int] = ()
    ) -> str:
        columns = columns or range(len(self.headers))
        return tabulate(
            [[clean(row[at]) for at in columns] for row in self.rows],
            [clean(self.headers[at]) for at in columns],
            tablefmt=style,
            colalign=["left" if at < self.n_labels else "right" for at in columns],
            disable_numparse=True,
        )

    def text(self) -> str:
        """Columns that do not fit the page go on in a panel below."""

        def panel(columns: list[int]) -> str:
            labelled = [*range(self.n_labels), *columns]
            return self._tabulate(
                "simple", lambda c: textwrap.fill(c, _WIDEST_CELL), labelled
            )

        panels: list[list[int]] = [[]]
        for at in range(self.n_labels, len(self.headers)):
            if (
                panels[-1]
                and max(map(len, panel([*panels[-1], at]).split("\n"))) > WIDTH
            ):
                panels.append([])
            panels[-1].append(at)
        if len(panels) > 1 and self.is_grouped:
            return self._under_headings()
        lines = "\n\n".join(map(panel, panels)).split("\n")
        return "\n".join(line.rstrip() for line in lines)

    def _under_headings(self) -> str:
        """Each group's label on a line of its own, which leaves its rows whole."""
        rows = [row[1:] for row in self.rows]
        rest = TextTable(self.title, self.headers[1:], rows, self.n_labels - 1).text()
        header, rule, *body = indented = [f"  {line}" for line in rest.split("\n")]
        if len(body) > len(rows) or max(map(len, indented)) > WIDTH:
            return replace(self, is_grouped=False).text()
        lines = [header, rule]
        for (label, *_), line in zip(self.rows, body, strict=True):
            lines += [wrap(f"{label}:"), line] if label else [line]
        return "\n".join(lines)

    def html(self) -> str:
        return str(self._tabulate("unsafehtml", escape))

    def latex(self) -> str:
        return self._tabulate("latex_raw", latex_escape)

    def markdown(self) -> str:
        return self._tabulate("pipe", markdown_escape)


@dataclass(frozen=True)
class Items:
    """A list of (term, paragraphs); an item without a term gets a bullet."""

    title: str
    items: Sequence[tuple[str, Sequence[str]]]

    @classmethod
    def bullets(cls, title: str, texts: Iterable[str]) -> "Items":
        return cls(title, [("", [text]) for text in texts])

    def text(self) -> str:
        indent = min(_WIDEST_LABEL, max(len(term) for term, _ in self.items)) + 2
        lines = []
        for term, paragraphs in self.items:
            if len(term) > _WIDEST_LABEL:
                lines.append(wrap(term))
                term = " "
            for at, paragraph in enumerate(paragraphs):
                lines.append(wrap(paragraph, ("" if at else term or "-").ljust(indent)))
        return "\n".join(lines)

    def _joined(self, clean: Callable[[str], str], bold: str, gap: str) -> list[str]:
        return [
            (bold.format(clean(term)) if term else "")
            + gap.join(map(clean, paragraphs))
            for term, paragraphs in self.items
        ]

    def html(self) -> str:
        items = self._joined(escape, "<b>{}:</b> ", "<br>")
        return "\n".join(["<ul>", *(f"<li>{item}</li>" for item in items), "</ul>"])

    def latex(self) -> str:
        items = self._joined(latex_escape, "\\textbf{{{}:}} ", "\\newline\n")
        lines = (f"\\item {item}" for item in items)
        return "\n".join([r"\begin{itemize}", *lines, r"\end{itemize}"])

    def markdown(self) -> str:
        items = self._joined(markdown_escape, "**{}:** ", "\\\n  ")
        return "\n".join(f"- {item}" for item in items)


Block = TextTable | Items
