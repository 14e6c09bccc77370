"""Bring the manual's examples up to date: python docs/refresh.py [PAGE...]

It runs each page's Python blocks, and rewrites the text block that follows any of them
with what it printed. A text block whose last line is [...] keeps only as many
paragraphs as it has. The tests fail when a page differs from what this would write.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]

_EXAMPLE = re.compile(
    r"(?<!<!-- not run -->\n)^(?P<block>```python\n(?P<code>.*?)^```\n)"
    r"(?P<output>\n*```text\n.*?^```\n)?",
    re.MULTILINE | re.DOTALL,
)
_CUT = "\n[...]"


def with_fresh_output(page):
    """The page's text, after running its code in a scratch folder."""
    namespace = {"__name__": "__main__"}

    def run(example):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example["code"], page.name, "exec"), namespace)
        if not example["output"]:
            return example["block"]
        lines = "\n".join(line.rstrip() for line in printed.getvalue().splitlines())
        if example["output"].endswith(f"{_CUT}\n```\n"):
            shown = len(example["output"].strip().split("\n\n"))
            lines = "\n\n".join(lines.split("\n\n")[:shown]) + _CUT
        return f"{example['block']}\n```text\n{lines}\n```\n"

    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(DOCS, "docs")
        return _EXAMPLE.sub(run, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        page.write_text(with_fresh_output(page), encoding="utf-8")
