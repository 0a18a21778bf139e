"""The options with which locate and track choose and analyse records."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tanklab.analysis.methods.registry import METHODS, method_label
from tanklab.errors import InputError


def panel_option(panel: str, *names: str, **details: Any) -> Any:
    return typer.Option(*names, rich_help_panel=panel, **details)


def chosen_gate(gate: str | None, no_gate: bool) -> str | None:
    if no_gate and gate is not None:
        raise InputError("Give --gate or --no-gate, not both.")
    return None if no_gate else gate or "auto"


Scene = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Needed for files; replaces a run's own scene.")
]
Method = Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(map(method_label, METHODS))}.")]
Band = Annotated[
    tuple[str, str] | None, panel_option("Analysis", metavar="LOW HIGH", help="Such as 220kHz 380kHz.")
]
Gate = Annotated[
    str | None,
    panel_option(
        "Analysis", metavar="TIME", help="Time kept after each onset. By default, from the geometry."
    ),
]
NoGate = Annotated[bool, panel_option("Analysis", "--no-gate", help="Keep the whole record.")]
NoWhiten = Annotated[bool, panel_option("Analysis", "--no-whiten", help="Keep the spectrum's shape.")]
Sources = Annotated[
    str | None,
    panel_option(
        "Analysis", metavar="M", help='How many sources to find, or "auto". By default as in the sweep, or 1.'
    ),
]
Step = Annotated[
    str | None, panel_option("Analysis", metavar="LENGTH", help="The grid's step. By default, from the band.")
]
Gains = Annotated[
    Path | None,
    panel_option("Analysis", metavar="FILE", help="For mfp3: three gains a receiver. By default, physical."),
]
Replicas = Annotated[
    Path | None,
    panel_option("Analysis", metavar="SCAN", help="A scan's run, to use as the model of the tank."),
]
Receivers = Annotated[
    str | None, panel_option("Selection", metavar="LIST", help="Numbered from 1, such as 1,2,4.")
]
Condition = Annotated[str | None, panel_option("Selection", metavar="NAME", help="Only this condition.")]
Shots = Annotated[
    str | None, panel_option("Selection", metavar="LIST", help="Numbered from 0, such as 0-9,20.")
]
