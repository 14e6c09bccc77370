"""Names from the data as text in a plot: never markup, too long, or without a glyph."""

from collections.abc import Sequence
from functools import lru_cache
from unicodedata import east_asian_width

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.text import Text

from ecborrow._core.arrays import Floats

FONT = "DejaVu Sans"
FONT_SIZE = 8.5
_LINE_INCHES = 1.3 * FONT_SIZE / 72
_ROW_GAP_INCHES = 0.08
_BESIDE = 1.03  # times the width of the axes


def wrapped(name: str, width: int = 34, lines: int = 3) -> str:
    """At most `lines` lines, each as wide as `width` ordinary letters.

    A name that is too long loses its middle, as similar names differ at their ends.
    """
    rest = "".join(
        c if _font_with(c) else f"<U+{ord(c):04X}>" for c in " ".join(name.split())
    )
    filled: list[str] = []
    while (end := _fitting(rest, width)) < len(rest) and len(filled) < lines - 1:
        breaks = (at for at in range(end, end // 2, -1) if rest[at - 1] in " _,")
        end = next(breaks, end)
        filled.append(rest[:end].rstrip())
        rest = rest[end:]
    if _fitting(rest, width) < len(rest):
        head = _fitting(rest, width // 2 - 1) if lines == 1 else 0
        tail = _fitting(rest[::-1], width - 2 - (width // 2 - 1) * bool(head))
        rest = f"{rest[:head]}…{rest[len(rest) - tail :]}"
    return "\n".join([*filled, rest])


def wrapped_lines(text: str, width: int) -> str:
    """For text of ours around a name, with its own line breaks."""
    return "\n".join(wrapped(line, width, 2) for line in text.split("\n"))


def _fitting(text: str, width: int) -> int:
    """How many of the first characters fit."""
    sizes = [
        1.7 if c in "MWmw@%" or east_asian_width(c) in "WF" else 1 + 0.25 * c.isupper()
        for c in text[: width + 1]
    ]
    return int(np.searchsorted(np.cumsum(sizes), width, side="right"))


def row_heights(labels: Sequence[str]) -> Floats:
    """In inches, for labels that are already wrapped."""
    lines = np.array([1 + label.count("\n") for label in labels])
    return lines * _LINE_INCHES + _ROW_GAP_INCHES


def label_rows(axes: Axes, labels: Sequence[str]) -> Floats:
    """Name the rows from the top down, and return where they lie."""
    heights = row_heights(labels)
    positions = np.cumsum(heights) - heights / 2
    axes.set_yticks(positions, labels)
    axes.set_ylim(heights.sum() + _ROW_GAP_INCHES / 2, -_ROW_GAP_INCHES / 2)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    return positions


def write_beside(axes: Axes, y: float, text: str, colour: str) -> None:
    """In the column to the right of the rows."""
    beside = axes.get_yaxis_transform()
    axes.text(_BESIDE, y, text, color=colour, va="center", transform=beside)


def head_column(axes: Axes, text: str) -> None:
    """Above what `write_beside` writes."""
    axes.text(_BESIDE, 1, text, va="bottom", weight="bold", transform=axes.transAxes)


def keep_as_text(text: Text) -> None:
    """Leave dollar signs alone, and add the fonts that other scripts need."""
    text.set_parse_math(False)
    fonts = {_font_with(c) for c in text.get_text() if not c.isascii()}
    text.set_fontfamily([FONT, *sorted(fonts - {FONT, ""})])


@lru_cache(maxsize=4096)
def _font_with(character: str) -> str:
    """The name of an installed font that has this character, if any has."""
    if not character.isprintable():
        return ""
    for name, characters in _fonts(only_default=True):
        if ord(character) in characters:
            return name
    fonts = _fonts(only_default=False)
    return next((name for name, glyphs in fonts if ord(character) in glyphs), "")


@lru_cache(maxsize=2)
def _fonts(*, only_default: bool) -> list[tuple[str, frozenset[int]]]:
    installed = {
        font.name
        for font in font_manager.fontManager.ttflist
        # matplotlib's fonts of placeholders and of TeX's symbols have no real letters.
        if (font.style, font.weight) == ("normal", 400)
        and not font.name.startswith(("Last Resort", "cm", "STIXNonUnicode"))
    }
    fonts = []
    for name in [FONT] if only_default else sorted(installed):
        try:
            path = font_manager.findfont(font_manager.FontProperties(family=[name]))
            fonts.append((name, frozenset(font_manager.get_font(path).get_charmap())))
        except (OSError, RuntimeError):  # a file that FreeType cannot read
            continue
    return fonts
