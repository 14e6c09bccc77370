"""Read a data file into a frame, or raise an error that says why it cannot be read."""

import os
from collections.abc import Sequence

import pandas as pd

from ecborrow._data.columns.stored_dates import CLOCKS
from ecborrow._files.reading.formats import open_sheet
from ecborrow._files.reading.sheet import Hints
from ecborrow._shared.calls import strict_options
from ecborrow._shared.caught_warnings import caught_warnings
from ecborrow.errors import EcborrowError


@strict_options
def read_data(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, SAS, Stata, SPSS or Parquet file.

    The content decides the format, whatever the file is called. CSV and TSV files
    may be gzipped; the other formats need ``pip install openpyxl pyarrow pyreadstat``.

    A title above the header, empty rows, spaces around names and values, and a
    column of row names are left out. ``NA`` and ``.`` are missing among numbers,
    and levels among text. Labels such as ``007`` stay text. Special and user-defined
    missing values are missing.

    Parameters
    ----------
    path : str or path
        A file of at most 4 GiB uncompressed, 20 million rows and 200 million cells.
    columns : list of str, optional
        Read only these, so that a fault in another column does not matter. Letter
        case is ignored where only one column can be meant.
    sheet : str, optional
        The sheet of a workbook that holds several tables.
    decimal : {".", ","}, optional
        The decimal mark of numbers that could be read either way, such as ``1,234``.
    encoding : str, optional
        The encoding of text that is not Unicode, by any of Python's names for it. The
        default is the one that the file records, or else Windows-1252.
    value_labels : bool
        Whether a Stata or SPSS column that has a label for each of its values
        becomes a category of those labels. Otherwise it holds its codes.

    Returns
    -------
    pandas.DataFrame
        If any of its columns has a SAS, Stata or SPSS variable label,
        ``attrs["labels"]`` is a dict of those labels by column name.

    Raises
    ------
    DataError
        If the file is damaged, too large or ambiguous. The message names the line
        or column, and the cure.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import ecborrow as ecb
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("site;dose\\n007;2,5\\n012;NA\\n")
    ...     ecb.read_data(path).to_dict("list")
    {'site': ['007', '012'], 'dose': [2.5, nan]}
    """
    if columns is not None and (
        isinstance(columns, str) or not all(isinstance(name, str) for name in columns)
    ):
        raise EcborrowError(f"columns must be a list of names, not {columns!r}.")
    if not isinstance(value_labels, bool):
        raise EcborrowError(
            f"value_labels must be True or False, not {value_labels!r}."
        )
    wanted = () if columns is None else tuple(columns)
    hints = Hints(sheet=sheet, decimal=decimal, encoding=encoding, columns=wanted)
    table = open_sheet(path, hints).spelled_as(wanted)
    values, clocks = {}, {}
    with caught_warnings():  # pandas swaps the filters, which threads must not share
        for name in table.names if columns is None else wanted:
            column = table.column(name)
            values[name] = column.values if value_labels else column.codes
            if column.clock and values[name].dtype.kind in "mM":
                clocks[name] = tuple(column.clock)
        frame = pd.DataFrame(values, copy=False)
    if labels := {k: v for k, v in table.labels_by_name.items() if k in values}:
        frame.attrs["labels"] = labels
    if clocks:
        frame.attrs[CLOCKS] = clocks
    return frame
