"""The version, in a module that the build can read without importing the package."""

from functools import cache
from importlib import import_module
from pathlib import Path

__version__ = "0.1.0"


@cache
def source_digest(*packages: str) -> str:
    """Differs whenever the code of these packages of tanklab does, which the version need not."""
    from tanklab.analysis.cache import code_digest

    return code_digest(*(Path(str(import_module(f"tanklab.{name}").__file__)).parent for name in packages))
