"""Whether a validation sample repeats the primary data's patients."""

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints
from ecborrow._core.sample import CONTROL
from ecborrow._data.columns import Table

_FEWEST_REPEATS = 10


def repeated_rows(stacked: Table, all_arms: Ints, n_primary: int) -> list[str]:
    """Real data repeat some rows by chance, so only a gross overlap is reported."""
    key = pd.util.hash_array(all_arms)
    for column in stacked.columns.values():
        values = column.codes if isinstance(column, pd.Categorical) else column
        key = key * np.uint64(1_000_003) + pd.util.hash_array(values)
    # Treated rows are left out, as their outcomes may be blank in one frame only.
    own, other = (
        pd.Index(key[rows][all_arms[rows] <= CONTROL])
        for rows in (slice(n_primary), slice(n_primary, None))
    )
    repeats = int(other.isin(own).sum())
    by_chance = own.duplicated(keep=False).mean() * len(other)
    identical = len(own) == len(other) and own.sort_values().equals(other.sort_values())
    plausible = max(3 * by_chance, min(len(own), len(other)) / 2)
    if not (identical or repeats > plausible + _FEWEST_REPEATS):
        return []
    return [
        f"{repeats:,} control rows of the validation data repeat rows of the data. "
        "The standard errors treat the two as independent, and are wrong if they "
        "share patients: keep each patient in only one of them."
    ]
