"""The installed versions. Our own is stated in setup.cfg."""

import platform
from importlib.metadata import PackageNotFoundError, version

_LIBRARIES = ("ecborrow", "numpy", "scipy", "pandas", "formulaic")


def installed_version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:  # run from a checkout that was never installed
        return "unknown"


def versions(learner: object = "glm") -> dict[str, str]:
    """Of the software that the numbers pass through."""
    names = _LIBRARIES if learner == "glm" else (*_LIBRARIES, "scikit-learn")
    libraries = {name: installed_version(name) for name in names}
    return libraries | {"python": platform.python_version()}


__version__ = installed_version("ecborrow")
