"""How large a file may be. Each reader checks before it builds anything."""

from ecborrow._files.reading.sheet import Origin

MOST_BYTES = 4 * 2**30
MOST_ROWS = 20_000_000
MOST_COLUMNS = 50_000
MOST_CELLS = 200_000_000


def check_size(
    origin: Origin, *, n_bytes: int = 0, n_rows: int = 0, n_columns: int = 0
) -> None:
    """`n_bytes` is the size without compression."""
    if n_bytes > MOST_BYTES:
        limit = f"{MOST_BYTES / 2**30:g} GiB, uncompressed"
    elif n_rows > MOST_ROWS:
        limit = f"{MOST_ROWS:,} rows"
    elif n_columns > MOST_COLUMNS:
        limit = f"{MOST_COLUMNS:,} columns"
    elif n_rows * n_columns > MOST_CELLS:
        limit = f"{MOST_CELLS:,} cells"
    else:
        return
    raise origin.error(
        f"It is over the limit of {limit}. Export only the rows and columns that "
        "the analysis needs."
    )
