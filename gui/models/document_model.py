"""A settings file in a form: its changes, their undoing, its check and its saving."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from tanklab.atomic import write_atomically
from tanklab.gui.errors import refuse_record_of_run
from tanklab.gui.forms.document import Document
from tanklab.gui.forms.keys import without_places
from tanklab.gui.qt import QtCore, Signal
from tanklab.gui.workers.thread import Worker

_CHECK_AFTER_MS = 150
_STALE_AFTER_MS = 500  # a slower check clears the last one; a quick one takes its place without a flicker
_MAX_UNDO = 200


class DocumentModel(QtCore.QObject):
    """``check`` is the newest verdict, and ``checked`` says whether that is on the document as it stands.

    ``unless_unsaved`` runs an action that would lose changes. The window makes it ask first.
    """

    changed = Signal()  # anything: its text, its file, its check
    failed = Signal(object)

    noun: str  # "sweep" or "bench"
    check: Any

    def __init__(self, document: Document) -> None:
        super().__init__()
        self.document = document
        self.unless_unsaved: Callable[[Callable[[], object]], object] = lambda action: action()
        self.worker = Worker(f"{self.noun} file", self.failed.emit)
        self.undone: list[str] = []  # texts, for redo
        self.earlier: list[str] = []  # and for undo
        self._gesture: object = None
        self._revision, self._checked_revision = 0, -1
        self._check_soon = QtCore.QTimer(
            self, interval=_CHECK_AFTER_MS, singleShot=True, timeout=self.check_again
        )
        self._stale = QtCore.QTimer(self, interval=_STALE_AFTER_MS, singleShot=True, timeout=self._drop_check)

    @property
    def checked(self) -> bool:
        return self._checked_revision == self._revision

    @property
    def ever_checked(self) -> bool:
        """The first check loads the units and the models, which would stall the GUI thread."""
        return self._checked_revision >= 0

    @property
    def busy(self) -> bool:
        return self.worker.busy or self._check_soon.isActive()

    def set(self, values: Mapping[str, Any], gesture: object = None) -> None:
        """By dotted key, as the file would hold them. None removes a key.

        Changes in a row with one ``gesture``, such as those of a drag, are undone together.
        """
        before = self.document.text
        for key, value in values.items():
            self.document.set(key, value)
        if self.document.text != before:
            if gesture is None or gesture != self._gesture:
                self.earlier = [*self.earlier, before][-_MAX_UNDO:]
            self._gesture, self.undone = gesture, []
            self._outdate()

    def enter(self, key: str, value: Any) -> None:
        """From a field of the form. What is typed into one field is undone together."""
        field = self.document.schema.fields.get(without_places(key))
        clicked = field is None or field.shape in ("choice", "flag", "optional")
        self.set({key: value}, None if clicked else key)

    def undo(self) -> None:
        self._step(self.earlier, self.undone)

    def redo(self) -> None:
        self._step(self.undone, self.earlier)

    def use(self, make_document: Callable[[], Document]) -> None:
        """Put another file in the form. ``make_document`` runs off the GUI thread."""
        self.unless_unsaved(lambda: self.worker.submit(make_document, self._replace))

    def save_to(self, path: Path, then: Callable[[], object] = lambda: None) -> None:
        raise NotImplementedError

    def check_again(self) -> None:
        revision, work = self._revision, self._checker()

        def done(check: Any) -> None:
            if revision == self._revision:
                self.check, self._checked_revision = check, revision
                self.changed.emit()

        if work is not None:
            self._stale.start()
            self.worker.submit(work, done, key="check")

    def close(self) -> None:
        self._check_soon.stop()
        self._stale.stop()
        self.worker.close()

    def _checker(self) -> Callable[[], Any] | None:
        """A function for any thread, which gives the ``check`` of the document as it stands now."""
        raise NotImplementedError

    def _write(self, document: Document, text: str, path: Path, then: Callable[[], object]) -> None:
        def write() -> None:
            refuse_record_of_run(path.resolve())
            write_atomically(path.resolve(), text.encode())

        def written(_: None) -> None:
            document.path, document.saved_text = path, text
            self._outdate(at_once=True)  # the files that it names are relative to it
            then()

        self.worker.submit(write, written)

    def _drop_check(self) -> None:
        if not self.checked and not self._check_soon.isActive():
            self.check = type(self.check)()
            self.changed.emit()

    def _step(self, source: list[str], target: list[str]) -> None:
        if source:
            target.append(self.document.text)
            self.document.restore(source.pop())
            self._gesture = None
            self._outdate()

    def _replace(self, document: Document) -> None:
        self.document, self.earlier, self.undone, self._gesture = document, [], [], None
        self._outdate(at_once=True)

    def _outdate(self, *, at_once: bool = False) -> None:
        self._revision += 1
        if at_once:
            self.check_again()
        else:
            self._check_soon.start()
        self.changed.emit()
