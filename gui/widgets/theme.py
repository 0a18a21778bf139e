"""The dark and the light colours, and the style sheet.

``theme.TEXT`` and the like give the colour in force. Read them as you draw, since the user can switch.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tanklab.gui.qt import QtGui, QtWidgets

NAMES = ("dark", "light")
_COLOURS = {
    "WINDOW": ("#1e2229", "#f1f3f6"),
    "FIELD": ("#14171c", "#ffffff"),
    "RAISED": ("#2d333d", "#e3e7ed"),
    "LINE": ("#3d4552", "#bcc4cf"),
    "TEXT": ("#e4e8ee", "#1b2027"),
    "MUTED": ("#9ba6b5", "#505b69"),
    "DISABLED": ("#626c7a", "#8c96a3"),
    "ACCENT": ("#4c9be8", "#1663b3"),
    "CHOSEN": ("#27578c", "#b9d7f7"),  # behind TEXT
    "SHADE": ("#222d3d", "#e3edf9"),  # behind a trace
    "GOOD": ("#5fd08a", "#14713a"),
    "WARNING": ("#f5b942", "#8f5a00"),
    "BAD": ("#ff7b72", "#c0261c"),
    "ESTIMATE": ("#ff4fa3", "#e81f85"),  # far from every colour of viridis
    "CARRIAGE": ("#6fd6ff", "#0787b8"),
}
_RECEIVERS = (  # after Okabe and Ito
    ("#56b4e9", "#e69f00", "#2fc49a", "#dd8fba", "#f0e442", "#f07f3c"),
    ("#0072b2", "#b87800", "#00865f", "#b3558a", "#7d7500", "#d55e00"),
)
_chosen = 0

_STYLE = """
QToolBar {{ border: none; border-bottom: 1px solid {LINE}; padding: 4px 6px; spacing: 6px; }}
QSplitter::handle {{ background: {WINDOW}; }}
QSplitter::handle:hover {{ background: {ACCENT}; }}
QPushButton, QToolButton[framed] {{
    background: {RAISED}; border: 1px solid {LINE}; border-radius: 4px; padding: 4px 10px; }}
QPushButton:hover, QPushButton:focus, QToolButton[framed]:hover {{ border-color: {ACCENT}; }}
QPushButton:checked, QPushButton:pressed {{ background: {CHOSEN}; border-color: {ACCENT}; }}
QPushButton[role="primary"] {{ background: #1f7a47; border-color: #2fa362; color: white; font-weight: bold; }}
QPushButton[role="stop"] {{
    background: #cf2e2e; border-color: #ff6b6b; color: white; font-weight: bold; padding: 7px 22px; }}
QPushButton[role="stop"]:pressed {{ background: #8f1d1d; }}
QPushButton:disabled {{ background: {WINDOW}; border-color: {RAISED}; color: {DISABLED}; }}
QLineEdit, QPlainTextEdit {{
    background: {FIELD}; border: 1px solid {LINE}; border-radius: 3px; padding: 2px; }}
QLineEdit:focus, QPlainTextEdit:focus {{ border-color: {ACCENT}; }}
QLineEdit[role="bad"], QPlainTextEdit[role="bad"] {{ border-color: {BAD}; }}
QLineEdit[role="warning"], QPlainTextEdit[role="warning"] {{ border-color: {WARNING}; }}
QCheckBox::indicator:unchecked {{ background: {FIELD}; border: 1px solid {DISABLED}; border-radius: 2px; }}
QProgressBar {{ background: {FIELD}; border: 1px solid {LINE}; border-radius: 4px; text-align: center; }}
QProgressBar::chunk {{ background: {CHOSEN}; border-radius: 3px; }}
QTabBar::tab {{ color: {MUTED}; padding: 5px 12px; border-bottom: 2px solid transparent; }}
QTabBar::tab:selected {{ color: {TEXT}; border-bottom-color: {ACCENT}; }}
QTabBar[role="views"] {{ font-weight: bold; }}
QTabBar[role="views"]::tab {{ padding: 7px 22px; border-bottom-width: 3px; }}
QTabBar[role="views"]::tab:selected {{ background: {RAISED}; }}
QTabWidget::pane {{ border: none; border-top: 1px solid {LINE}; }}
QMenu {{ background: {RAISED}; border: 1px solid {LINE}; }}
QMenu::item:selected {{ background: {CHOSEN}; }}
QMenu::item:disabled {{ color: {DISABLED}; }}
QScrollBar {{ background: transparent; }}
QScrollBar:vertical {{ width: 10px; }}
QScrollBar:horizontal {{ height: 10px; }}
QScrollBar::handle {{ background: {LINE}; border-radius: 4px; margin: 1px; min-width: 8px; min-height: 8px; }}
QScrollBar::handle:vertical {{ min-height: 24px; }}
QScrollBar::handle:hover {{ background: {DISABLED}; }}
QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: none; }}
QStatusBar::item {{ border: none; }}
QScrollArea, QGraphicsView {{ border: none; }}
QToolTip {{ background: {RAISED}; color: {TEXT}; border: 1px solid {LINE}; padding: 4px; }}
QLabel[role="heading"] {{ color: {ACCENT}; font-weight: bold; margin-top: 6px; qproperty-indent: 0; }}
QLabel[role="strong"] {{ font-weight: bold; }}
QLabel[role="alarm"] {{ color: {BAD}; font-weight: bold; }}
QLabel[role="muted"] {{ color: {MUTED}; }}
QLabel[role="good"] {{ color: {GOOD}; }}
QLabel[role="warning"] {{ color: {WARNING}; }}
QLabel[role="bad"] {{ color: {BAD}; }}
QLabel[role="simulated"], QLabel[role="real"] {{ border-radius: 4px; padding: 4px 10px; font-weight: bold; }}
QLabel[role="simulated"] {{ background: #f5b942; color: #1a1400; }}
QLabel[role="real"] {{ border: 1px solid {LINE}; }}
"""


def __getattr__(name: str) -> str:
    if name not in _COLOURS:
        raise AttributeError(name)
    return _COLOURS[name][_chosen]


def chosen() -> str:
    return NAMES[_chosen]


def apply_theme(app: Any, name: str = "dark") -> None:
    """A widget that holds on to colours has a ``restyle`` method, which is called here."""
    global _chosen
    _chosen = int(name == "light")
    colours = {role: pair[_chosen] for role, pair in _COLOURS.items()}
    if app.styleSheet() == (style := _STYLE.format(**colours)):
        return
    app.setStyle("Fusion")
    if app.platformName() == "offscreen":  # which has no desktop to ask, and would take 12 points
        app.setFont(QtGui.QFont(app.font().family(), 9))
    palette = QtGui.QPalette(QtGui.QColor(colours["RAISED"]), QtGui.QColor(colours["WINDOW"]))
    role = QtGui.QPalette.ColorRole
    for roles, colour in (
        ((role.WindowText, role.Text, role.ButtonText, role.HighlightedText), "TEXT"),
        ((role.Base,), "FIELD"),
        ((role.AlternateBase,), "WINDOW"),
        ((role.Highlight,), "CHOSEN"),
        ((role.PlaceholderText,), "DISABLED"),
        ((role.Link,), "ACCENT"),
    ):
        for each in roles:
            palette.setColor(each, QtGui.QColor(colours[colour]))
    for each in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(QtGui.QPalette.ColorGroup.Disabled, each, QtGui.QColor(colours["DISABLED"]))
    app.setPalette(palette)
    app.setStyleSheet(style)
    app.setWindowIcon(_icon())
    for widget in app.allWidgets():
        if hasattr(type(widget), "restyle"):
            widget.restyle()


@contextmanager
def unstyled(app: Any, window: Any) -> Iterator[None]:
    """For building a window. Qt would work out a widget's style again each time that it is nested deeper.

    Size hints are then those of plain widgets, so measure a button only once it is shown.
    """
    style = app.styleSheet()
    app.setStyleSheet("")
    try:
        yield
    finally:
        app.setStyleSheet(style)
    # What is out of sight would keep its plain size.
    for layout in window.findChildren(QtWidgets.QLayout):
        layout.invalidate()
    for widget in window.findChildren(QtWidgets.QWidget):
        widget.updateGeometry()


def _icon() -> Any:
    """Rings about a source."""
    picture = QtGui.QPixmap(64, 64)
    picture.fill(QtGui.QColor("#440154"))
    painter = QtGui.QPainter(picture)
    painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
    for radius, colour in ((27, "#31688e"), (16, "#35b779"), (4, "#fde725")):
        painter.setPen(QtGui.QPen(QtGui.QColor(colour), 8))
        painter.drawEllipse(32 - radius, 32 - radius, 2 * radius, 2 * radius)
    painter.end()
    return QtGui.QIcon(picture)


def receiver_colour(row: int) -> str:
    return _RECEIVERS[_chosen][row % len(_RECEIVERS[_chosen])]
