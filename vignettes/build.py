"""Render the scripts in vignettes/src/ as Markdown, or check what was rendered.

    python vignettes/build.py [NAME ...]            rewrite the pages and figures
    python vignettes/build.py --check [NAME ...]    write nothing; fail if stale

A cell that draws a figure must describe it, as in ``# %% alt="Power against size"``.
Write links to work from src/; they are moved up a directory with the page.
"""

import argparse
import base64
import difflib
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import jupytext

# Builds the font cache now, so that no vignette prints a notice about doing so.
import matplotlib.font_manager  # noqa: F401
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbconvert.preprocessors import CellExecutionError, ExecutePreprocessor
from nbformat import NotebookNode

HERE = Path(__file__).resolve().parent


class VignetteError(Exception):
    """A vignette ran, but showed something that does not belong on its page."""


class Page(NamedTuple):
    markdown: str
    figures: dict[Path, bytes]


class OwnKernel(AsyncKernelManager):
    """This interpreter's kernel, whatever kernels the user has registered."""

    def __init__(self, **options: object) -> None:
        super().__init__(
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options
        )


def execute(source: Path) -> NotebookNode:
    notebook = jupytext.read(source, fmt="py:percent")
    runner = ExecutePreprocessor(
        kernel_name="python3",
        kernel_manager_class=OwnKernel,
        timeout=600,
        coalesce_streams=True,
        extra_arguments=["--log-level=ERROR", "--InteractiveShell.colors=nocolor"],
    )
    with tempfile.TemporaryDirectory() as scratch:
        # The kernel inherits these. An empty IPYTHONDIR keeps startup files out.
        os.environ.update(
            IPYTHONDIR=scratch,
            MPLBACKEND="module://matplotlib_inline.backend_inline",
            OMP_NUM_THREADS="1",
            PYTHONDONTWRITEBYTECODE="1",
            TQDM_DISABLE="1",
        )
        runner.preprocess(notebook, {"metadata": {"path": scratch}})
    return notebook


def fenced(language: str, text: str) -> str:
    lines = [line.rstrip() for line in text.strip("\n").splitlines()]
    return "\n".join([f"```{language}", *lines, "```"])


def render(source: Path) -> Page:
    blocks = [f"<!-- Made by build.py from src/{source.name}. Edit that file. -->"]
    figures: dict[Path, bytes] = {}
    for cell in execute(source).cells:
        if cell.cell_type == "markdown":
            blocks.append(cell.source.replace("](../", "]("))
            continue
        blocks.append(fenced("python", re.sub(r"  # noqa.*", "", cell.source)))
        for output in cell.get("outputs", []):
            if output.get("name") == "stdout":
                blocks.append(fenced("text", output.text))
            elif "image/png" in output.get("data", {}):
                if "alt" not in cell.metadata:
                    raise VignetteError(f'This cell needs alt="...":\n{cell.source}')
                link = f"figures/{source.stem}-{len(figures) + 1}.png"
                figures[HERE / link] = base64.b64decode(output.data["image/png"])
                blocks.append(f"![{cell.metadata.alt}]({link})")
            else:
                shown = output.get("text") or output.data.get("text/plain")
                raise VignetteError(
                    f"A cell may only print or draw, but this one:\n{cell.source}\n"
                    f"warned or returned:\n{shown}"
                )
    return Page("\n\n".join(blocks) + "\n", figures)


def page_path(source: Path) -> Path:
    return HERE / f"{source.stem}.md"


def saved_figures(source: Path) -> set[Path]:
    return set(HERE.glob(f"figures/{source.stem}-*.png"))


def write(source: Path, page: Page) -> None:
    (HERE / "figures").mkdir(exist_ok=True)
    for unused in saved_figures(source) - page.figures.keys():
        unused.unlink()
    for path, image in page.figures.items():
        path.write_bytes(image)
    page_path(source).write_text(page.markdown, encoding="utf-8", newline="\n")


def differences(source: Path, page: Page) -> list[str]:
    """Images differ with fonts and versions, so only their presence is checked."""
    path, saved = page_path(source), saved_figures(source)
    old = path.read_text(encoding="utf-8") if path.exists() else ""
    text = difflib.unified_diff(
        old.splitlines(), page.markdown.splitlines(), path.name, "rebuilt", lineterm=""
    )
    return [
        *text,
        *(f"Missing figure: {p.name}" for p in sorted(page.figures.keys() - saved)),
        *(f"Unused figure: {p.name}" for p in sorted(saved - page.figures.keys())),
    ]


def process(source: Path, check: bool) -> bool:
    """Build or check one vignette, say how it went, and return whether it passed."""
    try:
        page = render(source)
    except (CellExecutionError, VignetteError) as error:
        print(f"{source.stem}: FAILED\n{error}", flush=True)
        return False
    if not check:
        write(source, page)
    elif found := differences(source, page):
        advice = f"{source.stem}: STALE. Rebuild it, and reread its prose."
        print(advice, *found, sep="\n", flush=True)
        return False
    print(f"{source.stem}: {'up to date' if check else 'written'}", flush=True)
    return True


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--check", action="store_true", help="compare; write nothing")
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help="the start of a name; by default, all"
    )
    arguments = parser.parse_args()
    sources = []
    for name in arguments.names or [""]:
        if not (found := sorted(HERE.glob(f"src/{name}*.py"))):
            parser.error(f"no script matches src/{name}*.py")
        sources += found
    passed = [process(source, arguments.check) for source in sources]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
