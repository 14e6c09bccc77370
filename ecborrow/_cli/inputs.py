"""The data files that a command names: their arguments, and opening them."""

import argparse
from collections.abc import Sequence
from itertools import combinations

from ecborrow._cli.externals import check_labels, external_files
from ecborrow._cli.outputs import same_file
from ecborrow._data.options.specification import Specification
from ecborrow._files.reading.formats import open_sheet
from ecborrow._files.reading.sheet import Hints, Sheet
from ecborrow.errors import EcborrowError

_BESIDE_DATA = {
    "merge": "one row a patient, to join to DATA by the plan's id",
    "validation": "rows of both sources, on which to fit the shifts",
}


class Inputs:
    """`paths` are by role, and `labels` name the sources of the external files."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.externals = external_files(options.external, options.external_sheet)
        self.labels = {role: f.label for role, f in self.externals.items() if f.label}
        self._given = {
            "data": (options.data, options.data_sheet),
            "merge": (options.merge, options.merge_sheet),
            **{role: (file.path, file.sheet) for role, file in self.externals.items()},
            "validation": (options.validation, options.validation_sheet),
        }
        self.paths = {}
        for role, (path, sheet) in self._given.items():
            if path is not None:
                self.paths[role] = path
            elif sheet is not None:
                raise EcborrowError(f"--{role}-sheet needs --{role} FILE. Add that.")

    def open(self, spec: Specification, wanted: Sequence[str]) -> dict[str, Sheet]:
        """The `wanted` columns tell a workbook's sheet of data from its others."""
        check_labels(self.externals, spec.trial_label)
        if "merge" in self.paths and spec.id is None:
            raise EcborrowError(
                "--merge joins the files by the patient column. Name it in the plan, "
                'as in id = "USUBJID".'
            )
        options, tables = self.options, {}
        for role, path in self.paths.items():
            columns = (str(spec.id),) if role == "merge" else tuple(wanted)
            sheet = self._given[role][1]
            hints = Hints(sheet, options.decimal, options.encoding, columns)
            tables[role] = open_sheet(path, hints)
        _refuse_repeats(tables)
        return tables


def _refuse_repeats(tables: dict[str, Sheet]) -> None:
    for (role, first), (other, second) in combinations(tables.items(), 2):
        one, two = first.origin, second.origin
        if same_file(one.file, two.file) and one.sheet == two.sheet:
            raise EcborrowError(
                f"{two} is both the {role} and the {other} file, so its patients "
                f"would count twice. Give --{other.split()[0]} a file of its own."
            )


def add_input_arguments(command: argparse.ArgumentParser, *beside_data: str) -> None:
    """`beside_data` are the roles of the other files that this command takes."""
    command.set_defaults(validation=None, validation_sheet=None)
    command.add_argument("plan", metavar="PLAN.toml", help="the analysis plan")
    command.add_argument(
        "data", metavar="DATA", help="all the rows; with --external, the trial's"
    )
    command.add_argument(
        "--external",
        metavar="[NAME=]FILE",
        help="the external controls; makes the source column. Repeat it for several "
        "sources, each labelled by its NAME, or else by its file's stem",
        action="append",
        default=[],
    )
    unclear = command.add_argument_group("for files that could be read in several ways")
    unclear.add_argument(
        "--sheet", dest="data_sheet", metavar="NAME", help="the sheet of DATA"
    )
    for role in beside_data:
        text = f"the sheet of the --{role} file"
        command.add_argument(f"--{role}", metavar="FILE", help=_BESIDE_DATA[role])
        unclear.add_argument(f"--{role}-sheet", metavar="NAME", help=text)
    unclear.add_argument(
        "--external-sheet",
        metavar="NAME",
        help="the sheet of every external file; or repeat it, once for each",
        action="append",
        default=[],
    )
    for option, metavar, text in (
        ("--decimal", "MARK", "the decimal mark, '.' or ',', in the like of 1,234"),
        ("--encoding", "NAME", "of text that is not Unicode (default: cp1252)"),
    ):
        unclear.add_argument(option, metavar=metavar, help=text)
