"""What a calibration found, and how it reads as text and as a scene."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from tanklab.analysis.boundaries import Plate
from tanklab.analysis.calibration.arrivals import Arrivals
from tanklab.analysis.calibration.reflections import Reflectivity
from tanklab.analysis.scene import Scene

_SHOWN_AS = {"m": (1e3, "mm"), "s": (1e6, "us"), "rad": (180 / np.pi, "deg")}
_SHOWN_IN_A_ROOM = _SHOWN_AS | {"m": (1.0, "m"), "s": (1e3, "ms")}
_ROOM = 2.0  # metres of depth


@dataclass(frozen=True)
class Parameter:
    """In SI units. One that is not ``determined`` keeps its starting value and has no ``sigma``.

    A plate's constants start as NaN where the scene named no plate.
    """

    name: str
    unit: str
    start: float
    value: float
    sigma: float | None
    determined: bool

    def cells(self, room: bool = False) -> tuple[str, str, str, str, str]:
        """Name, start, value, sigma and unit, for a table. A room's lengths are in metres."""
        scale, unit = (_SHOWN_IN_A_ROOM if room else _SHOWN_AS).get(self.unit, (1.0, self.unit))
        start, value = (
            f"{round(scale * number, 3) + 0.0:.3f}" if np.isfinite(number) else ""
            for number in (self.start, self.value)
        )
        if self.sigma is None:
            return self.name, start, "not determined", "", unit
        return self.name, start, value, f"{np.ceil(1e3 * scale * self.sigma) / 1e3:.3f}", unit


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """If the fit failed, ``problems`` say why and ``scene`` is None.

    best_scene: the best fit that was found, even if it failed; None if nothing could be fitted.
    warnings: why a fit that did not fail is only rough.
    residual: the share of the records' energy that the model leaves. misfit: the same, noise aside.
    timing: RMS seconds between measured and modelled arrivals, direct and off each boundary.
    depth_offset: metres by which the stops were deeper than stated; zero unless it is enough to matter.
    """

    scene: Scene | None = None
    best_scene: Scene | None = None
    parameters: tuple[Parameter, ...] = ()
    residual: float = np.nan
    misfit: float = np.nan
    timing: float = np.nan
    records: int = 0
    stops: int = 0
    problems: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    depth_offset: float = 0.0
    simulated: bool = False
    arrivals: tuple[Arrivals, ...] = field(default=(), repr=False)
    reflections: tuple[Reflectivity, ...] = field(default=(), repr=False)

    @property
    def ok(self) -> bool:
        return self.scene is not None

    @property
    def rough(self) -> bool:
        return self.ok and bool(self.warnings)

    @property
    def verdict(self) -> str:
        if not self.ok:
            return " ".join(f"Calibration failed: {problem}" for problem in self.problems)
        parts = [
            f"Calibrated{', but roughly' if self.rough else ''}: the model explains {1 - self.misfit:.1%} of "
            "the sound, noise aside.",
            *self.warnings,
        ]
        if self.undetermined:
            parts.append(f"Not determined: {len(self.undetermined)} parameter(s).")
        return " ".join(parts)

    @property
    def undetermined(self) -> list[str]:
        return [parameter.name for parameter in self.parameters if not parameter.determined]

    def __getitem__(self, name: str) -> Parameter:
        return {parameter.name: parameter for parameter in self.parameters}[name]

    def to_dict(self) -> dict[str, Any]:
        """Plain data, without the scenes and the pictures' arrays."""
        keys = ["ok", "rough", "problems", "notes", "records", "stops", "residual", "misfit", "timing"]
        keys += ["undetermined", "simulated", "warnings"]
        parameters = [asdict(parameter) for parameter in self.parameters]
        return {key: getattr(self, key) for key in keys} | {"parameters": parameters}

    def summary(self) -> str:
        """A table and a verdict, for a fixed-width font."""
        lines, scene = [], self.best_scene
        if scene is not None:
            cells = [parameter.cells(scene.depth > _ROOM) for parameter in self.parameters]
            rows = [("parameter", "start", "fitted", "sigma", ""), *cells]
            lines = ["{:<32}{:>10}{:>16}{:>9} {}".format(*row).rstrip() for row in rows] + [""]
        return "\n".join([*lines, *remarks_on(self), self.verdict])


def table_of(result: Calibration) -> list[tuple[str, ...]]:
    """Each parameter's name, start, value, sigma, change and unit, as text."""
    room = result.best_scene is not None and result.best_scene.depth > _ROOM
    rows: list[tuple[str, ...]] = []
    for parameter in result.parameters:
        name, start, value, sigma, unit = parameter.cells(room)
        # A plate's reflection is an RMS, which cannot be set against the signed guess.
        compared = start and value and sigma and not name.startswith("reflection.")
        change = f"{float(value) - float(start):+.3f}" if compared else ""
        rows.append((name, start, value, sigma, change, unit))
    return rows


def remarks_on(result: Calibration) -> list[str]:
    """The lines between the table and the verdict."""
    lines = [] if result.best_scene is None else _plates(result.best_scene)
    if np.isfinite(result.residual):
        lines.append(
            f"Residual: {result.residual:.1%} of the energy in {result.records} records from {result.stops} "
            f"stop{'' if result.stops == 1 else 's'}; {result.misfit:.1%} beyond noise."
        )
    if result.ok:
        timing = f"{1e9 * result.timing:.0f} ns" if result.timing < 1e-6 else f"{1e6 * result.timing:.3g} us"
        lines.append(f"Arrivals: measured and modelled times differ by {timing} RMS.")
        lines.append(f"Not determined, so kept: {', '.join(result.undetermined) or 'none'}.")
    return lines + [f"Note: {note}" for note in result.notes]


def _plates(scene: Scene) -> list[str]:
    *walls, _, bottom = scene.reflection.boundaries
    wall = next((each for each in walls if isinstance(each, Plate) and scene.walls is not None), None)
    found = {"Walls": wall, "Floor": bottom}
    return [f"{name}: {plate}." for name, plate in found.items() if isinstance(plate, Plate)]
