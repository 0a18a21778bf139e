"""Opening and saving the sweep in the form, and asking before its changes are lost."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from tanklab.gui.dialogs.messages import Question, choose_path
from tanklab.gui.models.app_state import AppState
from tanklab.gui.models.sweep_model import SweepModel


def choose_and_open(parent: Any, state: AppState, kind: str) -> None:
    """``kind`` is "run", "bench", "sweep" or "scene"."""
    first = state.sweep.runs_folder if kind == "run" else Path.cwd()
    last = next((Path(path).parent for each, path in state.recent if each == kind), first)
    names = "" if kind == "run" else f"{kind.capitalize()} files (*.toml)"
    wanted = "folder" if kind == "run" else "file"
    choose_path(parent, f"Open a {kind}", last, state.openers[kind], kind=wanted, names=names)


def save_sweep(parent: Any, sweep: SweepModel, then: Callable[[], object] = lambda: None) -> None:
    if sweep.document.path is None:
        save_sweep_as(parent, sweep, then)
    else:
        sweep.save_to(sweep.document.path, then)


def save_sweep_as(parent: Any, sweep: SweepModel, then: Callable[[], object] = lambda: None) -> None:
    start, names = sweep.document.path or Path.cwd() / "sweep.toml", "Sweep files (*.toml)"
    choose_path(
        parent, "Save the sweep", start, lambda path: sweep.save_to(path, then), kind="save", names=names
    )


def unless_unsaved(parent: Any, sweep: SweepModel, action: Callable[[], object]) -> None:
    """Do ``action``, after asking about any changes that it would lose."""

    def answered(answer: str | None) -> None:
        if answer == "Save":
            save_sweep(parent, sweep, action)
        elif answer == "Discard":
            action()

    if sweep.document.modified:
        text = "The sweep has changes that are not saved."
        Question(parent, "Save the sweep?", text, ["Save", "Discard", "Cancel"], answered)
    else:
        action()
