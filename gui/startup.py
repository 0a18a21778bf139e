"""What comes before the window: starting the analysis, and finding out whether Qt can open one.

Qt aborts its process when it cannot, so a child tries first.
"""

import os
import re
import subprocess
import sys
from collections.abc import Mapping

from tanklab.errors import TanklabError
from tanklab.gui.workers.process import AnalysisProcess

_TRIAL = "from tanklab.gui.qt import application; app = application()"
_TRIAL_DEADLINE = 60.0
_PACKAGES = (
    "libgl1 libegl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libxext6 libx11-xcb1 libxkbcommon-x11-0 "
    "libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 "
    "libxcb-shape0 libxcb-sync1 libxcb-xfixes0 libxcb-xinerama0"
)
_DISPLAY_CURE = (
    "Start it from a desktop, or log in with `ssh -X`. Without a display, `tanklab gui RUN --screenshot "
    "window.png` still works, as do all other commands."
)


def start_analysis() -> AnalysisProcess:
    """The process for the maps, which gets ready while the window is built."""
    analysis = AnalysisProcess()
    analysis.start_with(
        "tanklab.gui.workers.tasks", "tanklab.locating.shot", "tanklab.analysis.methods.tank.method"
    )
    return analysis


def require_working_qt(*, needs_display: bool) -> None:
    """Raise TanklabError, with the cure, unless Qt will start. A picture can be drawn off the screen."""
    if not needs_display:
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen" if _uses_x11() else "")
    if _uses_x11() and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise TanklabError(f"There is no display to open a window on: DISPLAY is not set. {_DISPLAY_CURE}")
    try:
        trial = subprocess.run(
            [sys.executable, "-c", _TRIAL],
            env={**os.environ, "QT_DEBUG_PLUGINS": "1", "PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TRIAL_DEADLINE,
        )
    except subprocess.TimeoutExpired:
        raise TanklabError(f"The display does not answer. {_DISPLAY_CURE}") from None
    if trial.returncode:
        raise TanklabError(diagnosis(trial.stderr, os.environ))


def diagnosis(output: str, environment: Mapping[str, str]) -> str:
    """The cause and the cure, from what Qt printed as it failed."""
    if "No module named 'PyQt" in output:
        return "PyQt is not installed. Run: pip install PyQt5 (on Linux for ARM: pip install PyQt6)"
    if library := re.search(r"(lib[\w.+-]+\.so[\d.]*): cannot open shared object", output):
        return (
            f"Qt needs the system library {library[1]}, which is missing. On Debian or Ubuntu, this "
            f"installs all that it needs:\nsudo apt install {_PACKAGES}"
        )
    if "could not connect to display" in output:
        display = environment.get("DISPLAY")
        cause = f"Qt cannot connect to the display {display!r}" if display else "DISPLAY is not set"
        return f"{cause}. {_DISPLAY_CURE}"
    if plugin := re.search(r'Could not find the Qt platform plugin "([^"]*)"', output):
        return (
            f"Qt has no platform plugin {plugin[1]!r}. Unset QT_QPA_PLATFORM and QT_PLUGIN_PATH; "
            "if that does not help, reinstall PyQt."
        )
    last_lines = "\n".join([line for line in output.splitlines() if line.strip()][-4:])
    return f"Qt cannot start. Reinstall PyQt in a fresh environment. It said:\n{last_lines}"


def _uses_x11() -> bool:
    return sys.platform not in ("win32", "darwin")
