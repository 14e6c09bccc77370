"""The manual runs, and prints what it shows. `python docs/refresh.py` updates it."""

import re

import pytest

from docs import refresh
from ecborrow._cli.demo import demo_result
from ecborrow._formula.functions import LISTED
from tests.support import ROOT


def words(text):
    """Versions of pandas space their tables differently."""
    return [line.split() for line in text.splitlines()]


@pytest.mark.parametrize("page", refresh.PAGES, ids=lambda page: page.name)
def test_the_code_prints_what_the_page_shows(page):
    assert words(refresh.with_fresh_output(page)) == words(page.read_text("utf-8"))


def test_the_reference_is_the_docstrings():
    assert refresh.reference() == refresh.REFERENCE.read_text("utf-8")


def test_the_readme_shows_the_demo():
    assert demo_result().summary().as_text() in (ROOT / "README.md").read_text("utf-8")


def test_every_listed_function_is_documented():
    page = (ROOT / "docs" / "formulas.md").read_text("utf-8")
    assert [
        name for name in LISTED if f"`{name.removeprefix('np.')}`" not in page
    ] == []


def test_links_lead_somewhere():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")]
    links = [
        page.parent / target
        for page in pages
        for target in re.findall(
            r"\]\((?!http)([^)#\s]+)[^)]*\)", page.read_text("utf-8")
        )
    ]
    assert len(links) > 20
    assert [link for link in links if not link.exists()] == []
