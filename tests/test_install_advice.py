"""The package is not on PyPI, so pip cannot find it or its extras by name."""

import re

from tests.support import ROOT

BY_NAME = re.compile(r"ecborrow\[|pip3? install( -\S+)* [\"']?ecborrow\b")


def test_nothing_says_to_install_it_by_name():
    paths = list(ROOT.glob("*.md"))
    for folder in ("ecborrow", "docs", "vignettes"):
        for suffix in ("py", "md", "html", "ipynb"):
            paths += (ROOT / folder).rglob(f"*.{suffix}")
    assert ROOT / "README.md" in paths
    assert [p.name for p in paths if BY_NAME.search(p.read_text("utf-8"))] == []
