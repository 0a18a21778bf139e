from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from tanklab.cli import read_options
from tanklab.cli.output import JsonOption, out, print_json


def command(
    context: typer.Context,
    run: Annotated[
        Path | None, typer.Argument(metavar="RUN", help="A run, or a waveform file, to open.")
    ] = None,
    bench: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The bench file. By default, a simulated bench.")
    ] = None,
    sweep: Annotated[Path | None, typer.Option(metavar="FILE", help="The sweep file for the form.")] = None,
    scene: Annotated[Path | None, typer.Option(metavar="FILE", help="The scene for RUN's maps.")] = None,
    screenshot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the window as a .png, .jpg or .bmp, and exit.")
    ] = None,
    sample_rate: read_options.SampleRate = None,
    variable: read_options.Variable = None,
    time_axis: read_options.TimeAxis = None,
    channels: read_options.Channels = None,
    segment: read_options.Segment = None,
    as_json: JsonOption = False,
) -> None:
    """Open the bench application: sweeps, live heatmaps and stored runs."""
    from tanklab.gui.startup import require_working_qt, start_analysis

    analysis = context.with_resource(closing(start_analysis()))  # first, since it is the slowest to start

    from tanklab.config.bench import load_bench
    from tanklab.config.scene import load_scene
    from tanklab.config.toml_files import read_toml
    from tanklab.errors import InputError
    from tanklab.readers import ReadOptions
    from tanklab.store import open_run

    # A wrong path is told in the terminal. A sweep's other mistakes are for the form to show.
    if run is not None and not run.is_file():
        open_run(run)
    for path, read in ((bench, load_bench), (sweep, read_toml), (scene, load_scene)):
        if path is not None:
            read(path)
    if scene is not None and run is None:
        raise InputError(
            "--scene is for a run or a waveform file. Name one, or set the sweep's analysis.scene."
        )
    reading = ReadOptions(
        sample_rate=sample_rate, variable=variable, time_axis=time_axis, channels=channels, segment=segment
    )
    require_working_qt(needs_display=screenshot is None)

    from tanklab.gui.app import Opening, run_application, take_screenshot

    opening = Opening(run, scene, bench, sweep, reading)
    if screenshot is None:
        run_application(analysis, opening)
    else:
        take_screenshot(analysis, opening, screenshot)
    if as_json:
        print_json({"run": run, "screenshot": screenshot})
    elif screenshot is not None:
        out.print(f"Saved {screenshot}")
