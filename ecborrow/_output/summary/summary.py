"""A result's summary, in plain text, HTML, LaTeX, Markdown or CSV."""

from collections.abc import Iterable
from html import escape

from ecborrow._output.document.numbers import kept_as_text
from ecborrow._output.summary.simple_table import SummaryTable, csv_text
from ecborrow._output.tables.latex import with_definitions
from ecborrow._output.tables.layout import (
    WIDTH,
    Block,
    TextTable,
    latex_escape,
    markdown_escape,
    wrap,
)
from ecborrow._shared.calls import assignable

# A notebook would otherwise typeset whatever stands between two dollar signs.
_NO_MATHS = '<div class="tex2jax_ignore mathjax_ignore">'


class Summary:
    """What `Results.summary` returns. It prints as text, and shows as HTML in a
    notebook. Labels from the data stay text in every format.
    """

    def __init__(
        self, title: str, blocks: Iterable[Block], tables: Iterable[TextTable] = ()
    ) -> None:
        self._title = title
        self._blocks = tuple(blocks)
        self._tables = [*tables] or [
            b for b in self._blocks if isinstance(b, TextTable)
        ]

    @assignable
    def tables(self) -> list[SummaryTable]:
        """The tables one by one, with no row left out.

        For a fit, the first counts the rows and the second has the estimates. As in
        statsmodels, each has ``title``, ``data``, ``as_text()``, ``as_html()``,
        ``as_latex_tabular()`` and ``as_csv()``. The cells are rounded text;
        `Results.estimates` has the numbers.
        """
        return [SummaryTable(table) for table in self._tables]

    def as_text(self) -> str:
        """Return plain text, at most 80 columns wide."""
        body = "\n\n".join(f"{wrap(b.title)}\n{b.text()}" for b in self._blocks)
        return "\n".join([wrap(self._title), "=" * WIDTH, body, "=" * WIDTH])

    def as_html(self) -> str:
        """Return an HTML fragment."""
        parts = [f"<h4>{escape(b.title)}</h4>\n{b.html()}" for b in self._blocks]
        return "\n".join(
            [_NO_MATHS, f"<h3>{escape(self._title)}</h3>", *parts, "</div>"]
        )

    def as_latex(self) -> str:
        """Return a LaTeX fragment that needs no package.

        Under pdflatex, a character that the document's fonts lack is shown by its
        code, such as ``[U+4E2D]``. XeLaTeX and LuaLaTeX get the character itself.
        """
        parts = [
            f"\\subsubsection*{{{latex_escape(b.title)}}}\n{b.latex()}"
            for b in self._blocks
        ]
        heading = f"\\subsection*{{{latex_escape(self._title)}}}"
        return with_definitions("\n\n".join([heading, *parts]))

    def as_markdown(self) -> str:
        """Return Markdown, with pipe tables."""
        parts = [
            f"#### {markdown_escape(b.title)}\n\n{b.markdown()}" for b in self._blocks
        ]
        return "\n\n".join([f"### {markdown_escape(self._title)}", *parts])

    def as_csv(self) -> str:
        """Return CSV, with each table or list under its title, and rounded numbers.

        `Results.to_frame` has the numbers unrounded, in one table.
        """

        def lines(*rows: Iterable[str]) -> str:
            return csv_text(map(kept_as_text, row) for row in rows)

        parts = [lines([self._title])]
        for block in self._blocks:
            if isinstance(block, TextTable):
                body = SummaryTable(block).as_csv()
            else:
                body = lines(*((term, *texts) for term, texts in block.items))
            parts.append(lines([block.title]) + body)
        return "\n".join(parts)

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
