"""Bring the manual up to date: python docs/refresh.py

It runs each page's Python blocks, rewrites the text block that follows any of them
with what it printed, and writes reference.md from the docstrings. A text block whose
last line is [...] keeps only as many paragraphs as it has. The tests fail when a page
differs from what this would write.
"""

import contextlib
import inspect
import io
import re
import shutil
import tempfile
from pathlib import Path

import ecborrow as ecb

DOCS = Path(__file__).resolve().parent
REFERENCE = DOCS / "reference.md"
PAGES = sorted({DOCS.parent / "README.md", *DOCS.glob("*.md")} - {REFERENCE})

_EXAMPLE = re.compile(
    r"(?<!<!-- not run -->\n)^(?P<block>```python\n(?P<code>.*?)^```\n)"
    r"(?P<output>\n*```text\n.*?^```\n)?",
    re.MULTILINE | re.DOTALL,
)
_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
_LISTS = ("Parameters", "Returns", "Raises", "Warns", "Attributes")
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


def reference():
    parts = [
        "# Reference",
        "Every public name, from its docstring. Anything else may change.",
    ]
    for name, item in _public(ecb):
        parts += _entries(name, item, level=2)
    return "\n\n".join(filter(None, parts)) + "\n"


def _public(owner):
    if inspect.ismodule(owner):
        names = owner.__all__
        # Results and Model are what most readers come for.
        names = sorted(names, key=lambda name: name not in ("Model", "Results"))
    else:
        names = [n for n in vars(owner) if n not in getattr(owner, "_fields", ())]
    return [(n, getattr(owner, n)) for n in names if not n.startswith("_")]


def _entries(name, item, level):
    yield f"{'#' * level} {name}"
    if inspect.isfunction(item) and item.__name__ != name.split(".")[-1]:
        yield f"Another name for `{item.__name__}`."
        return
    is_function = inspect.isfunction(item) or inspect.ismethod(item)
    if is_function or item in (ecb.Model, ecb.Plan, ecb.Scenario):
        yield f"`{name}{_signature(item)}`"
    yield _markdown(inspect.getdoc(item))
    if inspect.isclass(item) or inspect.ismodule(item):
        for member, value in _public(item):
            if callable(value) or hasattr(value, "__get__"):
                yield from _entries(f"{name}.{member}", value, level + 1)


def _signature(function):
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return inspect.Signature(parameters)


def _markdown(docstring):
    summary, *rest = _SECTION.split(docstring.replace("``", "`"))
    parts = [summary.strip()]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title in _LISTS:
            items = re.split(r"\n(?=\S)", body.strip())
            parts.append(f"{title}:\n\n" + "\n".join(map(_bullet, items)))
        elif title != "Examples":
            parts.append(body.strip())
    return "\n\n".join(parts)


def _bullet(item):
    head, _, text = item.partition("\n")
    name, _, kind = head.partition(" : ")
    line = f"- `{' '.join(name.split())}`" + (f" ({kind})" if kind else "")
    if "\n\n" in text.strip():
        return f"{line}:\n" + re.sub(r"^  ", "", text.rstrip(), flags=re.M)
    return f"{line}: {' '.join(text.split())}" if text.strip() else line


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(with_fresh_output(page), encoding="utf-8")
    REFERENCE.write_text(reference(), encoding="utf-8")
