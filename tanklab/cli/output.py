"""What the commands share: the --json option, printing and progress bars."""

import json
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeRemainingColumn
from rich.progress import Progress as Display

from tanklab.analysis.progress import Progress

_MAX_WARNINGS = 20

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]

# Markup is off so that a name such as "[red]" stays text.
out = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
err = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)


def warn(*warnings: object) -> None:
    for warning in warnings:
        err.print(f"Warning: {warning}", style="yellow")


def warn_of_first(warnings: list[str]) -> None:
    """For a result whose --json has them all."""
    warn(*warnings[:_MAX_WARNINGS])
    if len(warnings) > _MAX_WARNINGS:
        err.print(f"... and {len(warnings) - _MAX_WARNINGS} more; --json lists them all.", style="yellow")


def print_json(result: dict[str, Any]) -> None:
    """Write strict JSON: arrays become lists, paths text, and non-finite numbers null.

    A value that is an iterator becomes a list at the end, written an item to a line, as it may be long.
    """
    streams = {key: value for key, value in result.items() if isinstance(value, Iterator)}
    rest = {key: value for key, value in result.items() if key not in streams}
    text = json.dumps(_plain(rest), indent=2, allow_nan=False)
    sys.stdout.write(text.removesuffix("}").rstrip())
    for number, (key, items) in enumerate(streams.items()):
        sys.stdout.write(f"{',' if rest or number else ''}\n  {json.dumps(key)}: [")
        for place, item in enumerate(items):
            sys.stdout.write(f"{',' if place else ''}\n    {json.dumps(_plain(item), allow_nan=False)}")
        sys.stdout.write("\n  ]")
    sys.stdout.write("\n}\n")
    sys.stdout.flush()


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value


def progress_display(time_left: str | None = None) -> Display:
    """Bars on standard error. ``time_left`` is a format that replaces rich's own estimate."""
    return Display(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn(time_left) if time_left else TimeRemainingColumn(elapsed_when_finished=True),
        console=err,
        redirect_stdout=False,
    )


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Yield ``report(label, done, total)``. Each label gets its own bar."""
    display = progress_display()
    tasks: dict[str, Any] = {}

    def report(label: str, done: int, total: int) -> None:
        if not tasks:
            display.start()
        if label not in tasks:
            tasks[label] = display.add_task(label, total=total)
        display.update(tasks[label], completed=done, total=total)

    try:
        yield report
    finally:
        if tasks:
            display.stop()
