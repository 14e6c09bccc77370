"""Print on whatever console there is."""

import os
import sys
from contextlib import suppress
from typing import TextIO

from ecborrow.errors import EcborrowError

# Labels come from files, and must not be able to move the cursor or recolour it.
_CONTROLS = {
    code: f"\\x{code:02x}"
    for code in (*range(32), *range(127, 160))
    if chr(code) not in "\n\t"
}


def show(text: str) -> None:
    """Print a result. `BrokenPipeError` says that its reader has gone."""
    try:
        _write(text, sys.stdout)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise EcborrowError(
            f"Cannot write the output: {error.strerror}. Check where it is sent."
        ) from None


def tell(text: str) -> None:
    """Print a message on stderr, unless that is closed."""
    with suppress(OSError):
        _write(f"ecborrow: {text}", sys.stderr)


def _write(text: str, stream: TextIO | None) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    encoded = text.translate(_CONTROLS).encode(encoding, "backslashreplace")
    try:
        stream.write(encoded.decode(encoding).rstrip("\n") + "\n")
        stream.flush()
    except OSError:
        # Python flushes again as it exits, and would print that second failure.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise
