"""The release of this package, and those of the software that computes its results."""

import functools
import sys

__version__ = "1.2.0"

PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
"""Python's major and minor version, which determine its bytecode."""


@functools.cache
def numerical_versions() -> dict[str, str | None]:
    """The versions of Python, NumPy, SciPy and numba, found without importing the libraries."""
    import platform
    from importlib import metadata

    versions: dict[str, str | None] = {"python": platform.python_version()}
    for library in ("numpy", "scipy", "numba"):
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            versions[library] = None
    return versions
