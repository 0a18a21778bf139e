"""Run acoustic water-tank experiments and locate the source.

Public: the names in ``__all__`` here and in ``tanklab.analysis``, ``tanklab.instruments`` and
``tanklab.sim``. Every other module may change between releases.
"""

from pathlib import Path as _Path

from tanklab.version import __version__

# In a checkout, analysis/, instruments/, sim/ and gui/ sit beside this folder, not in it.
_checkout = _Path(__file__).resolve().parent.parent
if (_checkout / "pyproject.toml").is_file() and (_checkout / "analysis" / "scene.py").is_file():
    __path__.append(str(_checkout))

__all__ = ["__version__"]
