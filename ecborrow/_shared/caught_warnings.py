"""Catch one thread's warnings, and leave the process's filters as they were."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

# pandas also swaps the filters as it works, so threads must take turns.
_TURN = threading.RLock()


@dataclass
class _InThread:
    """Stands for a filter's pattern, and matches whatever one thread says."""

    thread: int | None
    pattern: str = ""

    def match(self, _: str = "") -> bool:
        return threading.get_ident() == self.thread


@contextmanager
def caught_warnings() -> Iterator[list[Warning]]:
    """Gather this thread's warnings in place of showing them.

    `warnings.catch_warnings` would also take those of other threads, and for good if
    one of them restored its settings later. These settings do nothing after the block.
    """
    caught: list[Warning] = []
    here = _InThread(threading.get_ident())

    def show(message: Any, *details: Any, **named: Any) -> None:
        if here.match():
            caught.append(message)
        else:
            usual_show(message, *details, **named)

    with _TURN:
        filters: Any = warnings.filters
        usual_filters, usual_show = list(filters), warnings.showwarning
        try:
            warnings.showwarning = show
            filters.insert(0, ("always", here, Warning, None, 0))
            # This matches nothing, but makes Python forget what it has shown once.
            warnings.filterwarnings("always", "(?!)", append=True)
            yield caught
        finally:
            here.thread = None
            filters[:], warnings.showwarning = usual_filters, usual_show
