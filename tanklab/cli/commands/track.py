from pathlib import Path
from typing import Annotated

import typer

from tanklab.cli import analysis_options, read_options
from tanklab.cli.analysis_options import panel_option
from tanklab.cli.number_lists import number_list
from tanklab.cli.output import JsonOption, out, print_json, progress_bars, warn_of_first
from tanklab.cli.parallel_options import SchedulerOption, WorkersOption


def command(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH", help="A run, or the files of one long recording.")
    ],
    scene: analysis_options.Scene = None,
    method: analysis_options.Method = "auto",
    window: Annotated[
        tuple[str, str] | None,
        panel_option(
            "Finding sounds", metavar="START END", help="Use this part of the recording, or of each shot."
        ),
    ] = None,
    false_alarms: Annotated[
        float | None,
        panel_option(
            "Finding sounds", metavar="N", help="Events an hour that noise may give. By default, 1."
        ),
    ] = None,
    sliding_window: Annotated[
        str | None,
        panel_option(
            "Finding sounds", metavar="TIME", help="For a continuous sound. By default, from the scene."
        ),
    ] = None,
    interval: Annotated[
        str | None,
        panel_option(
            "Finding sounds", metavar="TIME", help="Between sliding windows. By default, their length."
        ),
    ] = None,
    process_noise: Annotated[
        str | None,
        panel_option(
            "Tracking", metavar="SPEED", help="Change of velocity in a second. By default, from the data."
        ),
    ] = None,
    max_gap: Annotated[
        str | None,
        panel_option(
            "Tracking", metavar="TIME", help="A longer gap ends a track. In a run, a number of shots."
        ),
    ] = None,
    everywhere: Annotated[
        bool, panel_option("Tracking", "--everywhere", help="Search the whole region for every sound.")
    ] = False,
    band: analysis_options.Band = None,
    gate: analysis_options.Gate = None,
    no_gate: analysis_options.NoGate = False,
    no_whiten: analysis_options.NoWhiten = False,
    sources: analysis_options.Sources = None,
    step: analysis_options.Step = None,
    gains: analysis_options.Gains = None,
    replicas: analysis_options.Replicas = None,
    receivers: analysis_options.Receivers = None,
    condition: analysis_options.Condition = None,
    shots: analysis_options.Shots = None,
    folder: Annotated[
        Path | None,
        panel_option(
            "Results", "--out", metavar="DIR", help="By default RUN/results, or for files NAME-tracks, here."
        ),
    ] = None,
    no_pictures: Annotated[
        bool, panel_option("Results", "--no-pictures", help="Draw neither the picture nor the animation.")
    ] = False,
    redo: Annotated[
        bool, panel_option("Results", "--redo", help="Repeat work that is already stored.")
    ] = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    sample_rate: read_options.SampleRate = None,
    variable: read_options.Variable = None,
    time_axis: read_options.TimeAxis = None,
    channels: read_options.Channels = None,
    segment: read_options.Segment = None,
    as_json: JsonOption = False,
) -> None:
    """Find, locate and link the sounds of a long recording, or follow a run's shots."""
    from tanklab.tracking.api import track

    if folder is None and paths[0].is_file():
        folder = Path(f"{paths[0].stem}-tracks")
    with progress_bars() as progress:
        results = track(
            paths,
            scene=scene,
            method=method,
            band=band,
            gate=analysis_options.chosen_gate(gate, no_gate),
            whiten=not no_whiten,
            window=window,
            sources=sources,
            step=step,
            gains=gains,
            replicas=replicas,
            receivers=number_list("--receivers", receivers),
            condition=condition,
            shots=number_list("--shots", shots),
            false_alarms=false_alarms,
            sliding_window=sliding_window,
            interval=interval,
            process_noise=process_noise,
            max_gap=max_gap,
            everywhere=everywhere,
            out=folder,
            pictures=not no_pictures,
            redo=redo,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            sample_rate=sample_rate,
            variable=variable,
            time_axis=time_axis,
            channels=channels,
            segment=segment,
        )
    if as_json:
        print_json(results.to_dict())
        return
    out.print(str(results))
    warn_of_first(results.warnings)
    reused = f" ({results.reused} of the sounds were already done)" if results.reused else ""
    out.print(f"Results: {results.folder}{reused}")
    out.print(f"         {', '.join(path.name for path in results.files.values())}")
