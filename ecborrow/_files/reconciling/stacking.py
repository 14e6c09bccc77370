"""Put the external file's rows below the trial's, and say which are which."""

import numpy as np
import pandas as pd

from ecborrow._data.specification import Specification
from ecborrow._files.reading.sheet import Origin
from ecborrow._files.reconciling.spelling import essence
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError


def stacked(
    frames: tuple[pd.DataFrame, pd.DataFrame],
    origins: tuple[Origin, Origin],
    source: str,
    spec: Specification,
) -> pd.DataFrame:
    """A source column that a file already has is checked, and its labels are kept."""
    trial = spec.trial_label
    usual = {"1": "0", "0": "1", "external": "other"}.get(essence(trial), "external")
    sources = []
    for frame, origin, is_trial in zip(frames, origins, (True, False), strict=True):
        stated = frame.get(source, pd.Series(np.nan, frame.index)).astype(object)
        wrong = stated.notna() & ((stated == trial) != is_trial)
        if wrong.any():
            found = listing(stated[wrong].unique())
            raise DataError(
                f"{origin} is given as the {'trial' if is_trial else 'external'} "
                f"file, but its column '{source}' has {found} "
                f"in {counted(wrong.sum(), 'row')} (first on "
                f"{origin.at(int(wrong.argmax()))}), and the plan's label of the trial "
                f"is '{trial}'. Check the order of the files and the plan's trial =, "
                "or remove that column."
            )
        own = stated.dropna().unique()
        filler = trial if is_trial else own[0] if len(own) == 1 else usual
        sources.append(np.where(stated.isna(), filler, stated))

    above, below = frames
    columns = {}
    for name in above:
        blank = above[name].iloc[:0].reindex(below.index)
        columns[name] = pd.concat(
            [above[name], below.get(name, blank)], ignore_index=True
        )
    columns[source] = pd.Series(np.concatenate(sources), dtype=object)
    return pd.DataFrame(columns)
