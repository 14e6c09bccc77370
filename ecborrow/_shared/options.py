"""An option is one dataclass field. Its checks, file key and fingerprint follow."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import MISSING, dataclass, field, fields
from enum import Enum
from functools import cache
from typing import Any, Self

from ecborrow._shared.checks import check_choice

# What a value stands for, which settles how plans compare it and files are read.
Holds = Enum("Holds", "SETTING FORMULA CONDITION COLUMNS LABEL")


@dataclass(frozen=True)
class Option:
    """`read(name, value)` refuses a bad value, and may return a tidier one.

    `always_saved` is for the first release's options. A later one is saved only when
    it is not at its default, so that stored fingerprints hold.
    """

    default: Any
    holds: Holds = Holds.SETTING
    choices: Collection[str] = ()
    read: Callable[[str, Any], Any] | None = None
    always_saved: bool = False


def option(default: Any = MISSING, **traits: Any) -> Any:
    return field(default=default, metadata={"option": Option(default, **traits)})


class Options:
    """The base of a frozen dataclass whose fields are made by `option`."""

    @classmethod
    @cache
    def declared(cls) -> dict[str, Option]:
        declared = fields(cls)  # type: ignore[arg-type]
        return {f.name: f.metadata["option"] for f in declared if f.metadata}

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any], **others: Any) -> Self:
        """Take this class's options from the `locals()` of a public call."""
        return cls(**{name: arguments[name] for name in cls.declared()}, **others)

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            if (value := getattr(self, name)) is declared.default:
                continue
            if declared.choices:
                check_choice(name, value, declared.choices)
            if declared.read and (tidy := declared.read(name, value)) is not None:
                object.__setattr__(self, name, tidy)

    def arguments(self, holds: Holds | None = None) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._names(holds)}

    @classmethod
    @cache
    def _names(cls, holds: Holds | None) -> list[str]:
        return [n for n, one in cls.declared().items() if holds in (None, one.holds)]
