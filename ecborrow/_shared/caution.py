"""A warning as a record, so that nothing has to parse its English."""

from collections.abc import Hashable
from typing import NamedTuple


class Caution(NamedTuple):
    """`code` names the cause, and `subject` what it concerns, such as an arm."""

    code: str
    text: str
    subject: Hashable = None

    def __str__(self) -> str:
        return self.text
