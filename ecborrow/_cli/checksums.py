"""The SHA-256 of an input, by which a report's reader can tell that they have it."""

import hashlib
import os

from ecborrow.errors import EcborrowError


def checksum(path: str) -> str:
    """Blank for a pipe, which has been read already."""
    if not os.path.isfile(name := os.path.expanduser(path)):
        return ""
    try:
        with open(name, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise EcborrowError(
            f"Cannot read '{path}': {error.strerror}. Check its permissions."
        ) from None
