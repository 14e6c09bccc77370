"""Each spelling here was compiled by pdflatex, in an article with no package."""

import pytest

from ecborrow._output.tables.layout import latex_escape
from tests.files.writers import plan, study


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("≥65", r"$\geq$65"),
        ("TNF-α Δ", r"TNF-$\alpha$ $\Delta$"),
        ("10⁹ CO₂ −1", r"10$^{9}$ CO$_{2}$ $-$1"),
        ("Łódź 5 µg ± 2°", "Łódź 5 µg ± 2°"),
        ("cafe\u0301", "café"),
        ("中ą", r"\ecbchar{中}{{[U+4E2D]}}\ecbchar{ą}{{[U+0105]}}"),
        ("a\x1b", "a{[U+001B]}"),
    ],
)
def test_spellings(text, expected):
    assert latex_escape(text) == expected


@pytest.mark.parametrize(("arm", "is_defined"), [("α ≥ 1", False), ("药", True)])
def test_the_fragment_defines_what_it_uses(arm, is_defined):
    data = study().replace({"arm": {"drug": arm}})
    fragment = plan("x").fit(data).summary().as_latex()
    assert latex_escape(arm) in fragment
    assert fragment.startswith(r"\providecommand{\ecbchar}") == is_defined
