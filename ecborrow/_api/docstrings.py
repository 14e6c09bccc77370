"""Describe a call's arguments from the docstrings that already do."""

import re
from collections.abc import Callable
from inspect import getdoc, signature
from typing import Any, TypeVar

T = TypeVar("T", bound=type)

_HEADING = "Parameters\n----------\n"


def with_arguments_of(*documented: Any) -> Callable[[T], T]:
    """Put the entries for the class's arguments before its docstring's examples."""

    def described(cls: T) -> T:
        names = set(signature(cls).parameters)
        entries = [
            entry
            for one in documented
            for entry in _entries(getdoc(one) or "")
            if names.issuperset(entry.partition(" : ")[0].split(", "))
        ]
        opening, heading, examples = (getdoc(cls) or "").partition("Examples\n")
        listed = "\n".join(entries)
        cls.__doc__ = f"{opening}{_HEADING}{listed}\n\n{heading}{examples}"
        return cls

    return described


def _entries(docstring: str) -> list[str]:
    """An entry starts at the margin, and the section ends at the next heading."""
    section = re.split(r"\n\n\w[\w ]*\n-{3,}\n", docstring.partition(_HEADING)[2])[0]
    return re.split(r"\n(?=\S)", section)
