"""The user's frames as they stood, for analyses by a column that no formula uses."""

from typing import Any, NamedTuple, Self

import pandas as pd

from ecborrow._data.frames import Frame

# From pandas 3 on, a shallow copy costs nothing until one of the two is changed.
_COPIES_ARE_LAZY = int(pd.__version__.partition(".")[0]) >= 3


class Originals(NamedTuple):
    data: pd.DataFrame
    validation: pd.DataFrame | None

    @classmethod
    def of(cls, data: Any, validation: Any) -> Self:
        if validation is None:
            return cls(_kept(data, "data"), None)
        return cls(_kept(data, "data"), _kept(validation, "validation data"))


def _kept(data: Any, title: str) -> pd.DataFrame:
    frame = data if isinstance(data, pd.DataFrame) else Frame(data, title).data
    return frame.copy(deep=frame is data and not _COPIES_ARE_LAZY)
