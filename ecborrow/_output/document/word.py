"""A document as a Word file. The same content gives the same bytes."""

from io import BytesIO
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np
from docx.document import Document as WordDocument
from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
from docx.oxml import OxmlElement
from docx.shared import Mm
from docx.table import Table as WordTable

from ecborrow._core.arrays import Floats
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
from ecborrow._output.document.word_styles import TEXT_WIDTH, blank_document
from ecborrow._output.plots.figure import as_png
from ecborrow._output.tables.layout import Items

_TALLEST, _TALLEST_ON_OWN_PAGE = 215, 92  # a plot, in millimetres
_WIDEST = TEXT_WIDTH - 8  # LibreOffice puts a margin around a picture
_LONGEST_TITLE = 255  # of a file's properties
_LONGEST_TERM = 20  # in letters, to fit beside its paragraph
_LONGEST_WORD = 22  # in letters, for which a column makes room
_LETTERS_ACROSS = 105  # a table
_MOST_STRETCH = 2.2  # of a table, beyond the width of its text


def as_word(document: Document) -> bytes:
    word = blank_document()
    properties = word.core_properties
    properties.title = printable(document.title)[:_LONGEST_TITLE]
    properties.author, properties.comments = "ecborrow", ""
    follows_own_page = False
    for anchor, blocks in document.sections.items():
        start, has_own_page = len(word.paragraphs), anchor in document.own_pages
        for before, block in zip([None, *blocks], blocks, strict=False):
            if isinstance(block, Table | Leads | Picture):
                _lead_into(word, before, block)
            _add(word, block, _TALLEST_ON_OWN_PAGE if has_own_page else _TALLEST)
        first = blocks[0]
        starts_part = isinstance(first, Heading) and first.level == 1
        if start and (starts_part or has_own_page or follows_own_page):
            word.paragraphs[start].paragraph_format.page_break_before = True
        follows_own_page = has_own_page
    return _undated(word)


def _lead_into(word: WordDocument, before: Block | None, block: Block) -> None:
    """The text that introduces a table or a plot stays on its page, and clear of it."""
    if isinstance(before, Paragraph) and not before.style:
        word.paragraphs[-1].paragraph_format.keep_with_next = True
    if isinstance(before, Items) and isinstance(block, Table):
        word.paragraphs[-1].paragraph_format.space_after = Mm(2.5)


def _add(word: WordDocument, block: Block, tallest: float) -> None:
    match block:
        case Heading():
            word.add_heading(printable(block.text), block.level)
        case Paragraph():
            style = block.style.capitalize() or None
            word.add_paragraph(printable(block.text.rstrip("\n")), style)
        case Items():
            _add_items(word, block)
        case Leads():
            _add_leads(word, block)
        case Picture():
            _add_picture(word, block, tallest)
        case _:
            _add_table(word, Table.of(block).printed())


def _add_items(word: WordDocument, block: Items) -> None:
    if block.title:
        word.add_heading(printable(block.title), 3)
    for term, paragraphs in block.items:
        if not term:
            word.add_paragraph(printable(" ".join(paragraphs)), "List Bullet")
            continue
        paragraph = word.add_paragraph(style="Item")
        paragraph.add_run(printable(term), "Strong")
        gap = "\t" if len(term) <= _LONGEST_TERM else "\n"
        paragraph.add_run(gap + printable("\n".join(paragraphs)))


def _add_leads(word: WordDocument, block: Leads) -> None:
    table = _new_table(word, 2, np.full(len(block.leads), 1 / len(block.leads)))
    for at, lead in enumerate(block.leads):
        above, below = table.columns[at].cells
        title, figure = above.paragraphs[0], below.paragraphs[0]
        title.text, figure.text = printable(lead.title), printable(lead.figure)
        title.style = word.styles["Lead"]
        figure.style = word.styles["Lead Figure" if at else "Main Figure"]
        title.paragraph_format.keep_with_next = True
        below.add_paragraph(printable(lead.detail), "Lead")
    word.add_paragraph(style="Table Gap")


def _add_picture(word: WordDocument, block: Picture, tallest: float) -> None:
    figure = block.draw()
    width, height = figure.get_size_inches()
    run = word.add_paragraph(style="Figure").add_run()
    run.add_picture(BytesIO(as_png(figure)), Mm(min(_WIDEST, tallest * width / height)))
    run.element.xpath(".//wp:docPr")[0].set("descr", printable(block.alt_text))
    word.add_paragraph(printable(block.caption), "Small")


def _add_table(word: WordDocument, block: Table) -> None:
    if block.title:
        word.add_paragraph(printable(block.title), "Caption")
    rows = [block.headers, *block.rows]
    widths = _column_widths(block)
    # A few short columns stay close enough for the eye to follow a row.
    span = min(1, _MOST_STRETCH * widths.sum() / _LETTERS_ACROSS)
    table = _new_table(word, len(rows), span * widths / widths.sum())
    is_short, is_nested = not block.is_long, False
    for at, (texts, row) in enumerate(zip(rows, table.rows, strict=True)):
        cells, is_subheading = row.cells, len(texts) < len(block.headers)
        is_nested |= is_subheading
        stays_with_next = at < len(block.rows) and (is_short or is_subheading or not at)
        if is_subheading:
            cells[0].merge(cells[-1])
        for column, (text, cell) in enumerate(zip(texts, cells, strict=False)):
            paragraph = cell.paragraphs[0]
            run = paragraph.add_run(printable(text))
            run.bold = is_subheading or not at or at - 1 in block.main_rows or None
            # By its ID, as a search for a style by name is slow for so many cells.
            is_label = column < block.n_labels
            run.element.getparent().style = "TableLabel" if is_label else "TableNumber"
            paragraph.paragraph_format.keep_with_next = stays_with_next or None
            if not at:
                cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
            elif is_nested and not (column or is_subheading):
                paragraph.paragraph_format.left_indent = Mm(3)
    word.add_paragraph(style="Table Gap")  # or Word would join two tables


def _new_table(word: WordDocument, n_rows: int, shares: Floats) -> WordTable:
    """Its first row is repeated on each page, and no row is split between two."""
    table = word.add_table(n_rows, len(shares), "Results")
    table.autofit = False
    for column, share in zip(table.columns, shares, strict=True):
        column.width = Mm(TEXT_WIDTH * share)
        for cell in column.cells:
            cell.width = Mm(TEXT_WIDTH * share)
    for at, row in enumerate(word.element.xpath("w:body/w:tbl[last()]/w:tr")):
        row.get_or_add_trPr().append(OxmlElement("w:cantSplit"))
        if not at:
            row.trPr.append(OxmlElement("w:tblHeader"))
    return table


def _column_widths(table: Table) -> Floats:
    """In letters. Short of room, headers and labels wrap before numbers do."""
    rows = [row for row in table.rows if len(row) == len(table.headers)]
    least, most = np.zeros((2, len(table.headers)))
    for at, (header, *cells) in enumerate(zip(table.headers, *rows, strict=True)):
        wrapping = [header, *cells] if at < table.n_labels else [header]
        words = " ".join(wrapping).replace("-", "- ").split()
        least[at] = min(max(map(len, words), default=0), _LONGEST_WORD) * 1.15
        if at >= table.n_labels:
            least[at] = max([least[at], *map(len, cells)])
        most[at] = max(least[at], *map(len, [header, *cells]))
    least, wanted = least + 2, most - least
    room = max(_LETTERS_ACROSS - least.sum(), 0)
    return least + wanted * min(1, room / (wanted.sum() or 1))


def _undated(word: WordDocument) -> bytes:
    """python-docx stamps each part of the archive with the time."""
    dated, undated = BytesIO(), BytesIO()
    word.save(dated)
    with ZipFile(dated) as source, ZipFile(undated, "w") as target:
        for name in source.namelist():
            part = ZipInfo(name)
            part.create_system = 0
            target.writestr(part, source.read(name), ZIP_DEFLATED)
    return undated.getvalue()
