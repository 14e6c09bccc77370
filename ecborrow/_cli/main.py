"""The `ecborrow` command."""

import argparse
import shlex
import warnings
from collections.abc import Sequence
from typing import NoReturn

from ecborrow._api.earlier import earlier_looks
from ecborrow._api.plan import Plan
from ecborrow._cli import feasibility
from ecborrow._cli.checksums import checksum
from ecborrow._cli.console import show, tell
from ecborrow._cli.demo import INTRODUCTION, demo_result
from ecborrow._cli.externals import External
from ecborrow._cli.fitting import fit_sheets
from ecborrow._cli.inputs import Inputs, add_input_arguments
from ecborrow._cli.outputs import (
    add_output_arguments,
    check_outputs,
    write_outputs,
)
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._files.reconciling.reading_notes import ReadingNotes
from ecborrow._inference.resampling.randomization import FEWEST_REPS
from ecborrow._output.report.provenance import Provenance
from ecborrow._shared.checks import check_count
from ecborrow._version import __version__
from ecborrow.errors import BorrowingWarning, EcborrowError

_MISTAKE = 2
# What a shell reports for a program that the signal ended.
_INTERRUPTED = 130
_PIPE_CLOSED = 141

_FIT_DESCRIPTION = """\
Run the analysis that a plan describes, and print its summary.

Data files may be CSV or TSV (also gzipped), xlsx, SAS xpt or sas7bdat, Stata,
SPSS or Parquet, of up to 4 GiB uncompressed and 200 million cells. All but CSV
and TSV need: pip install openpyxl pyarrow pyreadstat
"""
_FIT_EPILOG = """\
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


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        options = _parser().parse_args(arguments)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BorrowingWarning)  # each is also a note
            # A font that lacks a label's letters is worth a line, not a source listing.
            warnings.showwarning = lambda message, *_, **__: tell(f"note: {message}")
            options.run(options)
    except SystemExit as stop:  # --help and --version
        return int(stop.code or 0)
    except EcborrowError as error:
        tell(f"error: {error}")
        return _MISTAKE
    except MemoryError:
        tell("error: Out of memory. Export only the rows and columns that you need.")
        return _MISTAKE
    except BrokenPipeError:
        return _PIPE_CLOSED
    except KeyboardInterrupt:
        tell("interrupted")
        return _INTERRUPTED
    return 0


def _demo(options: argparse.Namespace) -> None:
    show(f"{INTRODUCTION}\n{demo_result().summary()}")


def _fit(options: argparse.Namespace) -> None:
    inputs = Inputs(options)
    check_outputs(options, [options.plan, *inputs.paths.values(), *options.earlier])
    if options.shuffles is not None:
        check_count("--shuffles", options.shuffles, FEWEST_REPS)
    plan = Plan.load(options.plan)
    earlier = earlier_looks(plan._spec, plan._options, options.look, options.earlier)
    tables = inputs.open(plan._spec, LeftSide.of(plan._spec).columns)
    provenance = None
    if options.report is not None:  # now, lest a file change during a long fit
        provenance = _provenance(options, [*inputs.externals.values()])

    notes = ReadingNotes()
    result = fit_sheets(plan, tables, inputs.labels, notes, earlier, options.subgroup)
    if options.shuffles is not None:
        result._shuffle(options.shuffles)
    text = result.to_json() if options.json else str(result.summary())
    write_outputs(result, options, provenance)
    for remark in (*notes.cautions, *notes.remarks, *notes.advice):
        tell(f"note: {remark}")
    show(text)


def _provenance(options: argparse.Namespace, externals: list[External]) -> Provenance:
    """What repeats this run. The files' names stay out, as a report is passed on."""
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
    sums = tuple((word, checksum(path)) for word, path in paths.items() if path)
    return Provenance(shlex.join(words), sums)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise EcborrowError(f"{message}. See '{self.prog} --help'.")

    def _print_message(self, message: str, file: object = None) -> None:
        show(message)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ecborrow",
        description="Borrow external controls for a randomized trial.",
        allow_abbrev=False,
    )
    commands = parser.add_subparsers(title="commands", required=True)
    demo = commands.add_parser(
        "demo", help="analyse the LaLonde data, which ship with ecborrow"
    )
    demo.set_defaults(run=_demo)
    fit = commands.add_parser(
        "fit",
        help="run a plan on your data files",
        description=_FIT_DESCRIPTION,
        epilog=_FIT_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    fit.set_defaults(run=_fit)
    _add_fit_arguments(fit)
    blind = commands.add_parser(
        "feasibility",
        help="judge the external patients before the trial is unblinded",
        description=feasibility.DESCRIPTION,
        allow_abbrev=False,
    )
    blind.set_defaults(run=feasibility.run)
    feasibility.add_arguments(blind, _Once)
    for each in (parser, fit):
        each.add_argument(
            "--version", action="version", version=f"ecborrow {__version__}"
        )
    return parser


class _Once(argparse.Action):
    """argparse would keep the last of two --merge files, and drop the first."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        if getattr(namespace, self.dest) is not None:
            parser.error(f"{option_string} may be given only once")
        setattr(namespace, self.dest, values)


def _add_fit_arguments(fit: argparse.ArgumentParser) -> None:
    add_input_arguments(fit, _Once, "merge", "validation")
    fit.add_argument(
        "--look",
        metavar="K",
        type=int,
        help="which of the plan's interim looks this is, counting from 1",
        action=_Once,
    )
    fit.add_argument(
        "--earlier",
        metavar="JSON",
        help="the --json output of an earlier look; repeat it for each, in order",
        action="append",
        default=[],
    )
    fit.add_argument(
        "--shuffles",
        metavar="N",
        type=int,
        help="add an exact test from N shuffles of the arms, such as 9999; under "
        "max_inflation, it makes the cap exact",
        action=_Once,
    )
    fit.add_argument(
        "--json", action="store_true", help="print JSON in place of the summary"
    )
    add_output_arguments(fit, _Once)
