"""Put the external files' rows below the trial's, and say which are which."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._data.options.specification import Specification
from ecborrow._files.reading.sheet import Origin
from ecborrow._files.reconciling.spelling import essence
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError


class SourceFile(NamedTuple):
    frame: pd.DataFrame
    origin: Origin
    label: str | None


def stacked(
    files: Sequence[SourceFile], source: str, spec: Specification
) -> pd.DataFrame:
    """The trial's file comes first. A source column that a file has is checked.

    Its labels are kept, unless it has only one and the file has a label of its own.
    """
    trial = spec.trial_label
    usual = {"1": "0", "0": "1", "external": "other"}.get(essence(trial), "external")
    sources = []
    for at, (frame, origin, label) in enumerate(files):
        is_trial = not at
        stated = frame.get(source, pd.Series(np.nan, frame.index)).astype(object)
        wrong = stated.notna() & ((stated == trial) != is_trial)
        if wrong.any():
            strays = listing(stated[wrong].unique())
            raise DataError(
                f"{origin} is given as the {'trial' if is_trial else 'external'} "
                f"file, but its column '{source}' has {strays} "
                f"in {counted(wrong.sum(), 'row')} (first on "
                f"{origin.at(int(wrong.argmax()))}), and the plan's label of the trial "
                f"is '{trial}'. Check the order of the files and the plan's trial =, "
                "or remove that column."
            )
        given = stated.dropna().unique()
        filler = trial if is_trial else given[0] if len(given) == 1 else usual
        replaced = stated.isna() | (label is not None and len(given) == 1)
        sources.append(np.where(replaced, label or filler, stated))

    above, *others = (file.frame for file in files)
    columns = {}
    for name in above:
        blank = above[name].iloc[:0].reindex
        parts = [below.get(name, blank(below.index)) for below in others]
        columns[name] = pd.concat([above[name], *parts], ignore_index=True)
    columns[source] = pd.Series(np.concatenate(sources), dtype=object)
    return pd.DataFrame(columns)
