"""The `Intercurrent` that declares what a flag on the left side does."""

import json
from contextlib import suppress

import numpy as np

from ecborrow._data.columns.frame import Frame
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.outcomes import values_in, where_observed
from ecborrow._formula.expression import Expression
from ecborrow._formula.terms import split_call
from ecborrow._formula.tokens import spelled
from ecborrow._shared.labels import label
from ecborrow.errors import EcborrowError


def composite_cure(
    flag: str, part: Expression, rows: Frame, spec: Specification
) -> str:
    when, value = _as_written(part) or _as_measured(flag, part, rows, spec)
    event = f"ecb.Intercurrent({flag!r}, 'composite', when={when!r}, value={value})"
    blank = ", with the one outcome that it stands for as value" * (value == "...")
    return (
        f"Declare the event instead{blank}: intercurrent=[{event}]. Those without it "
        "are then imputed from each other."
    )


def _as_written(part: Expression) -> tuple[str, str] | None:
    """From `ifelse(died == 1, 0, y)`, whose test does not read the measurement."""
    function, arguments = split_call(part.text)
    if function == "ifelse" and len(arguments) == 3 and part.tested_columns:
        with suppress(ValueError):
            return arguments[0], label(float(arguments[1]))
    return None


def _as_measured(
    flag: str, part: Expression, rows: Frame, spec: Specification
) -> tuple[str, str]:
    """The flag's level at which every measurement gives the same outcome."""
    codes, levels = rows.encoded(flag)
    measured = np.flatnonzero(np.all([rows[c].notna() for c in part.columns], axis=0))
    if len(levels) != 2 or not len(measured):
        return spelled(flag), "..."
    for code, level in enumerate(levels):
        at_level = np.full(len(measured), (codes == code).argmax())
        probe = rows.take(measured).replacing({flag: rows[flag].array.take(at_level)})
        with suppress(EcborrowError):
            outcomes = np.unique(where_observed(part, values_in(probe, part, spec)))
            if len(outcomes) == 1:
                is_text = rows[flag].dtype.kind not in "biuf"
                written = json.dumps(level, ensure_ascii=False) if is_text else level
                return f"{spelled(flag)} == {written}", label(outcomes[0])
    return spelled(flag), "..."
