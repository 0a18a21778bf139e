from pathlib import Path
from typing import Annotated

import typer

from tanklab.cli.output import JsonOption, out, print_json


def command(
    run: Annotated[Path | None, typer.Argument(metavar="[RUN]", help="A run to open.")] = None,
    screenshot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Draw the window, save it as a picture and exit.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Open the bench application: sweeps, live heatmaps and stored runs."""
    from tanklab.gui.startup import require_working_qt

    if run is not None:
        from tanklab.store import open_run

        open_run(run)  # a wrong path is told in the terminal
    require_working_qt(needs_display=screenshot is None)

    from tanklab.gui.app import run_application, take_screenshot

    if screenshot is None:
        run_application(run)
    else:
        take_screenshot(run, screenshot)
    if as_json:
        print_json({"run": run, "screenshot": screenshot})
    elif screenshot is not None:
        out.print(f"Saved {screenshot}")
