"""The figure that every plot is drawn on, and the style that they share."""

from collections.abc import Callable
from functools import wraps
from io import BytesIO
from typing import Any, NamedTuple, ParamSpec

import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from ecborrow._output.plots.lettering import FONT, FONT_SIZE, keep_as_text
from ecborrow._output.plots.palette import CONTROL_COLOUR, EXTERNAL_COLOUR, TRIAL_COLOUR

P = ParamSpec("P")

WIDTH = 7.0

_STYLE: dict[Any, Any] = {
    "font.family": FONT,
    "font.size": FONT_SIZE,
    "axes.titlesize": FONT_SIZE + 1,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "svg.hashsalt": "ecborrow",  # the same figure gives the same file
}


class GroupStyle(NamedTuple):
    name: str
    colour: str
    line: str
    marker: str


TRIAL = GroupStyle("Trial", TRIAL_COLOUR, "solid", "o")
CONTROLS = GroupStyle("Trial controls", CONTROL_COLOUR, "solid", "o")
EXTERNAL = GroupStyle("External", EXTERNAL_COLOUR, "dashed", "s")


class NotebookFigure(Figure):
    """A figure that pyplot does not track, and that a notebook still displays."""

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def new_figure(height: float, width: float = WIDTH) -> Figure:
    figure = NotebookFigure(figsize=(width, height), dpi=150, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    """Draw in our style whatever the user's settings, and then restore theirs."""

    @wraps(draw)
    def drawn(*args: P.args, **kwargs: P.kwargs) -> Figure:
        with matplotlib.style.context(["default", _STYLE]):
            figure = draw(*args, **kwargs)
            for text in figure.findobj(Text):
                keep_as_text(text)
        return figure

    return drawn


def as_svg(figure: Figure) -> bytes:
    """With letters as outlines, so that it needs no font."""
    buffer = BytesIO()
    with matplotlib.style.context(["default", _STYLE]):
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def as_png(figure: Figure) -> bytes:
    buffer = BytesIO()
    with matplotlib.style.context(["default", _STYLE]):
        figure.savefig(buffer, format="png", dpi=200, metadata={"Software": None})
    return buffer.getvalue()
