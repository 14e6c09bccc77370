"""`ecborrow fit`."""

import argparse
from collections.abc import Sequence
from dataclasses import replace

from ecborrow._api.earlier import earlier_looks
from ecborrow._api.model import fit_study
from ecborrow._api.plan import Plan
from ecborrow._api.results import Results
from ecborrow._cli.console import show, tell
from ecborrow._cli.inputs import Inputs, add_input_arguments
from ecborrow._cli.outputs import (
    add_output_arguments,
    check_outputs,
    write_outputs,
)
from ecborrow._cli.provenance import provenance_of
from ecborrow._data.checks.derived_rows import check_derived_rows
from ecborrow._data.columns.frame import Frame, Originals
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.study import build_study
from ecborrow._files.reading.sheet import Sheet
from ecborrow._files.reconciling.merging import check_absent_events
from ecborrow._files.reconciling.reading_notes import ReadingNotes
from ecborrow._files.study_frames import stack_sheets, with_merge_and_source
from ecborrow._inference.looks import Look
from ecborrow._inference.resampling.randomization import FEWEST_REPS
from ecborrow._shared.checks import check_count
from ecborrow.errors import EcborrowError

DESCRIPTION = """\
Run the analysis that a plan describes, and print its summary.

Data files may be CSV or TSV (also gzipped), xlsx, SAS xpt or sas7bdat, Stata,
SPSS or Parquet, of up to 4 GiB uncompressed and 200 million cells. All but CSV
and TSV need: pip install openpyxl pyarrow pyreadstat
"""
EPILOG = """\
A plan is a TOML file, whose keys are the arguments of ecborrow.Plan:

  format = 1
  outcome = "change ~ age + sex"
  treatment = "arm"
  control = "placebo"
  source = "in_trial"

example:
  ecborrow fit plan.toml trial.csv --external registry.csv --report report.html

The exit status is 0, or 2 for a mistake in the command, the plan or the data.
"""


def add_arguments(command: argparse.ArgumentParser) -> None:
    add_input_arguments(command, "merge", "validation")
    command.add_argument(
        "--look",
        metavar="K",
        type=int,
        help="which of the plan's interim looks this is, counting from 1",
    )
    command.add_argument(
        "--earlier",
        metavar="JSON",
        help="the --json output of an earlier look; repeat it for each, in order",
        action="append",
        default=[],
    )
    command.add_argument(
        "--shuffles",
        metavar="N",
        type=int,
        help="add an exact test from N shuffles of the arms, such as 9999; under "
        "max_inflation, it makes the cap exact",
    )
    command.add_argument(
        "--json", action="store_true", help="print JSON in place of the summary"
    )
    add_output_arguments(command)


def run(options: argparse.Namespace) -> None:
    inputs = Inputs(options)
    check_outputs(options, [options.plan, *inputs.paths.values(), *options.earlier])
    if options.shuffles is not None:
        check_count("--shuffles", options.shuffles, FEWEST_REPS)
    plan = Plan.load(options.plan)
    earlier = earlier_looks(plan._spec, plan._options, options.look, options.earlier)
    tables = inputs.open(plan._spec, LeftSide.of(plan._spec).columns)
    provenance = None
    if options.report is not None:  # now, as a file may change during a long fit
        provenance = provenance_of(options, [*inputs.externals.values()])

    notes = ReadingNotes()
    result = _fit_sheets(plan, tables, inputs.labels, notes, earlier, options.subgroup)
    if options.shuffles is not None:
        result._shuffle(options.shuffles)
    text = result.to_json() if options.json else str(result.summary())
    write_outputs(result, options, provenance)
    for remark in (*notes.cautions, *notes.remarks, *notes.advice):
        tell(f"note: {remark}")
    show(text)


def _fit_sheets(
    plan: Plan,
    tables: dict[str, Sheet],
    labels: dict[str, str],
    notes: ReadingNotes,
    earlier: list[Look],
    subgroups: Sequence[str],
) -> Results:
    if "merge" in tables:
        check_absent_events(tables["data"], tables["merge"], plan._spec, notes)
    spec, tables = with_merge_and_source(plan._spec, tables, labels, notes)
    frame, validation, selections = stack_sheets(spec, tables, labels, notes)
    originals = None
    if subgroups:  # read apart, so that their columns cannot change the main fit
        with_columns = stack_sheets(spec, tables, labels, ReadingNotes(), subgroups)
        originals = Originals(*with_columns[:2])
    try:
        study = build_study(spec, frame, validation, selections)
        # The result records the plan as it was written, so that it has its fingerprint.
        study = replace(
            study,
            spec=plan._spec,
            cautions=(*notes.cautions, *study.cautions),
            notes=(*notes.remarks, *study.notes),
        )
        return fit_study(study, plan._options, originals, earlier)
    except EcborrowError as error:
        # Derived rows may be the cause, and no summary will say so.
        derived = check_derived_rows(Frame(frame, "data"))
        raise type(error)(" ".join(map(str, [error, *derived]))) from None
