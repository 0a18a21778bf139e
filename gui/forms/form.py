"""The form over a settings file, in sections that fold, with each mistake under its field."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from tanklab.gui.forms.editors import ChoiceEditor, FlagEditor, LineEditor, LinesEditor, TableButton
from tanklab.gui.forms.fields import Field, Schema, Section
from tanklab.gui.forms.keys import value_at, without_places
from tanklab.gui.forms.vary_rows import VaryEditor
from tanklab.gui.forms.wording import Remark
from tanklab.gui.qt import Qt, QtCore, QtWidgets
from tanklab.gui.widgets.basic import Label, Policy, column, holder, set_role, set_tip

_EDITORS: dict[str, Any] = {
    **dict.fromkeys(("rows", "lines", "table"), LinesEditor),
    **dict.fromkeys(("choice", "driver"), ChoiceEditor),
    **dict.fromkeys(("flag", "optional"), FlagEditor),
    **dict.fromkeys(("tables", "entry"), TableButton),
    "vary": VaryEditor,
}
_MAX_REMARKS = 3  # under one field
_CAPTION_WIDTH = "Sound speed (m/s)  "


@dataclass
class _Row:
    field: Field
    caption: Any
    editor: Any
    remark: Label
    shown: str = ""  # the value and the default in the editor, as repr gives them


class _Fold(QtWidgets.QWidget):
    """A section. Its rows are made when it is first opened, since a bench has two hundred."""

    def __init__(self, section: Section) -> None:
        super().__init__()
        self.section = section
        self.rows: list[_Row] = []
        self.heading = QtWidgets.QToolButton()
        self.heading.setText(section.title)
        self.heading.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.heading.setSizePolicy(Policy.Preferred, Policy.Fixed)
        self.heading.setStyleSheet("QToolButton { border: none; font-weight: bold; padding-top: 4px; }")
        self.heading.setIconSize(QtCore.QSize(9, 9))
        self.heading.setCheckable(True)
        self.heading.setChecked(not section.folded)
        self.grid = QtWidgets.QGridLayout()
        self.grid.setContentsMargins(0, 0, 0, 0)
        self.grid.setVerticalSpacing(3)
        self.grid.setColumnStretch(1, 1)
        self.grid.setColumnMinimumWidth(0, self.fontMetrics().horizontalAdvance(_CAPTION_WIDTH))
        self.body = holder(self.grid)
        self.setLayout(column(self.heading, self.body))
        self.heading.setVisible(bool(section.title))

    def arrange(self) -> bool:
        """Whether it is open."""
        opened = self.heading.isChecked()
        self.heading.setArrowType(Qt.ArrowType.DownArrow if opened else Qt.ArrowType.RightArrow)
        self.body.setVisible(opened)
        return opened


class Form(QtWidgets.QScrollArea):
    """It keeps no value: ``edit`` gets each change with its key, and ``show_values`` draws the outcome."""

    def __init__(self, schema: Schema, edit: Callable[[str, Any], object], *more: Any) -> None:
        super().__init__()
        self._schema, self._edit = schema, edit
        self._values: Mapping[str, Any] = {}
        self._remarks: Sequence[Remark] = ()
        self._filling = False
        self._folds = [_Fold(section) for section in schema.sections]
        for fold in self._folds:
            fold.heading.toggled.connect(lambda _: self._draw())
        content = column(*self._folds, *more, None)
        content.setContentsMargins(0, 0, 6, 0)
        self.setWidgetResizable(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setWidget(holder(content))

    @property
    def editors(self) -> dict[str, Any]:
        """By key, of the sections that have been open."""
        return {row.field.key: row.editor for fold in self._folds for row in fold.rows}

    def show_values(self, values: Mapping[str, Any], remarks: Sequence[Remark]) -> None:
        """A section opens when it gets a remark, and that of the varied settings when it gets any."""
        opening = {remark.key for remark in remarks} - {remark.key for remark in self._remarks}
        if values.get("vary") and not self._values.get("vary"):
            opening.add("vary")
        self._values, self._remarks = values, remarks
        for key in opening:
            self._open(key)
        self._draw()

    def reveal(self, key: str) -> Any:
        """Go to a field. Returns its editor."""
        self._open(key)
        editor = self.editors.get(key)
        if editor is not None:
            editor.setFocus()
            QtCore.QTimer.singleShot(0, self._scroll_to_focus)  # once it has its place
        return editor

    def _scroll_to_focus(self) -> None:
        if editor := self.widget().focusWidget():
            self.ensureWidgetVisible(editor, 0, 90)

    def _open(self, key: str) -> None:
        for fold in self._folds:
            if any(field.key == without_places(key) for field in fold.section.fields):
                fold.heading.setChecked(True)

    def _draw(self) -> None:
        self._filling = True
        try:
            for fold in self._folds:
                if fold.arrange():
                    fields = list(self._schema.rows(fold.section, self._values))
                    if [field.key for field in fields] != [row.field.key for row in fold.rows]:
                        self._build(fold, fields)
                    for row in fold.rows:
                        self._fill(row)
        finally:
            self._filling = False

    def _build(self, fold: _Fold, fields: list[Field]) -> None:
        while item := fold.grid.takeAt(0):
            item.widget().hide()
            item.widget().deleteLater()
        fold.rows, previous = [], fold.heading
        for line, field in enumerate(fields):
            caption = Label(field.caption, "strong" if field.shape == "entry" else "muted")
            row = _Row(field, caption, None, Label("", "bad", wrap=True))
            row.editor = editor = _EDITORS.get(field.shape, LineEditor)(field, partial(self._take, row))
            editor.setAccessibleName(self._schema.title(field.key))
            unit = f"A bare number is in {field.unit}. You may write another unit." if field.unit else ""
            set_tip(editor, f"{field.tip} {unit}".strip())
            if field.shape in ("vary", "tables"):
                caption.setMaximumSize(0, 0)
                fold.grid.addWidget(editor, 2 * line, 0, 1, 2)
            else:
                fold.grid.addWidget(editor, 2 * line, 1)
            fold.grid.addWidget(caption, 2 * line, 0)
            fold.grid.addWidget(row.remark, 2 * line + 1, 0, 1, 2)
            self.setTabOrder(previous, editor)
            fold.rows.append(row)
            previous = editor

    def _state(self, field: Field) -> tuple[Any, Any]:
        values = self._values
        default = field.default(value_at(values, field.chooser))
        return value_at(values, field.key), self._schema.implied(values).get(field.key, default)

    def _fill(self, row: _Row) -> None:
        value, default = state = self._state(row.field)
        if repr(state) != row.shown:
            row.shown = repr(state)
            row.editor.show_value(value, default)
        remarks = [remark for remark in self._remarks if remark.key == row.field.key][:_MAX_REMARKS]
        role = "warning" if all(remark.warning for remark in remarks) else "bad"
        row.remark.say("\n".join(remark.text[:1].upper() + remark.text[1:] for remark in remarks), role)
        set_role(row.editor, role if remarks else "")
        varied = self._values.get("vary")
        unused = isinstance(varied, dict) and row.field.key in varied and row.field.key != row.field.chooser
        row.editor.setEnabled(not unused or bool(remarks) or row.editor.hasFocus())
        wanted = value is not None or bool(remarks) or self._schema.applies(row.field, self._values)
        for widget in (row.caption, row.editor):
            widget.setVisible(wanted or row.editor.hasFocus())

    def _take(self, row: _Row, value: Any) -> None:
        if self._filling:
            return
        key, (present, default) = row.field.key, self._state(row.field)
        if row.field.shape == "tables":
            key += f"[{len(present) + 1 if isinstance(present, list) else 1}]"
        row.shown = repr((value, default))  # so that the text is not rewritten under the user's fingers
        self._edit(key, value)
