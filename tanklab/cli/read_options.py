"""The options with which info, locate, track, import and gui read waveform files."""

from typing import Annotated

import typer

_PANEL = "Reading files"

SampleRate = Annotated[
    str | None,
    typer.Option(
        metavar="RATE", help='Such as 1e6 or "2 MHz". Replaces what the file says.', rich_help_panel=_PANEL
    ),
]
Variable = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help='MATLAB or .npz variable, or TDMS group. May be indexed, as in "scan(3,4,:,:)".',
        rich_help_panel=_PANEL,
    ),
]
TimeAxis = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="The array axis along which time runs: 0 is down the rows, 1 along them, -1 the last.",
        rich_help_panel=_PANEL,
    ),
]
Channels = Annotated[
    str | None,
    typer.Option(
        metavar="LIST",
        help='Channels of each file, in order, by name or number from 1: "2,4" or "CH1,CH3".',
        rich_help_panel=_PANEL,
    ),
]
Segment = Annotated[
    int | None,
    typer.Option(metavar="N", help="Which segment of a segmented file, from 1.", rich_help_panel=_PANEL),
]
