"""From bytes to lines: gzip, size and encoding."""

import codecs
import gzip
import io
import re
from collections.abc import Iterator
from typing import IO, cast

from ecborrow._files.reading.limits import check_size
from ecborrow._files.reading.sheet import Origin

WINDOWS = "cp1252"
_BLOCK = 2**24
_MARKED = {
    rb"\xff\xfe\x00\x00|\x00\x00\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"\xef\xbb\xbf": "utf-8-sig",
    rb"([^\x00]\x00){2}": "utf-16-le",
    rb"(\x00[^\x00]){2}": "utf-16-be",
}
_UTF8_ACCENT = re.compile(rb"[\xc2\xc3][\x80-\xbf]")


def open_bytes(path: str) -> IO[bytes]:
    with open(path, "rb") as file:
        is_gzip = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if is_gzip else open(path, "rb")


def open_text(path: str, encoding: str) -> IO[str]:
    """Every kind of line end arrives as a newline."""
    return io.TextIOWrapper(open_bytes(path), encoding)


def count_lines(path: str, origin: Origin) -> int:
    """Check the size without keeping anything; gzip's own record of it can wrap."""
    n_bytes = n_lines = 0
    for block in _blocks(path):
        ends = block.count(b"\n") or block.count(b"\r")
        if not ends and len(block) == _BLOCK:
            raise origin.error(
                f"It has a line of over {_BLOCK // 2**20} MiB, so it is not a table. "
                "Check that it is the data file."
            )
        n_bytes, n_lines = n_bytes + len(block), n_lines + ends
        check_size(origin, n_bytes=n_bytes, n_rows=n_lines - 1)
    return n_lines


def find_encoding(path: str, origin: Origin, given: str | None) -> str:
    """`given` is for text that is not Unicode, so one option suits several files."""
    with open_bytes(path) as file:
        start = file.read(4)
    marked = [name for mark, name in _MARKED.items() if re.match(mark, start)]
    candidates = marked[:1] or ["utf-8", given or WINDOWS]
    for encoding in candidates:
        if (line := _undecodable_line(path, encoding)) is None:
            break
        # Read as Windows-1252, a file of both would split each accented level in two.
        may_mix = encoding == "utf-8" and given is None
        if encoding == candidates[-1] or (
            may_mix and any(map(_UTF8_ACCENT.search, _blocks(path)))
        ):
            raise origin.error(
                f"Line {line} is not {encoding} text. If the file is a whole table, "
                "save it as UTF-8, or name its encoding with --encoding (in Python, "
                "encoding=)."
            )
    return encoding


def _blocks(path: str) -> Iterator[bytes]:
    with open_bytes(path) as file:
        while block := file.read(_BLOCK):
            yield block


def _undecodable_line(path: str, encoding: str) -> int | None:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    try:
        for block in _blocks(path):
            line += decoder.decode(block).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + error.object[: error.start].count(b"\n")
    return None
