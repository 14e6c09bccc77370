"""What the lessons share with the rest. `vignettes/build.py --check` runs them."""

import re
from pathlib import Path

from ecborrow._output.plots import palette
from tests.support import ROOT

COLOUR = re.compile(r"#[0-9A-Fa-f]{6}\b")


def test_the_readme_quotes_the_binary_lessons_uncapped_error():
    lesson = (ROOT / "vignettes" / "4-binary-endpoint.md").read_text("utf-8")
    row = re.search(r"^shrinkage, no cap +\S+ +\S+ +(\S+)$", lesson, re.MULTILINE)
    readme = " ".join((ROOT / "README.md").read_text("utf-8").split())
    quoted = re.search(r"(\d+%) in \[[^]]*\]\(vignettes/4-binary", readme)
    assert quoted[1] == f"{float(row[1]):.0%}"


def test_the_lessons_draw_in_the_packages_colours():
    scripts = "".join(p.read_text("utf-8") for p in ROOT.glob("vignettes/src/*.py"))
    allowed = COLOUR.findall(Path(palette.__file__).read_text("utf-8"))
    assert set() < set(COLOUR.findall(scripts)) <= set(allowed)


def test_no_page_needs_a_cross_section():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")]
    assert [page.name for page in pages if ".xs(" in page.read_text("utf-8")] == []
