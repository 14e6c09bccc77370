"""The `ecborrow` command."""

import argparse
from collections.abc import Sequence

from ecborrow._app.demo import INTRODUCTION, demo_result
from ecborrow._version import __version__


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="ecborrow", description="Borrow external controls for a randomized trial."
    )
    parser.add_argument(
        "--version", action="version", version=f"ecborrow {__version__}"
    )
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser(
        "demo", help="analyse the LaLonde data, which ship with ecborrow"
    )
    parser.parse_args(arguments)
    print(INTRODUCTION, demo_result().summary(), sep="\n")
    return 0
