"""What every report shares. `parts.html` has the macros."""

from base64 import b64encode
from collections.abc import Mapping
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from ecborrow._output.plots.figure import as_svg


def filled(template: str, context: Mapping[str, Any]) -> str:
    templates = Environment(
        loader=PackageLoader("ecborrow._output", "report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template(template).render(context)


def embedded(figure: Figure) -> str:
    # As an image rather than inline, so that nothing in it can act on the page.
    return f"data:image/svg+xml;base64,{b64encode(as_svg(figure)).decode()}"
