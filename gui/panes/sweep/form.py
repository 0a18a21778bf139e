"""The form over a sweep document, with each mistake beside its field."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

from tanklab.config.model import Problem
from tanklab.gui.forms.document import SweepDocument
from tanklab.gui.forms.fields import FIELDS, SECTIONS, Field, from_text, to_text, value_at
from tanklab.gui.qt import Qt, QtWidgets, Signal
from tanklab.gui.widgets.basic import Choice, Label, line_edit, set_role, set_tip

# Where a mistake in a whole table is shown.
_TABLES = {"path": "path.kind", "waveform": "waveform.kind", "analysis.search": "analysis.search.x"}


class SweepForm(QtWidgets.QWidget):
    edited = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.editors: dict[str, Any] = {}
        self.errors: dict[str, Label] = {}
        self._captions: dict[str, Label] = {}
        self._document = SweepDocument("")
        self._filling = False
        grid = QtWidgets.QGridLayout(self)
        grid.setContentsMargins(0, 0, 6, 0)
        grid.setVerticalSpacing(3)
        grid.setColumnStretch(1, 1)
        for title, fields in SECTIONS.items():
            if title:
                grid.addWidget(Label(title, "heading"), grid.rowCount(), 0, 1, 2)
            for field in fields:
                line = grid.rowCount()
                self._captions[field.key] = Label(field.label, "muted")
                self.editors[field.key] = self._editor(field)
                self.errors[field.key] = Label("", "bad", wrap=True)
                self.errors[field.key].hide()
                grid.addWidget(self._captions[field.key], line, 0)
                grid.addWidget(self.editors[field.key], line, 1)
                grid.addWidget(self.errors[field.key], line + 1, 0, 1, 2)
        grid.setRowStretch(grid.rowCount(), 1)

    def show_document(self, document: SweepDocument) -> None:
        self._document = document
        values = document.values()
        self._filling = True
        for key, field in FIELDS.items():
            editor, value = self.editors[key], value_at(values, key)
            if field.shape == "choice":
                editor.setCurrentIndex(editor.findText(str(value or field.default())))
            elif field.shape == "flag":
                editor.setChecked(field.default() == "True" if value is None else value is not False)
            elif field.shape in ("rows", "lines", "table"):
                editor.setPlainText(to_text(field, value))
            else:
                editor.setText(to_text(field, value))
                editor.setCursorPosition(0)
                editor.setPlaceholderText(field.default(str(value_at(values, field.chooser))))
            applies = not field.only_for or self.editors[field.chooser].currentText() in field.only_for
            for widget in (editor, self._captions[key]):
                widget.setVisible(applies or value is not None)
        self._filling = False

    def show_problems(self, problems: Sequence[Problem], role: str = "bad") -> list[Problem]:
        """``role`` is "bad" or "warning". Returns those that belong to no field."""
        messages: dict[str, list[str]] = {key: [] for key in FIELDS}
        unplaced = []
        for problem in problems:
            name, place = re.fullmatch(r"([^\[]*)(?:\[(\d+)\])?.*", problem.key, re.DOTALL).groups()  # type: ignore[union-attr]
            table, _, entry = name.partition(".")
            key = table if table in ("vary", "metadata") else _TABLES.get(name, name)
            if key in FIELDS:
                prefix = f"Line {place}: " if place and FIELDS[key].shape == "rows" else ""
                if FIELDS[key].shape == "table" and entry:
                    prefix = f"{entry}: "
                messages[key].append(prefix + problem.message)
            else:
                unplaced.append(problem)
        for key, lines in messages.items():
            self.errors[key].say("\n".join(lines[:3]), role)
            set_role(self.editors[key], role if lines else "")
        return unplaced

    def _editor(self, field: Field) -> Any:
        editor: Any
        if field.shape == "choice":
            editor = Choice(field.choices)
            signal = editor.currentIndexChanged
        elif field.shape == "flag":
            editor = QtWidgets.QCheckBox()
            signal = editor.toggled
        elif field.shape in ("rows", "lines", "table"):
            editor = QtWidgets.QPlainTextEdit()
            editor.setTabChangesFocus(True)
            editor.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
            if field.shape == "rows":
                editor.setLineWrapMode(editor.LineWrapMode.NoWrap)
            editor.setPlaceholderText("x, y, depth" if field.shape == "rows" else field.hint)
            lines = {"rows": 4, "table": 3}.get(field.shape, 1)
            editor.setFixedHeight(lines * (editor.fontMetrics().lineSpacing() + 1) + 16)
            signal = editor.textChanged
        else:
            editor = line_edit()
            signal = editor.textChanged
        set_tip(editor, field.tip)
        editor.setAccessibleName(field.label)
        signal.connect(partial(self._take, field))
        return editor

    def _take(self, field: Field, *_: object) -> None:
        if self._filling:
            return
        editor = self.editors[field.key]
        if field.shape == "choice":
            self._document.choose(field.key, editor.currentText())
            self.show_document(self._document)
        elif field.shape == "flag":
            self._document.set(field.key, editor.isChecked())
        else:
            text = editor.toPlainText() if field.shape in ("rows", "lines", "table") else editor.text()
            self._document.set(field.key, from_text(field, text))
        self.edited.emit()
