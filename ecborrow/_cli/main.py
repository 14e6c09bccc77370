"""The `ecborrow` command."""

import argparse
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from ecborrow._cli import feasibility, fit
from ecborrow._cli.console import show, tell
from ecborrow._cli.demo import INTRODUCTION, demo_result
from ecborrow._version import __version__
from ecborrow.errors import BorrowingWarning, EcborrowError

_MISTAKE = 2
# What a shell reports for a program that the signal ended.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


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


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _Once)  # for an argument that names no action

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
    fitting = commands.add_parser(
        "fit",
        help="run a plan on your data files",
        description=fit.DESCRIPTION,
        epilog=fit.EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    fitting.set_defaults(run=fit.run)
    fit.add_arguments(fitting)
    blind = commands.add_parser(
        "feasibility",
        help="judge the external patients before the trial is unblinded",
        description=feasibility.DESCRIPTION,
        allow_abbrev=False,
    )
    blind.set_defaults(run=feasibility.run)
    feasibility.add_arguments(blind)
    for each in (parser, fitting):
        each.add_argument(
            "--version", action="version", version=f"ecborrow {__version__}"
        )
    return parser
