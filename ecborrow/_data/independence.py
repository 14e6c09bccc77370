"""Whether a validation sample repeats the primary data's patients."""

import pandas as pd

from ecborrow._core.places import Places
from ecborrow._data.arms import untreated_groups
from ecborrow._data.copies import row_keys
from ecborrow._formula.values import Columns
from ecborrow._shared.caution import Caution

_FEWEST_REPEATS = 10


def repeated_rows(stacked: Columns, places: Places, n_primary: int) -> list[Caution]:
    """Real data repeat some rows by chance, so only a gross overlap is reported."""
    key = row_keys(stacked.columns.values(), len(places))
    cautions = []
    for title, group in untreated_groups(places).items():
        own, other = (
            pd.Index(key[rows][group[rows]])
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
            text = (
                f"{repeats:,} {title} of the validation data repeat rows of the data. "
                "The standard errors treat the two as independent, and are wrong if "
                "they share patients: keep each patient in only one of them."
            )
            cautions.append(Caution("validation_repeats", text, title))
    return cautions
