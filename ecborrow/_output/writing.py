"""Write a file whole, or not at all."""

import mimetypes
import os
import re
import shutil
import tomllib
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from uuid import uuid4

from ecborrow._data.options.plan_file import LARGEST_PLAN, plan_encoding
from ecborrow._output.document.blocks import Document
from ecborrow._output.document.numbers import COLUMNS
from ecborrow.errors import EcborrowError

# With Python's own table, the formats whose programs would misread HTML.
_OTHER_FORMATS = {
    *(".docm", ".xlsx", ".xlsm", ".pptx", ".odt", ".ods", ".odp", ".rtf"),
    *(".pages", ".epub", ".md", ".markdown", ".rmd", ".qmd", ".rst", ".ipynb"),
    *(".toml", ".yaml", ".yml", ".gz", ".webp", ".parquet", ".rds", ".rdata"),
    *(".xpt", ".sas7bdat", ".sav", ".dta", ".pkl", ".mht", ".typ"),
}


def write_report(path: str | os.PathLike[str], document: Document) -> None:
    """For Word if the name ends in .docx, and otherwise as HTML."""
    require_report_target(path)
    if _is_word(path):
        from ecborrow._output.document.word import as_word

        write_whole(path, as_word(document))
    else:
        from ecborrow._output.document.html import as_html

        write_whole(path, as_html(document))


def _is_word(path: str | os.PathLike[str]) -> bool:
    return _target(path).suffix.lower() == ".docx"


def write_whole(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write beside the target and rename, so a failure leaves an old file intact."""
    target = _target(path)
    draft = target.with_name(f".{uuid4().hex}.tmp")
    if isinstance(content, str):
        content = content.encode(errors="replace")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise EcborrowError(
            f"Cannot write '{path}': {error.strerror}. Check that its folder exists, "
            "is writable and has room."
        ) from None
    finally:
        with suppress(OSError):  # it was renamed, or never made
            draft.unlink()


def require_report_target(path: str | os.PathLike[str]) -> None:
    """A report named `registry.csv` by a slip must not cost the registry."""
    target = _target(path)
    if _is_word(path):
        if find_spec("docx") is None:
            raise EcborrowError(
                f"Cannot write '{path}': a Word report needs python-docx. Install it "
                "with: pip install python-docx"
            )
        return
    if os.path.exists(target) and not _may_be_report(target):
        raise EcborrowError(
            f"Cannot write '{path}': it would replace a file that is not HTML. Give "
            "another name."
        )
    suffix = target.suffix.lower()
    kind = mimetypes.MimeTypes().types_map[True].get(suffix, "html")
    if suffix in _OTHER_FORMATS or "html" not in kind:
        raise EcborrowError(
            f"Cannot write '{path}': a report would not open as a {suffix} file. End "
            "its name in .html, or in .docx for Word. Either can be printed as a PDF."
        )


def require_csv_target(path: str | os.PathLike[str]) -> None:
    """Data are often CSV too, so only an earlier file of numbers is replaced."""
    target = _target(path)
    if os.path.exists(target) and not _may_be_numbers(target):
        raise EcborrowError(
            f"Cannot write '{path}': it would replace a file that is not a report's "
            "numbers. Give another name."
        )
    if target.suffix.lower() != ".csv":
        raise EcborrowError(f"Cannot write '{path}' as CSV. End its name in .csv.")


def require_plan_target(path: str | os.PathLike[str]) -> None:
    target = _target(path)
    if os.path.exists(target) and not _may_be_plan(target):
        raise EcborrowError(
            f"Cannot write '{path}': it would replace a file that is not a plan. Give "
            "another name."
        )


def resolved(path: str | os.PathLike[str]) -> Path:
    """The file that writing would touch: `absent/../data.csv` is `data.csv`."""
    try:
        return Path(os.path.realpath(os.path.expanduser(os.fsdecode(path))))
    except (OSError, ValueError) as error:
        raise EcborrowError(
            f"Cannot write {os.fspath(path)!r}: {error}. Check the path."
        ) from None


def is_other_than_file(target: Path) -> bool:
    return os.path.exists(target) and not os.path.isfile(target)


def _target(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise EcborrowError(
            f"path must name a file, and not be a {type(path).__name__}."
        )
    target = resolved(path)
    if is_other_than_file(target):
        raise EcborrowError(
            f"Cannot write '{path}': it is not a file. Give a file's name."
        )
    return target


def _may_be_report(target: Path) -> bool:
    if target.suffix.lower() in (".html", ".htm"):
        return True
    try:
        with target.open("rb") as file:
            start = file.read(64).lower()
    except OSError:
        return False
    return not start or start.lstrip().startswith((b"<!doctype html", b"<html"))


def _may_be_numbers(target: Path) -> bool:
    try:
        with target.open(encoding="utf-8-sig", errors="replace") as file:
            header = file.readline(100)
    except OSError:
        return False
    return not header or header.strip().replace('"', "").split(",") == COLUMNS


def _may_be_plan(target: Path) -> bool:
    """A plan with a slip in it counts, but not a script or a page that quotes one."""
    try:
        with target.open("rb") as file:
            content = file.read(LARGEST_PLAN)
        text = content.decode(plan_encoding(content), "replace")
        if target.suffix.lower() != ".toml":
            tomllib.loads(text)
    except (OSError, ValueError, RecursionError):
        return False
    keys = re.findall(r"(?m)^[ \t\"']*(format|outcome|treatment)[ \t\"']*=", text)
    return not text.strip() or len(set(keys)) > 1
