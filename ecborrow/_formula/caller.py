"""Find the functions of the caller's own that a formula names."""

import re
from collections.abc import Iterable
from functools import lru_cache
from types import ModuleType
from typing import Any

from ecborrow._formula.functions import LISTED
from ecborrow._shared.calls import outside_caller

_CALL = re.compile(r"([^\W\d][\w.]*)\s*\(")
# With no arguments this is the analysed value, whatever the caller has of that name.
_OUTCOME = re.compile(r"(?<![\w.])outcome\s*\(\s*\)")


def caller_functions(formulas: Iterable[object]) -> dict[str, Any]:
    """Only functions and modules are taken: data must come from the frame."""
    text = " ".join(formula for formula in formulas if isinstance(formula, str))
    called = _unlisted_calls(text)
    if not called:
        return {}
    frame = outside_caller()[0]
    visible = {**frame.f_globals, **frame.f_locals}
    functions = {}
    for name in called:
        root, dot, _ = name.partition(".")
        value = visible.get(root)
        if isinstance(value, ModuleType) if dot else callable(value):
            functions[root] = value
    return functions


@lru_cache(maxsize=64)
def _unlisted_calls(text: str) -> tuple[str, ...]:
    names = _CALL.findall(_OUTCOME.sub("", text))
    return tuple(name for name in names if name not in LISTED)
