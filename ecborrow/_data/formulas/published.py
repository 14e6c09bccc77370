"""The trial's columns whose means the published studies give."""

from collections.abc import Collection
from dataclasses import replace

from ecborrow._data.options.published import (
    Published,
    covariate_names,
    meant_column,
    table_cautions,
)
from ecborrow._formula.terms import RightSide, parse_right_side
from ecborrow._formula.tokens import spelled
from ecborrow._shared.phrases import closest
from ecborrow.errors import DataError


def published_terms(
    published: Published, columns: tuple[str, ...], reserved: Collection[str | None]
) -> RightSide:
    """The studies' covariates, so that the trial's are read like any others."""
    names = covariate_names(published)
    for name in names:
        if name not in columns:
            free = (column for column in columns if column not in reserved)
            meant = closest(name, free, 0.6) or meant_column(name)
            raise DataError(
                f"The published studies have a column '{name}', and the data do not. "
                "Any column but study, n, events, mean, sd and std_err is the mean of "
                "the trial's column of that name. "
                + (f"Did you mean '{meant}'?" if meant else "Rename it or remove it.")
            )
        if name in reserved:
            raise DataError(
                f"The published studies have a column '{name}', which in the trial is "
                "not a baseline covariate. Remove it; a study's outcome goes in 'mean' "
                "or 'events'."
            )
    side = parse_right_side(" + ".join(map(spelled, names)) or "1", columns, [])
    return replace(side, cautions=tuple(table_cautions(published)))
