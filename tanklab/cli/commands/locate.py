from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tanklab.cli import analysis_options, read_options
from tanklab.cli.analysis_options import panel_option
from tanklab.cli.number_lists import number_list
from tanklab.cli.output import JsonOption, out, print_json, progress_bars, warn_of_first
from tanklab.cli.parallel_options import SchedulerOption, WorkersOption

if TYPE_CHECKING:
    from tanklab.locating import Results


def command(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH", help="A run, or the waveform files of one shot.")
    ],
    scene: analysis_options.Scene = None,
    method: analysis_options.Method = "auto",
    band: analysis_options.Band = None,
    gate: analysis_options.Gate = None,
    no_gate: analysis_options.NoGate = False,
    no_whiten: analysis_options.NoWhiten = False,
    window: Annotated[
        tuple[str, str] | None,
        panel_option("Analysis", metavar="START END", help="Use this part of the record, such as 0 100ms."),
    ] = None,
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
            "Results",
            "--out",
            metavar="PATH",
            help="A run's results go here instead of RUN/results. For files: the heatmap's PNG or folder.",
        ),
    ] = None,
    heatmaps: Annotated[
        str, panel_option("Results", metavar="N", help='How many shots to draw, evenly spread, or "all".')
    ] = "12",
    fit: Annotated[
        bool,
        panel_option("Results", "--fit", help="Show each fitted ray; with --json, the waveform too."),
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
    """Locate the sources of a run, or of one shot in waveform files."""
    from tanklab.locating import locate

    count: Any = int(heatmaps) if heatmaps.isdecimal() else heatmaps
    with progress_bars() as progress:
        results = locate(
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
            out=folder,
            heatmaps=count,
            fit=fit,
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
    show_results(results, as_json, fit=fit)


def show_results(results: "Results", as_json: bool, *, fit: bool = False) -> None:
    from tanklab.locating.table import describe

    if as_json:
        print_json(results.to_dict(fit=fit))
        return
    out.print(describe(results.estimates, results.scene, simulated=results.simulated, fit=fit))
    warn_of_first(results.warnings)
    pictures = list(results.heatmaps.values())
    if results.folder is not None:
        reused = f" ({results.reused} of the shots were already done)" if results.reused else ""
        out.print(f"Results:  {results.folder}{reused}")
    if len(pictures) > 1:
        out.print(f"Heatmaps: {pictures[0].parent} ({len(pictures)} of {results.summary['shots']} shots)")
    elif pictures:
        out.print(f"Heatmap:  {pictures[0]}")
    elif results.folder is None:
        out.print("For a heatmap, add --out NAME.png.")
