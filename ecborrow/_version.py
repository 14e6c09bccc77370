"""The installed version, which setup.cfg states."""

from importlib.metadata import PackageNotFoundError, version


def installed_version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:  # run from a checkout that was never installed
        return "unknown"


__version__ = installed_version("ecborrow")
