"""What the Field view asks for, and what it gets to draw."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

QUANTITIES = {
    "peak_to_peak": "Peak to peak",
    "peak_positive": "Peak positive",
    "peak_negative": "Peak negative",
    "rms": "RMS",
    "level": "Level at a frequency",
    "phase": "Phase at a frequency",
    "arrival": "Arrival time",
}


@dataclass(frozen=True)
class FieldChoice:
    """``among`` picks a map, such as {"Receiver": "2"}. ``pascals`` of None takes them if the run has them.

    ``sensitivity`` and ``frequency`` are as typed. ``place`` is that of the stop whose record is wanted.
    """

    quantity: str = "peak_to_peak"
    among: dict[str, str] = field(default_factory=dict)
    pascals: bool | None = None
    sensitivity: str = ""
    frequency: str = ""
    place: tuple[float, ...] | None = None


class Unit(NamedTuple):
    """Values are in ``base``, and shown in ``name``, of which one is ``size`` of them."""

    base: str
    name: str
    size: float


@dataclass(frozen=True, eq=False)
class Peak:
    """place: (D,). edges: by dB under the peak, (D, 2) places on either side; NaN beyond the scan."""

    value: float
    node: tuple[int, ...]
    place: Floats
    edges: dict[int, Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class MapShown:
    """A quantity over D axes, whose places are in the units of their ``labels``. NaN is not measured.

    places: (P, D) of the stops, with their (P,) ``values`` and ``flagged``, and (P, 3) metres ``positions``.
    scattered: the stops are on no grid, so ``grid`` is interpolated.
    """

    title: str
    quantity: str
    amplitude: bool
    unit: Unit
    labels: tuple[str, ...]
    axes: tuple[Floats, ...]
    grid: Floats
    scattered: bool
    places: Floats
    values: Floats
    flagged: NDArray[np.bool_]
    positions: Floats
    peak: Peak | None
    findings: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordShown:
    """The record of row ``stop`` of a map's places. Times are microseconds, and NaN where there is none."""

    stop: int
    text: str
    times: Floats
    samples: Floats
    unit: str
    gate: tuple[float, float]
    echo: float


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldShown:
    """``among`` has the alternatives for each thing that sets the maps apart, and the one taken.

    Without a map, ``problem`` says why. The counts are of captures.
    """

    map: MapShown | None = None
    record: RecordShown | None = None
    problem: str = ""
    among: dict[str, tuple[list[str], str]] = field(default_factory=dict)
    pascals: bool = False
    measured: int = 0
    stored: int = 0
    planned: int = 0
    warnings: tuple[str, ...] = ()
    simulated: bool = False


@dataclass(frozen=True, eq=False)
class Drawing:
    """A map as it is on the screen, in the unit of ``label``. A volume is cut to a plane.

    axes: the map's axes that are left. stops: its stops that lie in the cut.
    levels: the values at 0, 3 and 6 dB under the peak.
    """

    map: MapShown
    axes: tuple[int, ...]
    values: Floats
    stops: NDArray[np.intp]
    label: str
    limits: tuple[float, float]
    levels: dict[int, float]
    cut: str
    holds_peak: bool
