"""The scene file: what the analysis is told about the water and the receivers."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from tanklab.analysis.boundaries import MATERIALS, Boundary, Plate, Reflection
from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.propagation.water import sound_speed_in_water
from tanklab.analysis.scene import MAX_LEAN, Scene
from tanklab.atomic import write_atomically
from tanklab.config.limits import within_limits
from tanklab.config.model import ConfigError, Model, Problem, key_error, parse_model
from tanklab.config.toml_files import read_toml, toml_text
from tanklab.config.units import (
    Band,
    Duration,
    Interval,
    Length,
    Point,
    Span,
    Speed,
    Temperature,
    parse_quantity,
)

Coefficient = Annotated[float, Field(ge=-1, le=1, strict=True)]


Angle = Annotated[
    float, BeforeValidator(partial(parse_quantity, unit="rad")), Field(ge=-MAX_LEAN, le=MAX_LEAN)
]
_CONSTANTS = ("density", "longitudinal_speed", "shear_speed", "loss")


class PlateTable(Model):
    """A named material, or all four constants. A constant that is given replaces the material's."""

    material: str | None = None
    thickness: Length = Field(gt=0, le=0.5)
    density: float | None = Field(None, ge=10, le=25e3, strict=True)  # kg/m3
    longitudinal_speed: Speed | None = Field(None, ge=100, le=20e3)
    shear_speed: Speed | None = Field(None, ge=10, le=15e3)
    loss: float | None = Field(None, gt=0, le=1, strict=True)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.material is None and any(getattr(self, key) is None for key in _CONSTANTS):
            raise key_error("material", f"give one of {', '.join(MATERIALS)}; or {', '.join(_CONSTANTS)}")
        try:
            self.build()
        except AnalysisError as error:
            key = "shear_speed" if self.material in (None, *MATERIALS) else "material"
            raise key_error(key, str(error)) from None
        return self

    def build(self) -> Plate:
        given = {key: value for key in _CONSTANTS if (value := getattr(self, key)) is not None}
        if self.material is None:
            return Plate(self.thickness, **given)
        return replace(Plate.of(self.material, self.thickness), **given)


def _four_walls(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return [value] * 4
    if len(value) != 4:
        raise ValueError(f"must be one number, or four: low x, high x, low y, high y; got {value}")
    return value


def _kind_of_boundary(value: Any) -> str:
    return "<plate>" if isinstance(value, Mapping | PlateTable) else "<number>"


BoundaryKey = Annotated[
    Annotated[Coefficient, Tag("<number>")] | Annotated[PlateTable, Tag("<plate>")],
    Discriminator(_kind_of_boundary),
]


class ReflectionTable(Model):
    surface: Coefficient = -1.0
    bottom: BoundaryKey = 0.85
    walls: Annotated[
        tuple[BoundaryKey, BoundaryKey, BoundaryKey, BoundaryKey], BeforeValidator(_four_walls)
    ] = (-0.85,) * 4

    def build(self, sound_speed: float) -> Reflection:
        """What the file leaves out is what is usual in a medium of that speed, in m/s."""
        bottom, *walls = (b.build() if isinstance(b, PlateTable) else b for b in (self.bottom, *self.walls))
        keys = {
            "surface": self.surface,
            "bottom": bottom,
            "walls": walls[0] if len(set(walls)) == 1 else walls,
        }
        given: dict[str, Any] = {key: keys[key] for key in self.model_fields_set}
        return replace(Reflection.usual(sound_speed), **given)


class SearchTable(Model):
    """A pair is searched; a number is known."""

    x: Span
    y: Span
    z: Span

    def bounds(self) -> list[tuple[float, float]]:
        return [self.x, self.y, self.z]


class WallsTable(Model):
    """Where the walls stand at half depth. lean: of their tops, outward. rotation: from x towards y."""

    x: Interval
    y: Interval
    lean: Annotated[tuple[Angle, Angle, Angle, Angle], BeforeValidator(_four_walls)] = (0.0,) * 4
    rotation: Angle = 0.0


class Water(Model):
    """The keys that a scene file and a bench file's [tank] share."""

    depth: Length = Field(gt=0)
    sound_speed: Speed | None = Field(None, gt=0)
    temperature: Temperature | None = Field(None, ge=0, le=95)
    reflection: ReflectionTable = Field(default_factory=ReflectionTable)

    @model_validator(mode="after")
    def _one_source_of_speed(self) -> Self:
        if (self.sound_speed is None) == (self.temperature is None):
            raise key_error("sound_speed", "give either sound_speed or the fresh water's temperature")
        return self

    @property
    def speed(self) -> float:
        """The sound speed in m/s, given or from the temperature."""
        return self.sound_speed or sound_speed_in_water(self.temperature or 0.0)


class SceneFile(Water):
    receivers: tuple[Point, ...] = Field(min_length=1)
    band: Band | None = None
    delay: Duration = 0.0
    search: SearchTable | None = None
    walls: WallsTable | None = None


def scene_from_dict(values: Mapping[str, Any], source: str | Path | None = None) -> Scene:
    file = parse_model(SceneFile, values, source)
    try:
        return Scene(
            file.receivers,
            file.speed,
            file.depth,
            band=file.band,
            search=file.search.bounds() if file.search else None,
            walls=[file.walls.x, file.walls.y] if file.walls else None,
            reflection=file.reflection.build(file.speed),
            delay=file.delay,
            lean=file.walls.lean if file.walls else 0.0,
            rotation=file.walls.rotation if file.walls else 0.0,
        )
    except AnalysisError as error:
        raise ConfigError([Problem("", str(error))], source) from None


def scene_to_dict(scene: Scene) -> dict[str, Any]:
    """The keys of a scene file, as plain data."""
    values: dict[str, Any] = {"sound_speed": scene.sound_speed, "depth": scene.depth}
    if scene.band is not None:
        values["band"] = list(scene.band)
    if scene.delay:
        values["delay"] = scene.delay
    values["receivers"] = scene.receivers.tolist()
    if scene.search is not None:
        spans = [low if low == high else [low, high] for low, high in scene.search.tolist()]
        values["search"] = dict(zip("xyz", spans, strict=True))
    if scene.walls is not None:
        values["walls"] = dict(zip("xy", scene.walls.tolist(), strict=True))
        if not scene.upright:
            values["walls"] |= {"lean": list(scene.lean), "rotation": scene.rotation}
    walls = scene.reflection.walls
    values["reflection"] = {
        "surface": float(scene.reflection.surface),
        "bottom": _plain(scene.reflection.bottom),
        "walls": list(map(_plain, walls)) if isinstance(walls, tuple) else _plain(walls),
    }
    return values


def _plain(boundary: Boundary) -> float | dict[str, float]:
    if isinstance(boundary, Plate):
        return {key: float(value) for key, value in vars(boundary).items()}
    return float(boundary)


def load_scene(path: str | Path) -> Scene:
    """Read a scene file."""
    return within_limits(scene_from_dict(read_toml(path), path), path)


def save_scene(scene: Scene, path: str | Path, comments: str = "") -> None:
    """Write a scene file, replacing any at ``path``."""
    write_atomically(Path(path), toml_text(scene_to_dict(scene), comments).encode())


def save_fit(scene: Scene, report: str, run: Path, path: Path) -> None:
    """Write a fitted scene, with its report as comments."""
    parts = [f"Calibrated from the run {run.resolve().name}.", report]
    if scene.search is None:
        parts.append("There is no [search] table, so each run keeps its own. To locate loose files, add one.")
    save_scene(scene, path, "\n\n".join(parts))
