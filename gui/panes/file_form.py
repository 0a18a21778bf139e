"""What the sweep's and the bench's side bars share: the file's name and buttons, its remarks and its form."""

from collections.abc import Sequence
from typing import Any

from tanklab.gui.forms.form import Form
from tanklab.gui.forms.wording import Remark
from tanklab.gui.models.document_model import DocumentModel
from tanklab.gui.qt import QAction, Qt, QtGui
from tanklab.gui.widgets.basic import Label, OneLine, button, row
from tanklab.gui.widgets.pane import Pane

_MAX_REMARK = 260  # characters; all of it stands under its field


class FileFormPane(Pane):
    """``more`` goes at the form's end. A subclass lays out ``heading``, ``problems`` and ``form``."""

    def __init__(self, model: DocumentModel, *more: Any) -> None:
        super().__init__()
        self._model = model
        self.form = Form(model.document.schema, model.enter, *more)
        self.name, self.problems = OneLine("", "strong"), Label("", "bad", wrap=True)
        self.undo = button("Undo", model.undo, "The last change to the form or the plan (Ctrl+Z).")
        self.redo = button("Redo", model.redo)
        self.show_problem = button("Show", self._go_to_problem, "Go to the field.")
        self.heading = row((self.name, 1), self.undo, self.redo)
        self.problem_row = row((self.problems, 1), self.show_problem)
        self.setMinimumWidth(42 * self.fontMetrics().horizontalAdvance("n"))
        self.watch(model.changed)

    def take_undo_keys(self, within: Any) -> None:
        """While ``within`` has the keyboard. A field that is being typed in undoes its own typing."""
        keys = QtGui.QKeySequence.StandardKey
        for key, step in ((keys.Undo, self._model.undo), (keys.Redo, self._model.redo)):
            action = QAction(within)
            action.setShortcuts(key)
            action.setShortcutContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
            action.triggered.connect(lambda _, step=step: step())
            within.addAction(action)

    def refresh(self) -> None:
        model, document = self._model, self._model.document
        name = document.path.name if document.path else f"New {model.noun}"
        self.name.say(f"{name} (changed)" if document.modified else name)
        self.undo.setEnabled(bool(model.earlier))
        self.redo.setEnabled(bool(model.undone))
        remarks = model.check.remarks
        self.form.show_values(document.values(), remarks)
        self.problems.say(_summary(remarks), "warning" if all(each.warning for each in remarks) else "bad")
        self.show_problem.setVisible(any(each.key for each in remarks))

    def _go_to_problem(self) -> None:
        self.form.reveal(next((each.key for each in self._model.check.remarks if each.key), ""))


def _summary(remarks: Sequence[Remark]) -> str:
    """The first in full, since its field may be out of sight, and the others by name."""
    if not remarks:
        return ""
    first, *others = sorted(remarks, key=lambda each: bool(each.key))
    text = str(first)
    if first.key and len(text) > _MAX_REMARK:
        text = text[:_MAX_REMARK] + "…"
    titles = list(dict.fromkeys(each.title for each in others if each.title not in ("", first.title)))
    return f"{text}\nAlso: {', '.join(titles[:4])}." if titles else text
