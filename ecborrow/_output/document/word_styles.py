"""The empty Word document that a report starts from: its page, styles and footer."""

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement, parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Mm, Pt, RGBColor
from docx.text.paragraph import Paragraph

_PAGE_WIDTH, _PAGE_HEIGHT, _MARGIN = 210, 297, 19  # A4, in millimetres
TEXT_WIDTH = _PAGE_WIDTH - 2 * _MARGIN
TERM_WIDTH = 36
_INK, _GREY, _BLUE = "222222", "555555", "0072B2"

# The size, the space before and the space after, in points; whether bold; the colour.
_PARAGRAPHS = {
    "Normal": (9.5, 3, 3, False, _INK),
    "Heading 1": (15, 0, 3, True, _INK),
    "Heading 2": (12, 11, 3, True, _INK),
    "Heading 3": (10, 7, 2, True, _INK),
    "Caption": (9, 8, 3, True, _INK),
    "List Bullet": (9.5, 2, 2, False, _INK),
    "Footer": (8, 0, 0, False, _GREY),
    "Small": (8.5, 3, 5, False, _GREY),
    "Warning": (9.5, 4, 4, False, _INK),
    "Code": (8.5, 4, 6, False, _INK),
    "Item": (9.5, 3, 1, False, _INK),
    "Figure": (9.5, 5, 0, False, _INK),
    "Table Label": (8.5, 1, 1, False, _INK),
    "Table Number": (8.5, 1, 1, False, _INK),
    "Table Gap": (3, 0, 0, False, _INK),
    "Lead": (9, 2, 2, False, _INK),
    "Lead Figure": (14, 0, 0, True, _INK),
    "Main Figure": (14, 0, 0, True, _BLUE),
}
_RULE = 'w:val="single" w:sz="4" w:color="888888"'
_TABLE = f"""
<w:style {nsdecls("w")} w:type="table" w:customStyle="1" w:styleId="Results">
  <w:name w:val="Results"/>
  <w:tblPr>
    <w:tblBorders><w:top {_RULE}/><w:bottom {_RULE}/></w:tblBorders>
    <w:tblCellMar>
      <w:left w:w="70" w:type="dxa"/><w:right w:w="70" w:type="dxa"/>
    </w:tblCellMar>
  </w:tblPr>
  <w:tblStylePr w:type="firstRow">
    <w:tcPr><w:tcBorders><w:bottom {_RULE}/></w:tcBorders></w:tcPr>
  </w:tblStylePr>
</w:style>"""


def blank_document() -> Document:
    word = docx.Document()
    page = word.sections[0]
    page.page_width, page.page_height = Mm(_PAGE_WIDTH), Mm(_PAGE_HEIGHT)
    page.left_margin = page.right_margin = Mm(_MARGIN)
    page.top_margin = page.bottom_margin = Mm(_MARGIN)
    page.footer_distance = Mm(_MARGIN / 2)
    _add_styles(word)
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    _add_field(footer, "Page ", "PAGE")
    _add_field(footer, " of ", "NUMPAGES")
    # python-docx's template is for Word 2010, which later ones open in a lesser mode.
    for mode in word.settings.element.xpath("//*[@w:name='compatibilityMode']"):
        mode.set(qn("w:val"), "15")
    return word


def _add_styles(word: Document) -> None:
    styles = word.styles
    for name, (size, before, after, is_bold, colour) in _PARAGRAPHS.items():
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles[
                "Normal"
            ]
        font, spacing = styles[name].font, styles[name].paragraph_format
        for theme_font in styles[name].element.xpath(".//w:rFonts"):
            theme_font.getparent().remove(theme_font)  # it would override ours
        font.name = "Courier New" if name == "Code" else "Arial"
        font.size, font.bold = Pt(size), is_bold
        font.color.rgb = RGBColor.from_string(colour)
        spacing.space_before, spacing.space_after = Pt(before), Pt(after)
        spacing.line_spacing = 1.0
    for name in ("Caption", "Figure"):
        styles[name].paragraph_format.keep_with_next = True
    styles["Figure"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER
    styles["Table Number"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    item = styles["Item"].paragraph_format
    item.left_indent, item.first_line_indent = Mm(TERM_WIDTH), Mm(-TERM_WIDTH)
    item.tab_stops.add_tab_stop(Mm(TERM_WIDTH))
    for name, fill in (("Warning", "FDF1E7"), ("Code", "F4F4F4")):
        shading = parse_xml(f'<w:shd {nsdecls("w")} w:val="clear" w:fill="{fill}"/>')
        styles[name].element.pPr.insert(0, shading)
    styles.element.append(parse_xml(_TABLE))


def _add_field(paragraph: Paragraph, before: str, instruction: str) -> None:
    field = OxmlElement("w:fldSimple", {qn("w:instr"): instruction})
    paragraph.add_run(before).element.addnext(field)
    field.append(paragraph.add_run("1").element)
