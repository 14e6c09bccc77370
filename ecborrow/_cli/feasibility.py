"""`ecborrow feasibility`."""

import argparse
from fractions import Fraction

from ecborrow._api.feasibility import Feasibility
from ecborrow._api.plan import Plan
from ecborrow._cli.console import show, tell
from ecborrow._cli.inputs import Inputs, add_input_arguments
from ecborrow._cli.outputs import check_report
from ecborrow._diagnostics.feasibility.forecast import (
    Forecast,
    read_allocation,
    require_one_guard,
)
from ecborrow._files.blind_study import read_blind_sheets
from ecborrow._files.reconciling.reading_notes import ReadingNotes
from ecborrow._formula.expression import columns_of
from ecborrow._formula.terms import parse_right_side, split_sides
from ecborrow.errors import EcborrowError

DESCRIPTION = (
    "Say what the external patients are likely to be worth. No trial patient's arm or "
    "outcome is read, and the files need not have them."
)


def add_arguments(command: argparse.ArgumentParser) -> None:
    add_input_arguments(command, "merge")
    command.add_argument(
        "--allocation",
        metavar="SHARE",
        help="the share of the trial that is treated, such as 0.5 or 2/3; for several "
        "treated arms the share of each, such as 1/3,1/3",
        required=True,
    )
    command.add_argument(
        "--report", metavar="FILE", help="also write it as .html or .docx"
    )


def run(options: argparse.Namespace) -> None:
    inputs, allocation = Inputs(options), _shares(options.allocation)
    if options.report is not None:
        check_report(options.report, [options.plan, *inputs.paths.values()])
    plan, notes = Plan.load(options.plan), ReadingNotes()
    require_one_guard(plan._options)
    side = parse_right_side(split_sides(plan._spec.outcome)[1])
    covariates = columns_of(v for v in side.named if v in side.variables)
    tables = inputs.open(plan._spec, covariates)
    study = read_blind_sheets(plan._spec, tables, inputs.labels, notes)
    page = Feasibility(Forecast(study, plan._options, allocation, plan.fingerprint))
    text = str(page.summary())
    if options.report is not None:
        page.report(options.report)
    for remark in (*notes.remarks, *notes.advice):
        tell(f"note: {remark}")
    show(text)


def _shares(text: str) -> tuple[float, ...]:
    try:
        return read_allocation([float(Fraction(share)) for share in text.split(",")])
    except (ValueError, ArithmeticError):
        raise EcborrowError(
            "--allocation is the share of the trial that is treated, such as 0.5, or "
            f"2/3 for 2:1, and must lie between 0 and 1, not '{text}'."
        ) from None
