"""Check, before any work, that an output can be written and costs the user nothing."""

import os
from collections.abc import Iterable

from ecborrow._output.writing import is_other_than_file, require_report_target, resolved
from ecborrow.errors import EcborrowError


def same_file(first: str, second: str) -> bool:
    """Also through symbolic and hard links."""
    try:
        return os.path.samefile(os.path.expanduser(first), os.path.expanduser(second))
    except (OSError, ValueError):
        return False


def check_report(path: str, inputs: Iterable[str]) -> None:
    target = resolved(path)
    for name in inputs:
        if same_file(str(target), name):
            raise EcborrowError(
                f"The report '{path}' would replace the input '{name}'. Give it "
                "another name."
            )
    if not path or path.endswith(("/", os.sep)) or is_other_than_file(target):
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
