"""ADaM rows that were filled in from another visit, and so are no observations."""

import re
from functools import lru_cache

import numpy as np

from ecborrow._data.frames import Frame
from ecborrow._formula.factors import encode
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted, listing

# The last, worst or baseline observation, carried forward.
_CARRIED = re.compile(r"[LWB]OCF", re.IGNORECASE)


@lru_cache(maxsize=64)
def derivation_columns(names: tuple[str, ...]) -> list[str]:
    return [name for name in names if name.upper() == "DTYPE"]


def carried_forward(frame: Frame) -> list[Caution]:
    if len(names := derivation_columns(frame.names)) != 1:
        return []
    codes, labels = encode(frame[names[0]])
    if not (found := [at for at, text in enumerate(labels) if _CARRIED.search(text)]):
        return []
    kinds = [labels[at] for at in found]
    condition = " & ".join(f'{names[0]} != "{kind}"' for kind in kinds)
    text = (
        f"In {counted(np.isin(codes, found).sum(), 'row')} of the {frame.title}, "
        f"'{names[0]}' says that the value was carried forward ({listing(kinds)}). "
        "They count as observed, which can bias the effect and understate its "
        f"standard error. To leave them out, add {condition} to subset=."
    )
    return [Caution("carried_forward", text, frame.title)]
