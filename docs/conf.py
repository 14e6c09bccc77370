"""The manual as a site: sphinx-build -W -c docs . site

The README is the front page, and its table of the manual gives the pages' order.
"""

import re
import shutil
from itertools import groupby

from docutils import nodes
from latex2mathml.converter import convert

import ecborrow

project = "ecborrow"
release = ecborrow.__version__
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "vignettes/*.md"]

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"ecborrow {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False
# Browsers draw MathML themselves, so the site needs no network.
html_math_renderer = "mathml"

_TABLE_ROW = re.compile(r"^\| (?:\*\*(.+?)\*\* )?\| \[.+?\]\((\S+)\.md\) \|", re.M)


def _toctree(pages, caption=None):
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    return "\n```{toctree}\n" + options + "\n".join(pages) + "\n```\n"


def add_navigation(app, page, source):
    """Sphinx's lists of pages are added here, as they would clutter the Markdown."""
    if page == "README":
        rows, step = [], None
        for heading, target in _TABLE_ROW.findall(source[0]):
            step = heading or step
            rows.append((step, target))
        for step, group in groupby(rows, key=lambda row: row[0]):
            source[0] += _toctree([target for _, target in group], step)
    elif page == "vignettes/README":
        lessons = (app.srcdir / "vignettes").glob("[0-9]*.md")
        source[0] += _toctree(sorted(lesson.stem for lesson in lessons))


def inline_equation(writer, node):
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def displayed_equation(writer, node):
    mathml = convert(node.astext(), display="block")
    writer.body.append(f'<div class="equation">{mathml}</div>')
    raise nodes.SkipNode


def write_index(app, error):
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    app.add_html_math_renderer(
        "mathml", (inline_equation, None), (displayed_equation, None)
    )
    app.connect("source-read", add_navigation)
    app.connect("build-finished", write_index)
