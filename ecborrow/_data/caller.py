"""Find the functions of the caller's own that a formula names."""

import re
import sys
from collections.abc import Iterable
from types import FrameType, ModuleType
from typing import Any

from ecborrow._data.functions import LISTED

_CALL = re.compile(r"([^\W\d][\w.]*)\s*\(")


def outside_caller() -> tuple[FrameType, int]:
    """The nearest frame outside ecborrow, with its stack level from our caller."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("ecborrow."):
        frame, level = frame.f_back, level + 1
    return frame, level


def caller_functions(formulas: Iterable[object]) -> dict[str, Any]:
    """Only functions and modules are taken: data must come from the frame."""
    text = " ".join(formula for formula in formulas if isinstance(formula, str))
    called = [name for name in _CALL.findall(text) if name not in LISTED]
    if not called:
        return {}
    frame = outside_caller()[0]
    visible = {**frame.f_globals, **frame.f_locals}
    found = {}
    for name in called:
        root, dot, _ = name.partition(".")
        value = visible.get(root)
        if isinstance(value, ModuleType) if dot else callable(value):
            found[root] = value
    return found
