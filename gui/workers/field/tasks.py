"""The calls that the Field view makes to its child process, which keeps what it has measured."""

from pathlib import Path
from typing import Any

from tanklab.analysis.progress import Progress
from tanklab.gui.workers.field.data import Drawing, FieldChoice, FieldShown


def show_field(run: Path, choice: FieldChoice, seconds: float, progress: Progress) -> FieldShown:
    """After measuring new captures for about ``seconds``."""
    from tanklab.gui.workers.field.following import shown

    return shown(run, choice, seconds)


def save_field(run: Path, choice: FieldChoice, path: Path, everything: bool, progress: Progress) -> None:
    """The table; or with ``everything``, a folder as ``tanklab field`` writes it."""
    from tanklab.gui.workers.field.following import save

    save(run, choice, path, everything, progress)


def field_figure(drawing: Drawing) -> Any:
    from tanklab.gui.workers.field.figure import figure_of

    return figure_of(drawing)
