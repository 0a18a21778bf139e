"""Small widgets and layouts. Whatever text they are given stays text."""

import html
from collections.abc import Callable, Iterable
from typing import Any

from tanklab.gui.qt import Qt, QtCore, QtWidgets
from tanklab.gui.widgets import theme

Policy = QtWidgets.QSizePolicy.Policy


class Label(QtWidgets.QLabel):
    """``role`` names a style of the theme, such as "muted" or "bad"."""

    def __init__(self, text: str = "", role: str = "", *, wrap: bool = False) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setText(text)
        self.setProperty("role", role)
        self.setWordWrap(wrap)
        if wrap:
            self.setMinimumWidth(40)  # else one long path would widen its pane
            self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)

    def say(self, text: str, role: str | None = None) -> None:
        """Show ``text``; without any, take no room."""
        self.setText(text)
        self.setVisible(bool(text))
        if role is not None:
            set_role(self, role)


class OneLine(Label):
    """Takes the width that it is given, and shortens its text to fit. The tooltip has all of it."""

    def __init__(self, text: str = "", role: str = "") -> None:
        super().__init__("", role)
        self.setSizePolicy(Policy.Ignored, Policy.Preferred)
        self.say(text)

    def say(self, text: str, role: str | None = None) -> None:
        self.full_text = text
        set_tip(self, text)
        self._fit()
        if role is not None:
            set_role(self, role)

    def resizeEvent(self, event: Any) -> None:
        self._fit()

    def _fit(self) -> None:
        line = " ".join(self.full_text.splitlines())
        self.setText(self.fontMetrics().elidedText(line, Qt.TextElideMode.ElideRight, self.width()))


class Legend(Label):
    """``entries`` gives the glyph, the colour and the name of each mark."""

    def __init__(self, entries: Callable[[], Iterable[tuple[str, str, str]]]) -> None:
        super().__init__(wrap=True)
        self._entries = entries
        self.setTextFormat(Qt.TextFormat.RichText)
        self.restyle()

    def restyle(self) -> None:
        marks = (
            f'<span style="color:{colour}">{glyph}</span>&nbsp;{html.escape(name)}'
            for glyph, colour, name in self._entries()
        )
        self.setText(f'<span style="color:{theme.MUTED}">{" &nbsp; ".join(marks)}</span>')


class Choice(QtWidgets.QComboBox):
    """Ignores the wheel, so that scrolling a form never changes a setting."""

    def __init__(self, items: Iterable[str] = (), tip: str = "") -> None:
        super().__init__()
        self.addItems(list(items))
        set_tip(self, tip)

    def wheelEvent(self, event: Any) -> None:
        event.ignore()


def set_role(widget: Any, role: str) -> None:
    if (widget.property("role") or "") != role:
        widget.setProperty("role", role)
        widget.style().unpolish(widget)
        widget.style().polish(widget)


def set_tip(widget: Any, text: str) -> None:
    widget.setToolTip(text and "<qt>" + html.escape(text).replace("\n", "<br>") + "</qt>")


def button(text: str, action: Callable[[], object] | None = None, tip: str = "", role: str = "") -> Any:
    widget = QtWidgets.QPushButton(text)
    widget.setAutoDefault(False)  # a stray Enter must not start the carriage
    widget.setProperty("role", role)
    set_tip(widget, tip)
    if action is not None:
        widget.clicked.connect(lambda: action())
    return widget


def line_edit(placeholder: str = "", tip: str = "") -> Any:
    widget = QtWidgets.QLineEdit()
    widget.setPlaceholderText(placeholder)
    set_tip(widget, tip)
    return widget


def debounce(parent: Any, milliseconds: int, action: Callable[[], object]) -> Callable[..., None]:
    """A slot that calls ``action`` once its own calls have ceased for a while."""
    timer = QtCore.QTimer(parent)
    timer.setSingleShot(True)
    timer.setInterval(milliseconds)
    timer.timeout.connect(action)
    return lambda *_: timer.start()


def row(*items: Any, margin: int = 0) -> Any:
    """Items are widgets, layouts, text for a caption, None for a gap that grows, or (item, stretch)."""
    return _filled(QtWidgets.QHBoxLayout(), items, margin)


def column(*items: Any, margin: int = 0) -> Any:
    return _filled(QtWidgets.QVBoxLayout(), items, margin)


def form(*rows: tuple[str, Any]) -> Any:
    """Captions beside their widgets."""
    layout = QtWidgets.QFormLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    layout.setFieldGrowthPolicy(layout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for caption, widget in rows:
        layout.addRow(Label(caption, "muted"), widget)
    return layout


def holder(layout: Any) -> Any:
    widget = QtWidgets.QWidget()
    widget.setLayout(layout)
    return widget


def scrolling(widget: Any) -> Any:
    area = QtWidgets.QScrollArea()
    area.setWidgetResizable(True)
    area.setWidget(widget)
    return area


def _filled(layout: Any, items: Iterable[Any], margin: int) -> Any:
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(5)
    for entry in items:
        item, stretch = entry if isinstance(entry, tuple) else (entry, 0)
        if item is None:
            layout.addStretch(1)
        elif isinstance(item, QtWidgets.QLayout):
            layout.addLayout(item, stretch)
        else:
            layout.addWidget(Label(item, "muted") if isinstance(item, str) else item, stretch)
    return layout
