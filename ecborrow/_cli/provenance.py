"""The command that repeats a run, and the SHA-256 of each file that it read."""

import argparse
import hashlib
import os
import shlex

from ecborrow._cli.externals import External
from ecborrow._output.report.provenance import Provenance
from ecborrow.errors import EcborrowError


def provenance_of(options: argparse.Namespace, externals: list[External]) -> Provenance:
    """The files' names stay out, as a report is passed on."""
    data = "TRIAL" if options.external else "DATA"
    words = ["ecborrow", "fit", "plan.toml", data]
    files = {f"EXTERNAL{at if f.label else ''}": f for at, f in enumerate(externals, 1)}
    sources = [f"{f.label}={word}" if f.label else word for word, f in files.items()]
    looks = {f"LOOK{at}": path for at, path in enumerate(options.earlier, 1)}
    for option, value in (
        ("--merge", options.merge and "PATIENTS"),
        *(("--external", source) for source in sources),
        ("--validation", options.validation and "VALIDATION"),
        ("--sheet", options.data_sheet),
        ("--merge-sheet", options.merge_sheet),
        *(("--external-sheet", sheet) for sheet in options.external_sheet),
        ("--validation-sheet", options.validation_sheet),
        ("--look", options.look and str(options.look)),
        *(("--earlier", word) for word in looks),
        ("--shuffles", options.shuffles and str(options.shuffles)),
        *(("--subgroup", column) for column in options.subgroup),
        *([("--report", "report.html")] if options.subgroup else []),
        ("--decimal", options.decimal),
        ("--encoding", options.encoding),
    ):
        if value is not None:
            words += [f"{option}={value}"] if value[:1] == "-" else [option, value]
    paths = {
        "The plan file, as it was given": options.plan,
        data: options.data,
        "PATIENTS": options.merge,
        **{word: file.path for word, file in files.items()},
        "VALIDATION": options.validation,
        **looks,
    }
    sums = tuple((word, _checksum(path)) for word, path in paths.items() if path)
    return Provenance(shlex.join(words), sums)


def _checksum(path: str) -> str:
    """Blank for a pipe, which has been read already."""
    if not os.path.isfile(name := os.path.expanduser(path)):
        return ""
    try:
        with open(name, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise EcborrowError(
            f"Cannot read '{path}': {error.strerror}. Check its permissions."
        ) from None
