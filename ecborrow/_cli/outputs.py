"""The files that a fit writes. Their names are checked before any data are read."""

import argparse
import os
from collections.abc import Iterable, Sequence

from ecborrow._api.results import Results
from ecborrow._output.document.numbers import as_csv, as_frame
from ecborrow._output.report.provenance import Provenance, check_title
from ecborrow._output.writing import (
    is_other_than_file,
    require_csv_target,
    require_report_target,
    resolved,
    write_report,
    write_whole,
)
from ecborrow.errors import EcborrowError


def same_file(first: str, second: str) -> bool:
    """Also through symbolic and hard links."""
    try:
        return os.path.samefile(os.path.expanduser(first), os.path.expanduser(second))
    except (OSError, ValueError):
        return False


def add_output_arguments(fit: argparse.ArgumentParser) -> None:
    group = fit.add_argument_group("for the report and its numbers")
    for option, metavar, text in (
        ("--report", "FILE", "also write a report: FILE.html, or FILE.docx for Word"),
        ("--csv", "FILE", "also write the report's numbers, unrounded, as FILE.csv"),
        ("--title", "TEXT", "the report's title"),
        ("--time-unit", "TEXT", "the unit of a survival time, such as months"),
    ):
        group.add_argument(option, metavar=metavar, help=text)
    for option, metavar, text in (
        (
            "--label",
            "COLUMN[:LEVEL]=TEXT",
            "what to call a column, or a level such as an arm or a visit",
        ),
        ("--subgroup", "COLUMN", "a baseline column, for the effect in each level"),
    ):
        text += "; repeat it for each"
        group.add_argument(
            option, metavar=metavar, help=text, action="append", default=[]
        )


def check_outputs(options: argparse.Namespace, inputs: Sequence[str]) -> None:
    if options.report is not None:
        check_report(options.report, inputs)
    elif options.title is not None:
        raise EcborrowError("--title is the report's. Add --report OUT.html.")
    if options.csv is not None:
        _check_place(options.csv, inputs, "The CSV file")
        require_csv_target(options.csv)
    elif options.report is None:
        for option, is_given in (
            ("--label", options.label),
            ("--time-unit", options.time_unit is not None),
            ("--subgroup", options.subgroup),
        ):
            if is_given:
                raise EcborrowError(
                    f"{option} is for the report or its numbers. Add --report OUT.html "
                    "or --csv OUT.csv."
                )
    check_title(options.title)
    _given_labels(options.label)


def write_outputs(
    result: Results, options: argparse.Namespace, provenance: Provenance | None
) -> None:
    if options.report is None and options.csv is None:
        return
    document = result._document(
        None,
        _given_labels(options.label) or None,
        options.time_unit,
        options.subgroup or None,
        options.title,
        provenance,
    )
    if options.report is not None:
        write_report(options.report, document)
    if options.csv is not None:
        write_whole(options.csv, as_csv(as_frame(document)))


def _given_labels(given: Sequence[str]) -> dict[str, str]:
    labels: dict[str, str] = {}
    for pair in given:
        column, _, text = (part.strip() for part in pair.partition("="))
        if not (column and text):
            raise EcborrowError(
                f"--label '{pair}' needs a column and its label, as in --label "
                '"age=Age (years)" or --label "arm:1=Drug".'
            )
        if column in labels:
            raise EcborrowError(f"--label names '{column}' twice. Keep one of them.")
        labels[column] = text
    return labels


def check_report(path: str, inputs: Iterable[str]) -> None:
    _check_place(path, inputs, "The report")
    require_report_target(path)


def _check_place(path: str, inputs: Iterable[str], what: str) -> None:
    target = resolved(path)
    for name in inputs:
        if same_file(str(target), name):
            raise EcborrowError(
                f"{what} '{path}' would replace the input '{name}'. Give it "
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
        return
    raise EcborrowError(f"Cannot write '{path}': {problem}. Give another name.")
