"""The options with which info, locate and import read waveform files."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from tanklab.readers import ReadOptions

_PANEL = "Reading files"

SampleRateOption = Annotated[
    str | None,
    typer.Option(
        metavar="RATE", help='Such as 1e6 or "2 MHz". Replaces what the file says.', rich_help_panel=_PANEL
    ),
]
VariableOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help='MATLAB or .npz variable, or TDMS group. May be indexed, as in "scan(3,4,:,:)".',
        rich_help_panel=_PANEL,
    ),
]
TimeAxisOption = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="The array axis along which time runs: 0 is down the rows, 1 along them, -1 the last.",
        rich_help_panel=_PANEL,
    ),
]
ChannelsOption = Annotated[
    str | None,
    typer.Option(
        metavar="LIST",
        help='Channels of each file, in order, by name or number from 1: "2,4" or "CH1,CH3".',
        rich_help_panel=_PANEL,
    ),
]
SegmentOption = Annotated[
    int | None,
    typer.Option(metavar="N", help="Which segment of a segmented file, from 1.", rich_help_panel=_PANEL),
]


def read_options(
    sample_rate: str | None = None,
    variable: str | None = None,
    time_axis: int | None = None,
    channels: str | None = None,
    segment: int | None = None,
) -> "ReadOptions":
    from tanklab.readers import ReadOptions

    return ReadOptions(
        sample_rate=sample_rate, variable=variable, time_axis=time_axis, channels=channels, segment=segment
    )
