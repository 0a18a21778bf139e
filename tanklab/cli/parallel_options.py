"""The options that say where locate and study do their work."""

from typing import Annotated

import typer

_PANEL = "Where to work"

WorkersOption = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Local processes. By default, every core once that saves time.",
        rich_help_panel=_PANEL,
    ),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Work on the Dask cluster with this scheduler.", rich_help_panel=_PANEL
    ),
]
