"""Make a notebook and a page from each script in vignettes/src/, or check them.

    python vignettes/build.py [NAME ...]            rewrite notebooks, pages and figures
    python vignettes/build.py --check [NAME ...]    write nothing; fail if stale

Either way, each notebook runs in a fresh kernel, in an empty folder.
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
import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbconvert.preprocessors import CellExecutionError, ExecutePreprocessor
from nbformat import NotebookNode

HERE = Path(__file__).resolve().parent
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


class VignetteError(Exception):
    """A vignette ran, but showed something that does not belong on its page."""


class Lesson(NamedTuple):
    texts: dict[Path, str]
    figures: dict[Path, bytes]


class OwnKernel(AsyncKernelManager):
    """This interpreter's kernel, whatever kernels the user has registered."""

    def __init__(self, **options: object) -> None:
        super().__init__(
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options
        )


def as_notebook(source: Path) -> str:
    """With no outputs and no random IDs, so that it changes only with its script."""
    notebook = jupytext.read(source, fmt="py:percent")
    notebook.metadata = nbformat.from_dict(METADATA)
    for number, cell in enumerate(notebook.cells, 1):
        cell.id = f"cell-{number}"
        cell.metadata.pop("lines_to_next_cell", None)
        cell.source = re.sub(r"  # noqa.*", "", cell.source)
    return nbformat.writes(notebook) + "\n"


def execute(text: str) -> NotebookNode:
    notebook = nbformat.reads(text, as_version=4)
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


def onward(source: Path) -> str:
    later = [path for path in sorted(source.parent.glob("*.py")) if path > source]
    return f" Or go on to [the next]({later[0].stem}.md)." if later else ""


def render(source: Path) -> Lesson:
    notebook, notebook_link = as_notebook(source), f"notebooks/{source.stem}.ipynb"
    blocks = [f"<!-- Made by build.py from src/{source.name}. Edit that file. -->"]
    figures: dict[Path, bytes] = {}
    for cell in execute(notebook).cells:
        if cell.cell_type == "markdown":
            blocks.append(cell.source.replace("](../", "]("))
            continue
        blocks.append(fenced("python", cell.source))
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
    blocks.append(f"Run this lesson as [a notebook]({notebook_link}).{onward(source)}")
    page = "\n\n".join(blocks) + "\n"
    texts = {HERE / f"{source.stem}.md": page, HERE / notebook_link: notebook}
    return Lesson(texts, figures)


def saved_figures(source: Path) -> set[Path]:
    return set(HERE.glob(f"figures/{source.stem}-*.png"))


def write(source: Path, lesson: Lesson) -> None:
    for unused in saved_figures(source) - lesson.figures.keys():
        unused.unlink()
    for path, image in lesson.figures.items():
        path.write_bytes(image)
    for path, text in lesson.texts.items():
        path.write_text(text, encoding="utf-8", newline="\n")


def differences(source: Path, lesson: Lesson) -> list[str]:
    """Images differ with fonts and versions, so only their presence is checked."""
    lines: list[str] = []
    for path, text in lesson.texts.items():
        old = path.read_text(encoding="utf-8") if path.exists() else ""
        lines += difflib.unified_diff(
            old.splitlines(), text.splitlines(), path.name, "rebuilt", lineterm=""
        )
    saved, drawn = saved_figures(source), lesson.figures.keys()
    lines += [f"Missing figure: {path.name}" for path in sorted(drawn - saved)]
    return lines + [f"Unused figure: {path.name}" for path in sorted(saved - drawn)]


def process(source: Path, check: bool) -> bool:
    """Build or check one vignette, say how it went, and return whether it passed."""
    try:
        lesson = render(source)
    except (CellExecutionError, VignetteError) as error:
        print(f"{source.stem}: FAILED\n{error}", flush=True)
        return False
    if not check:
        write(source, lesson)
    elif stale := differences(source, lesson):
        advice = f"{source.stem}: STALE. Rebuild it, and reread its prose."
        print(advice, *stale, sep="\n", flush=True)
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
        if not (matching := sorted(HERE.glob(f"src/{name}*.py"))):
            parser.error(f"no script matches src/{name}*.py")
        sources += matching
    passed = [process(source, arguments.check) for source in sources]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
