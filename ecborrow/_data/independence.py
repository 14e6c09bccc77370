"""Whether a validation sample repeats the primary data's patients."""

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints
from ecborrow._core.sample import CONTROL, EXTERNAL
from ecborrow._formula.values import Columns

_FEWEST_REPEATS = 10


def repeated_rows(stacked: Columns, all_arms: Ints, n_primary: int) -> list[str]:
    """Real data repeat some rows by chance, so only a gross overlap is reported."""
    key = pd.util.hash_array(all_arms)
    for column in stacked.columns.values():
        values = column.codes if isinstance(column, pd.Categorical) else column
        key = key * np.uint64(1_000_003) + pd.util.hash_array(values)
    cautions = []
    for code, title in ((CONTROL, "trial controls"), (EXTERNAL, "external rows")):
        own, other = (
            pd.Index(key[rows][all_arms[rows] == code])
            for rows in (slice(n_primary), slice(n_primary, None))
        )
        repeats = int(other.isin(own).sum())
        by_chance = own.duplicated(keep=False).mean() * len(other)
        plausible = max(3 * by_chance, min(len(own), len(other)) / 2) + _FEWEST_REPEATS
        # Samples of a few distinct rows could be identical by chance too.
        identical = own.nunique() > _FEWEST_REPEATS and own.sort_values().equals(
            other.sort_values()
        )
        if identical or repeats > plausible:
            cautions.append(
                f"{repeats:,} {title} of the validation data repeat rows of the data. "
                "The standard errors treat the two as independent, and are wrong if "
                "they share patients: keep each patient in only one of them."
            )
    return cautions
