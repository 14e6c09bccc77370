"""What a report is told by its caller: its title, and where the result came from."""

from typing import NamedTuple

from ecborrow.errors import EcborrowError


class Provenance(NamedTuple):
    """`checksums` has each input's SHA-256, under the word for it in `command`."""

    command: str = ""
    checksums: tuple[tuple[str, str], ...] = ()


def check_title(title: object) -> None:
    if title is not None and not (isinstance(title, str) and title.strip()):
        raise EcborrowError(
            f"The title must be some text, not {title!r}. Leave it out for the default."
        )
