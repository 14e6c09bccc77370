"""Parquet."""

import re
from typing import Any

import pandas as pd

from ecborrow._files.reading.limits import check_size
from ecborrow._files.reading.sheet import Column, Hints, Origin, Sheet, tidied
from ecborrow._files.reading.stored import stored_column

_ROW_NAMES = re.compile(r"__index_level_\d+__")


def read_parquet(path: str, origin: Origin, hints: Hints) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with open(path, "rb") as file:
        header = pq.ParquetFile(file)
        _check_size(header.metadata, origin)
        fields = list(header.schema_arrow)
        # As dictionaries, a long text that is repeated takes its room only once.
        kinds = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
        texts = [field.name for field in fields if field.type in kinds]
        content = pq.ParquetFile(file, read_dictionary=texts).read(use_threads=False)
    kept = [at for at, f in enumerate(fields) if not _ROW_NAMES.fullmatch(f.name)]
    # Arrow restores a category of text, but would give one of numbers as numbers.
    pandas_columns = (header.schema_arrow.pandas_metadata or {}).get("columns", [])
    factors = {c["name"] for c in pandas_columns if c["pandas_type"] == "categorical"}

    def read(position: int) -> Column:
        field, array = fields[kept[position]], content.column(kept[position])
        try:
            values = pd.Series(array.to_pandas(integer_object_nulls=False))
        except (pa.ArrowException, ValueError, OverflowError) as error:
            raise origin.error(
                f"The column '{field.name}' cannot be converted ({error}). Store it "
                "as numbers or text."
            ) from None
        if field.name in factors:
            values = values.astype("category")
        elif field.name in texts:
            values = values.astype(object)
        return stored_column(values, origin)

    names = tuple(tidied(fields[at].name) for at in kept)
    return Sheet(origin, names, content.num_rows, read)


def _check_size(metadata: Any, origin: Origin) -> None:
    check_size(origin, n_rows=metadata.num_rows, n_columns=metadata.num_columns)
    groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
    parts = [group.column(at) for group in groups for at in range(group.num_columns)]
    # A list's values count too; each takes 8 bytes once it is decoded.
    sizes = (max(part.total_uncompressed_size, 8 * part.num_values) for part in parts)
    check_size(origin, n_bytes=sum(sizes))
