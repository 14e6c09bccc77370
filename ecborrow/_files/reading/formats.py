"""Tell a file's format by its first bytes, as extensions are often wrong."""

import importlib
import os
import re
import stat
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ecborrow._files.reading.delimited import read_delimited
from ecborrow._files.reading.limits import check_size
from ecborrow._files.reading.parquet import read_parquet
from ecborrow._files.reading.sheet import Hints, Origin, Sheet
from ecborrow._files.reading.statistical import read_statistical
from ecborrow._files.reading.text import open_bytes
from ecborrow._files.reading.workbook import is_intact, read_workbook
from ecborrow._shared.caught_warnings import caught_warnings
from ecborrow.errors import EcborrowError


class _Format(NamedTuple):
    title: str
    start: bytes
    package: str | None
    read: Callable[[str, Origin, Hints], Sheet]


def _readstat(title: str, start: bytes, kind: str) -> _Format:
    return _Format(title, start, "pyreadstat", partial(read_statistical, kind))


_TEXT = _Format("text", b"", None, read_delimited)
_FORMATS = (
    _Format("xlsx", rb"PK\x03\x04", "openpyxl", read_workbook),
    _Format("Parquet", rb"PAR1[\x00-\x08\x15-\x1f]", "pyarrow", read_parquet),
    _readstat("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "dta"),
    _readstat("SPSS", rb"\$FL[23]", "sav"),
    _readstat("SAS transport", rb"HEADER RECORD\*{7}LIB", "xport"),
    _readstat("SAS", rb"\x00{12}\xc2\xea\x81\x60", "sas7bdat"),
    _TEXT,
)
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an old xls workbook, or one with a password",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file",
    rb"\x00{12}\xc2\xea\x81\x63": "a SAS catalog, which holds no data",
    rb"\xc8\xc5\xc1\xc4\xc5\xd9\x40": "a SAS transport file that was turned to EBCDIC",
    rb"(?s).{456,470}SPSSPORT": "an SPSS portable file",
    rb"\x1c\x00{7}ENCRYPTED": "an SPSS file with a password",
    rb"\x5b\xc6\xd3[\xf2\xf3]": "an SPSS file in EBCDIC",
    rb"[\x66\x67][\x00-\x02]\x01": "a file of Stata 3 or earlier",
    rb"PARE[^\t\n\r -~]": "an encrypted Parquet file",
    rb"SQLite format 3\x00": "an SQLite database",
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": "an Access database",
    rb"\x89HDF\r\n|MATLAB \d\.\d MAT-file": "an HDF5 or MATLAB file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    rb"RD[AXB][23]\n|X\n\x00\x00": "an R data file",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!": "a compressed archive",
    rb"ARROW1": "a Feather file",
    rb"%PDF-": "a PDF document",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "an HTML or XML document",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "a JSON document",
}


def open_sheet(path: str | os.PathLike[str], hints: Hints) -> Sheet:
    if not isinstance(path, str | os.PathLike):
        raise EcborrowError(
            f"path must name a file, and not be a {type(path).__name__}."
        )
    origin, path = Origin(os.fsdecode(path)), os.fsdecode(os.path.expanduser(path))
    _check_file(path, origin)
    kind = _TEXT
    try:
        kind = _recognise(path, origin)
        _require_package(kind, origin)
        if hints.sheet is not None and kind.read is not read_workbook:
            raise origin.error("It is not a workbook, so leave out the sheet's name.")
        with caught_warnings():  # about styles and the like, never values
            return kind.read(path, origin, hints)
    except (EcborrowError, MemoryError):
        raise
    except Exception as error:  # a damaged file makes these libraries raise anything
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        if _is_undamaged(error, kind, path):
            raise origin.error(
                f"This {kind.title} file uses something that {kind.package} cannot "
                f"read ({detail}). Save it again in an older version of the format, or "
                "as CSV."
            ) from error
        raise origin.error(
            f"This {kind.title} file is damaged or cut short ({detail}). Copy or "
            "export it again."
        ) from error


def _is_undamaged(error: Exception, kind: _Format, path: str) -> bool:
    """Whether its checksums hold, or the library reports an unsupported feature."""
    if kind.read is read_workbook:
        return is_intact(path)
    return kind is not _TEXT and (
        isinstance(error, NotImplementedError)
        or bool(re.search("unsupported|not supported", str(error), re.IGNORECASE))
    )


def _check_file(path: str, origin: Origin) -> None:
    try:
        status = os.stat(path)
        if is_file := stat.S_ISREG(status.st_mode):
            open(path, "rb").close()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise origin.error(f"{reason}. Check the path.") from None
    if not is_file:
        raise origin.error("It is a folder, a pipe or a device. Give a file's name.")
    check_size(origin, n_bytes=status.st_size)


def _recognise(path: str, origin: Origin) -> _Format:
    with open_bytes(path) as file:
        start = file.read(512)
    for pattern, what in _UNSUPPORTED.items():
        if re.match(pattern, start):
            raise origin.error(
                f"It is {what}. Save the table as CSV, TSV, xlsx, xpt, sas7bdat, "
                "Stata, SPSS or Parquet."
            )
    kind = next(kind for kind in _FORMATS if re.match(kind.start, start))
    with open(path, "rb") as file:
        if kind is not _TEXT and file.read(len(start)) != start:
            raise origin.error(f"It is a gzipped {kind.title} file. Unzip it first.")
    return kind


def _require_package(kind: _Format, origin: Origin) -> None:
    if kind.package is None:
        return
    try:
        importlib.import_module(kind.package)
    except ImportError:
        raise origin.error(
            f"{kind.title} files need {kind.package}. Install it with: pip install "
            f"{kind.package}"
        ) from None
