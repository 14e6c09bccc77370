"""ADaM's derived rows, which any `DTYPE` that is not blank marks."""

from functools import lru_cache

import numpy as np

from ecborrow._core.arrays import Mask
from ecborrow._data.columns.frame import Frame
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted, listing


@lru_cache(maxsize=64)
def derivation_columns(names: tuple[str, ...]) -> list[str]:
    return [name for name in names if name.upper() == "DTYPE"]


def is_derived(frame: Frame) -> Mask:
    if len(names := derivation_columns(frame.names)) != 1:
        return np.zeros(len(frame), dtype=bool)
    return frame.encoded(names[0])[0] >= 0


def check_derived_rows(frame: Frame) -> list[Caution]:
    if not (count := np.count_nonzero(is_derived(frame))):
        return []
    (name,) = derivation_columns(frame.names)
    kinds, condition = frame.encoded(name)[1], f"is.na({name})"
    if len(kinds) == 1 and kinds[0].isalpha():
        condition = f'{name} != "{kinds[0]}"'
    text = (
        f"In {counted(count, 'row')} of the {frame.title}, '{name}' says that the "
        f"value was carried forward or otherwise derived ({listing(kinds)}). They "
        "count as observed, which can bias the effect and understate its standard "
        f"error. To leave them out, add {condition} to subset=."
    )
    return [Caution("derived_rows", text, frame.title)]
