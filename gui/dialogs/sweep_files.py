"""Opening and saving the file in a form, and asking before its changes are lost."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from tanklab.gui.dialogs.messages import Question, choose_path
from tanklab.gui.models.app_state import AppState
from tanklab.gui.models.document_model import DocumentModel


def choose_and_open(parent: Any, state: AppState, kind: str) -> None:
    """``kind`` is "run", "bench", "sweep" or "scene"."""
    first = state.sweep.runs_folder if kind == "run" else Path.cwd()
    last = next((Path(path).parent for each, path in state.recent if each == kind), first)
    names = "" if kind == "run" else f"{kind.capitalize()} files (*.toml)"
    wanted = "folder" if kind == "run" else "file"
    choose_path(parent, f"Open a {kind}", last, state.openers[kind], kind=wanted, names=names)


def save_file(parent: Any, model: DocumentModel, then: Callable[[], object] = lambda: None) -> None:
    if model.document.path is None:
        save_file_as(parent, model, then)
    else:
        model.save_to(model.document.path, then)


def save_file_as(parent: Any, model: DocumentModel, then: Callable[[], object] = lambda: None) -> None:
    noun = model.noun
    start, names = model.document.path or Path.cwd() / f"{noun}.toml", f"{noun.capitalize()} files (*.toml)"
    choose_path(
        parent, f"Save the {noun}", start, lambda path: model.save_to(path, then), kind="save", names=names
    )


def unless_unsaved(parent: Any, model: DocumentModel, action: Callable[[], object]) -> None:
    """Do ``action``, after asking about any changes that it would lose."""

    def answered(answer: str | None) -> None:
        if answer == "Save":
            save_file(parent, model, action)
        elif answer == "Discard":
            action()

    if model.document.modified:
        text = f"The {model.noun} has changes that are not saved."
        Question(parent, f"Save the {model.noun}?", text, ["Save", "Discard", "Cancel"], answered)
    else:
        action()
