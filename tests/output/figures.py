"""Reading a figure as a reader would see it."""

from itertools import combinations
from unittest.mock import patch

from matplotlib.text import Text


def drawn_text(figure):
    """Each piece of text that drawing puts on the page, with its bounding box."""
    found = {}
    draw = Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            found[text] = text.get_text(), text.get_window_extent(renderer)

    with patch.object(Text, "draw", record):
        figure.canvas.draw()
    return list(found.values())


def faults(figure):
    """Text that overlaps other text, or runs off the page."""
    texts, page = drawn_text(figure), figure.bbox.padded(1)
    off_page = [
        text
        for text, box in texts
        if not (page.contains(*box.min) and page.contains(*box.max))
    ]
    overlapping = [
        (first, second)
        for (first, one), (second, other) in combinations(texts, 2)
        if one.overlaps(other)
    ]
    return off_page + overlapping


def line(axes, label):
    (found,) = (line for line in axes.lines if line.get_label() == label)
    return found
