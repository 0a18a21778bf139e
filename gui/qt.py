"""The one place that imports Qt: PyQt5, or PyQt6 where that is absent. Write enums in scoped form.

Import this before pyqtgraph, which then takes the same binding.
"""

import os
from importlib.util import find_spec
from typing import Any

BINDING = "PyQt6" if os.environ.get("PYQTGRAPH_QT_LIB") == "PyQt6" or not find_spec("PyQt5") else "PyQt5"
os.environ["PYQTGRAPH_QT_LIB"] = BINDING

# Untyped, since the two bindings' stubs disagree.
QtCore: Any = __import__(f"{BINDING}.QtCore", fromlist=["_"])
QtGui: Any = __import__(f"{BINDING}.QtGui", fromlist=["_"])
QtWidgets: Any = __import__(f"{BINDING}.QtWidgets", fromlist=["_"])

Qt = QtCore.Qt
Signal = QtCore.pyqtSignal
QAction: Any = getattr(QtGui, "QAction", None) or QtWidgets.QAction

_application: Any = None


def application() -> Any:
    """The running QApplication, or a new one that follows the screen's scale."""
    global _application  # Qt ends when the last reference goes
    if running := QtWidgets.QApplication.instance():
        return running
    if os.environ.get("QT_QPA_PLATFORM") == "offscreen":  # which would scale every picture by 100 / 96
        os.environ.setdefault("QT_FONT_DPI", "96")
    if BINDING == "PyQt5":
        QtWidgets.QApplication.setAttribute(Qt.ApplicationAttribute.AA_EnableHighDpiScaling)
        QtWidgets.QApplication.setAttribute(Qt.ApplicationAttribute.AA_UseHighDpiPixmaps)
        QtWidgets.QApplication.setHighDpiScaleFactorRoundingPolicy(
            Qt.HighDpiScaleFactorRoundingPolicy.PassThrough
        )
    _application = QtWidgets.QApplication(["tanklab"])
    return _application
