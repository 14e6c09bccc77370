"""The manual runs, and prints what it shows. `python docs/refresh.py` updates it."""

import re

import pytest

import ecborrow as ecb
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


def interval_length(result, estimator):
    effect = result.estimates.loc[estimator, "effect"]
    return effect.upper - effect.lower


def test_the_readme_says_truly_what_was_gained():
    readme = (ROOT / "README.md").read_text("utf-8")
    example = {}
    exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], example)
    trial = interval_length(example["result"], "trial_only")
    capped = interval_length(example["result"], "shrinkage")
    uncapped = interval_length(example["model"].fit(interval="score"), "shrinkage")
    prose = " ".join(readme.split())
    assert f"from {trial:.2f} years to {capped:.2f}" in prose
    assert f"without it the interval is {uncapped:.2f} years" in prose
    demo = demo_result()
    assert interval_length(demo, "shrinkage") > interval_length(demo, "trial_only")


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    pages = [page.name for page in refresh.DOCS.glob("*.md")]
    assert [name for name in pages if f"(docs/{name})" not in readme] == []


def test_the_reference_names_every_public_name():
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert [name for name in ecb.__all__ if f"`{name}`" not in page] == ["__version__"]


def test_every_listed_function_is_documented():
    page = (ROOT / "docs" / "formulas.md").read_text("utf-8")
    assert [
        name for name in LISTED if f"`{name.removeprefix('np.')}`" not in page
    ] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}


def test_links_lead_somewhere():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")]
    links = [
        (page.parent / target if target else page, anchor)
        for page in pages
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")
        )
    ]
    assert len(links) > 20
    assert [path for path, _ in links if not path.exists()] == []
    assert [(path, a) for path, a in links if a and a not in anchors(path)] == []
