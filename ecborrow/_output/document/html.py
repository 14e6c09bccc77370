"""A document as one self-contained HTML page."""

from base64 import b64encode

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from ecborrow._output.document.blocks import Document, Picture, printable
from ecborrow._output.plots.figure import as_svg


def as_html(document: Document) -> str:
    templates = Environment(
        loader=PackageLoader("ecborrow._output", "document"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_escaped,
    )
    return templates.get_template("page.html").render(
        document=document, kind=lambda block: type(block).__name__, embedded=embedded
    )


def _escaped(text: object) -> Markup:
    """Apostrophes are left to be read, as every attribute is in double quotes."""
    return Markup(str(escape(printable(str(text)))).replace("&#39;", "'"))


def embedded(picture: Picture) -> str:
    # As an image rather than inline, so that nothing in it can act on the page.
    return f"data:image/svg+xml;base64,{b64encode(as_svg(picture.draw())).decode()}"
