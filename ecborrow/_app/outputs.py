"""Check, before any work, that an output can be written and costs the user nothing."""

import os
from collections.abc import Iterable
from pathlib import Path

from ecborrow._face.writing import require_report_target
from ecborrow.errors import EcborrowError


def same_file(first: str, second: str) -> bool:
    """Also through symbolic and hard links."""
    try:
        return os.path.samefile(os.path.expanduser(first), os.path.expanduser(second))
    except (OSError, ValueError):
        return False


def check_report(path: str, inputs: Iterable[str]) -> None:
    # Resolved as the writer does, to which `absent/../data.csv` is `data.csv`.
    target = Path(os.path.realpath(os.path.expanduser(path)))
    for name in inputs:
        if same_file(str(target), name):
            raise EcborrowError(
                f"The report '{path}' would replace the input '{name}'. Give it "
                "another name."
            )
    if not path or path.endswith(("/", os.sep)) or _is_other_than_file(target):
        problem = "it is not a file's name"
    elif not os.path.isdir(target.parent):
        problem = "its folder does not exist"
    elif not all(
        os.access(p, os.W_OK) for p in (target.parent, target) if os.path.exists(p)
    ):
        problem = "it or its folder is read-only"
    else:
        require_report_target(path)
        return
    raise EcborrowError(f"Cannot write '{path}': {problem}. Give another name.")


def _is_other_than_file(target: Path) -> bool:
    return os.path.exists(target) and not os.path.isfile(target)
