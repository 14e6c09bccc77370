"""Write a file whole, or not at all."""

import os
import shutil
from pathlib import Path
from uuid import uuid4

from ecborrow.errors import EcborrowError


def write_whole(path: str | os.PathLike[str], text: str) -> None:
    """Write beside the target and rename, so a failure leaves an old file intact."""
    if not isinstance(path, str | os.PathLike):
        raise EcborrowError(
            f"path must name a file, and not be a {type(path).__name__}."
        )
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.exists() and not target.is_file():
        raise EcborrowError(
            f"Cannot write '{path}': it is not a file. Give a file's name."
        )
    draft = target.with_name(f".{uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8", errors="replace", newline="\n") as file:
            file.write(text)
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
        if draft.exists():
            draft.unlink()
