"""The installed version, which setup.cfg states."""

from importlib.metadata import PackageNotFoundError, version

try:
    __version__ = version("ecborrow")
except PackageNotFoundError:  # run from a checkout that was never installed
    __version__ = "unknown"
