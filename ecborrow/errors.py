"""The exceptions and the warning that ecborrow raises."""

__all__ = [
    "BorrowingWarning",
    "DataError",
    "EcborrowError",
    "FitError",
    "FormulaError",
]


class EcborrowError(ValueError):
    """Base of every error that ecborrow raises; itself raised for a bad option."""


class DataError(EcborrowError):
    """The data cannot be analysed as they stand."""


class FormulaError(EcborrowError):
    """A formula cannot be read, or does not make sense for its model."""


class FitError(EcborrowError):
    """The requested estimate does not exist for these data."""


class BorrowingWarning(UserWarning):
    """The analysis ran, but something about it needs the analyst's attention."""
