"""The files of `--external [NAME=]FILE`, and the source that each one is."""

import os
from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

from ecborrow._files.reconciling.spelling import essence
from ecborrow.errors import EcborrowError


class External(NamedTuple):
    """A lone file with no NAME has no `label`: the plan's labels then suggest one."""

    path: str
    label: str | None
    sheet: str | None


def external_files(given: Sequence[str], sheets: Sequence[str]) -> dict[str, External]:
    """By role: "external", then "external 2" and so on."""
    if sheets and not given:
        raise EcborrowError("--external-sheet needs --external FILE. Add that.")
    if len(sheets) not in (0, 1, len(given)):
        raise EcborrowError(
            "--external-sheet may be given only once, for every external file, or once "
            "for each --external, in the same order, with '' where there are no sheets."
        )
    files = {}
    for at, text in enumerate(given):
        name, path = _split(text)
        if name is None and len(given) > 1:
            name = _stem(path)
        sheet = sheets[at % len(sheets)] if sheets else None
        role = f"external {at + 1}" if at else "external"
        files[role] = External(path, name, (sheet or None) if given[1:] else sheet)
    return files


def check_labels(files: dict[str, External], trial: str) -> None:
    taken = {essence(trial): "the trial"}
    for file in files.values():
        if file.label is None:
            continue
        if (key := essence(file.label)) in taken:
            raise EcborrowError(
                f"'{file.path}' would be the source '{file.label}', which is also the "
                f"label of {taken[key]}. Give it a name of its own, as in --external "
                f"NAME={file.path}."
            )
        taken[key] = f"'{file.path}'"


def _split(text: str) -> tuple[str | None, str]:
    """The name of a file that exists is never split."""
    name, _, path = text.partition("=")
    is_path = os.path.lexists(os.path.expanduser(text)) or "/" in name or os.sep in name
    return (
        (None, text) if is_path or not (name.strip() and path) else (name.strip(), path)
    )


def _stem(path: str) -> str:
    """Without "=", so that it can be given as a NAME when the run is repeated."""
    name = PurePath(path)
    name = PurePath(name.stem) if name.suffix.lower() == ".gz" else name
    return name.stem.replace("=", "_").strip() or "external"
