"""Read data files."""

import os

import pandas as pd


def read_data(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a CSV file."""
    return pd.read_csv(path)
