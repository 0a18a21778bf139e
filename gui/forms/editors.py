"""The widget for each shape of field. Each has ``show_value``, and calls ``take`` with what is entered."""

from collections.abc import Callable
from typing import Any

from tanklab.gui.forms.fields import Field
from tanklab.gui.forms.texts import from_text, to_text
from tanklab.gui.qt import Qt, QtWidgets
from tanklab.gui.widgets.basic import Choice, Policy

Take = Callable[[Any], object]
_MAX_ITEMS = 1000  # of a list on one line, which Qt cuts short at 32767 characters


class LineEditor(QtWidgets.QLineEdit):
    def __init__(self, field: Field, take: Take) -> None:
        super().__init__()
        self._field = field
        self.textChanged.connect(lambda text: take(from_text(field, text)))

    def show_value(self, value: Any, default: Any) -> None:
        too_long = isinstance(value, list) and len(value) > _MAX_ITEMS
        self.setReadOnly(too_long)
        self.setText(f"{len(value):,} values, in the file" if too_long else to_text(self._field, value))
        self.setCursorPosition(0)
        self.setPlaceholderText(self._field.hint or to_text(self._field, default))


class LinesEditor(QtWidgets.QPlainTextEdit):
    def __init__(self, field: Field, take: Take) -> None:
        super().__init__()
        self._field = field
        self.setTabChangesFocus(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        lines = 4 if field.shape == "rows" else 2
        self.setFixedHeight(lines * (self.fontMetrics().lineSpacing() + 1) + 16)
        self.textChanged.connect(lambda: take(from_text(field, self.toPlainText())))

    def show_value(self, value: Any, default: Any) -> None:
        if isinstance(default, list):
            default = [list(item) for item in default]
        self.setPlaceholderText(self._field.hint or to_text(self._field, default))  # first, or Qt 5 hides it
        self.setPlainText(to_text(self._field, value))


class ChoiceEditor(Choice):
    """A value that is not among the choices is shown all the same. A driver's name can be typed."""

    def __init__(self, field: Field, take: Take) -> None:
        super().__init__()
        self._field = field
        self._choices: list[Any] = []
        self.setSizePolicy(Policy.Ignored, Policy.Fixed)
        if field.shape == "driver":
            self.setEditable(True)
            self.setInsertPolicy(self.InsertPolicy.NoInsert)
            self.setCompleter(None)
            self.editTextChanged.connect(lambda text: take(from_text(field, text)))
        else:
            self.currentIndexChanged.connect(lambda index: take(self._choices[index]))

    def show_value(self, value: Any, default: Any) -> None:
        value = default if value is None else value
        choices = list(self._field.choices)
        for other in (self._field.default(), value):
            if other not in choices:
                choices.append(other)
        if choices != self._choices:
            self._choices = choices
            self.clear()
            self.addItems(list(map(str, choices)))
        self.setCurrentIndex(self._choices.index(value))


class FlagEditor(QtWidgets.QCheckBox):
    """For a flag, or for whether a table is there. A table that is switched off and on again comes back."""

    def __init__(self, field: Field, take: Take) -> None:
        super().__init__()
        self._states: list[Any] = [False, True] if field.shape == "flag" else [None, {}]
        self.toggled.connect(lambda on: take(self._states[on]))

    def show_value(self, value: Any, default: Any) -> None:
        if isinstance(value, dict):
            self._states[True] = value
        self.setChecked(isinstance(value, dict) or bool(default if value is None else value))


class TableButton(QtWidgets.QPushButton):
    """Adds a table to a list of them, or removes one."""

    def __init__(self, field: Field, take: Take) -> None:
        adds = field.shape == "tables"
        super().__init__(f"Add a {field.label.lower()}" if adds else "Remove")
        self.setAutoDefault(False)
        self.setSizePolicy(Policy.Fixed, Policy.Fixed)
        self.clicked.connect(lambda: take({} if adds else None))

    def show_value(self, value: Any, default: Any) -> None:
        pass
