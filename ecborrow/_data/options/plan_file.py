"""A plan as plain data: its TOML file and its fingerprint."""

import hashlib
import json
import os
import tomllib
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

import numpy as np

from ecborrow._core.learners import NAMED_LEARNERS
from ecborrow._core.options import FitOptions
from ecborrow._data.formulas.resolved import written_expressions
from ecborrow._data.options.intercurrent import Intercurrent
from ecborrow._data.options.known import Known, stated
from ecborrow._data.options.looks import Looks
from ecborrow._data.options.published import Published
from ecborrow._data.options.specification import SHIFTS, Specification
from ecborrow._formula.conditions import parse_condition
from ecborrow._formula.functions import LISTED
from ecborrow._formula.tokens import tokenize
from ecborrow._shared.checks import is_huge, is_number, refuse_unknown
from ecborrow._shared.labels import label
from ecborrow._shared.options import Holds
from ecborrow._shared.phrases import listing
from ecborrow.errors import EcborrowError, FormulaError

FORMAT = 1
LARGEST_PLAN = 2**20

_DECLARED = Specification.declared() | FitOptions.declared()


def as_document(spec: Specification, options: FitOptions) -> dict[str, Any]:
    """The options that a file records; a function appears by its name."""
    document: dict[str, Any] = {"format": FORMAT}
    for key, value in (spec.arguments() | options.arguments()).items():
        if _DECLARED[key].always_saved or value != _DECLARED[key].default:
            document[key] = _plain(value)
    return document


def _plain(value: Any) -> Any:
    if isinstance(value, Known):
        kind, given = stated(value)
        name = {"function": getattr(given, "__name__", "function")}
        return {kind: name if callable(given) else _plain(given)}
    if isinstance(value, tuple):
        return list(map(_plain, value))
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if is_dataclass(value):
        held = ((field, getattr(value, field.name)) for field in fields(value))
        return {field.name: _plain(v) for field, v in held if v != field.default}
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool | int | float):
        return value
    return float(value) if is_number(value) else label(value)


def fingerprint(spec: Specification, options: FitOptions) -> str | None:
    """SHA-256 of the options, blind to spacing and to 1 against 1.0."""
    if spec.functions or spec.known_functions or spec.has_own_learner:
        return None
    document = as_document(spec, options)
    for key in document.keys() & _DECLARED.keys():
        document[key] = _canonical(document[key], _DECLARED[key].holds)
    canonical = json.dumps(document, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def differences(one: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    """The options in which two documents differ, as their fingerprints would see it."""

    def canonical(document: Mapping[str, Any], key: str) -> Any:
        holds = _DECLARED[key].holds if key in _DECLARED else Holds.SETTING
        return _canonical(document[key], holds) if key in document else None

    keys = dict.fromkeys((*one, *other))
    return [key for key in keys if canonical(one, key) != canonical(other, key)]


def _canonical(value: Any, holds: Holds = Holds.SETTING) -> Any:
    if holds is Holds.LABEL:
        return label(value)
    if isinstance(value, dict):
        return {
            key: _canonical(item, Holds.CONDITION if key == "when" else Holds.SETTING)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return list(map(_canonical, value))
    if holds in (Holds.FORMULA, Holds.CONDITION) and isinstance(value, str):
        return [token.text for token in tokenize(value)]
    # JSON holds an infinite number as text.
    return float(value) if is_number(value) or value == "-inf" else value


def require_plain(spec: Specification) -> None:
    """What a file may hold: nothing that could run its author's code."""
    if spec.has_own_learner:
        raise EcborrowError(
            f"A plan file cannot hold a learner of your own. Use one of "
            f"{listing(NAMED_LEARNERS)}."
        )
    if names := spec.known_functions:
        raise EcborrowError(
            f"The known {names[0]} is a function, which a plan file cannot hold. Put "
            "its values in a column, and give the column's name."
        )
    conditions = map(parse_condition, spec.conditions.values())
    for expression in (*written_expressions(spec), *conditions):
        if not expression.is_plain:
            unlisted = [name for name in expression.calls if name not in LISTED]
            what = (
                f"calls {listing(unlisted)}" if unlisted else "uses other Python syntax"
            )
            raise FormulaError(
                "A plan file's formulas may use only column names, numbers, quoted "
                f"labels, operators and the listed functions, but '{expression.text}' "
                f"{what}. Compute that term as a column instead."
            )


def to_toml(spec: Specification, options: FitOptions) -> str:
    import tomli_w

    return tomli_w.dumps(as_document(spec, options))


def read_arguments(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The arguments of `Plan` in a file. Nothing unknown is passed over."""
    document = _read_toml(path)
    for key, value in document.items():
        if _has_huge_number(value):
            raise EcborrowError(
                f"Its {key!r} has a number too large to compute with. Correct it, or "
                "put quotes around it if it is a label."
            )
    version = document.pop("format", None)
    if type(version) is int and version > FORMAT:
        raise EcborrowError(
            f"It has format = {version}, but this ecborrow reads formats up to "
            f"{FORMAT}. Upgrade ecborrow."
        )
    if type(version) is not int or version != FORMAT:
        raise EcborrowError(f"Its first line must be 'format = {FORMAT}'.")
    refuse_unknown(document, _DECLARED)
    for key in ("outcome", "treatment"):
        if key not in document:
            raise EcborrowError(f'It lacks the key {key!r}. Add {key} = "...".')
    for name in SHIFTS:
        if isinstance(table := document.get(name), Mapping):
            refuse_unknown(table, ("probability", "ratio"))
            document[name] = Known(**table)
    for key, kind in (("looks", Looks), ("published", Published)):
        if key in document:
            document[key] = _record(kind, key, document[key])
    if isinstance(events := document.get("intercurrent"), Mapping):
        events = [events]
    if isinstance(events, list):
        document["intercurrent"] = [
            _record(Intercurrent, "intercurrent", table) for table in events
        ]
    return document


def _record(kind: Any, key: str, table: Any) -> Any:
    """A small public object, from its table in the file."""
    names = [field.name for field in fields(kind)]
    needed = [field.name for field in fields(kind) if field.default is MISSING]
    if not isinstance(table, Mapping) or not table.keys() >= set(needed):
        raise EcborrowError(f"Its {key!r} must be a table that has {listing(needed)}.")
    refuse_unknown(table, names)
    return kind(**table)


def _has_huge_number(value: Any) -> bool:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return any(map(_has_huge_number, items))
    return is_huge(value)


def plan_encoding(content: bytes) -> str:
    return "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"


def _read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            content = file.read(LARGEST_PLAN + 1)
    except (OSError, TypeError, ValueError) as error:
        raise EcborrowError(
            f"{getattr(error, 'strerror', error)}. Check the path."
        ) from None
    if len(content) > LARGEST_PLAN:
        raise EcborrowError("It is over 1 MiB. Check that it is not the data file.")
    try:
        return tomllib.loads(content.decode(plan_encoding(content)))
    except UnicodeDecodeError:
        raise EcborrowError("It is not UTF-8 text. Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise EcborrowError(
            f'It is not valid TOML: {error}. Write each line as key = "value".'
        ) from None
