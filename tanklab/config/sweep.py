"""The sweep file: where to go, what to send and what to record."""

import json
import math
from collections.abc import Mapping
from datetime import date, time
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, JsonValue, ValidationInfo, field_validator, model_serializer, model_validator

from tanklab.analysis.methods.registry import MAX_SOURCES
from tanklab.config.capture import CaptureTable
from tanklab.config.model import FilePath, Model, key_error, load_model, parse_model
from tanklab.config.paths import PathTable, Peak
from tanklab.config.scene import SearchTable
from tanklab.config.units import Band, Duration, Point
from tanklab.config.vary import MAX_COMBINATIONS, Values, parse_vary, under, waveform_with
from tanklab.config.waveforms import GaussianPulse, WaveformTable

DEFAULT_CONDITION = "default"


class AnalysisTable(Model):
    """What goes into the run's scene. A scene file, such as a calibrated one, replaces the bench's tank."""

    band: Band | None = None
    search: SearchTable | None = None
    scene: FilePath | None = None
    replicas: FilePath | None = None  # a scan's run, to locate with
    scan: bool = False  # whether this sweep is to be such a scan
    sources: int | Literal["auto"] = 1  # how many to find in each shot

    @field_validator("sources", mode="before")
    @classmethod
    def _count_or_auto(cls, value: Any) -> Any:
        if value != "auto" and not (type(value) is int and 1 <= value <= MAX_SOURCES):
            raise ValueError(f'must be a whole number from 1 to {MAX_SOURCES}, or "auto"')
        return value


class Sweep(Model):
    """A sweep file's contents. See docs/reference/settings.md."""

    name: str = ""
    notes: str = ""
    mode: Literal["channels", "passes", "aperture"] = "channels"
    receivers: tuple[Point, ...] = ()
    source: Point | None = None
    conditions: tuple[Annotated[str, Field(min_length=1, max_length=100)], ...] = Field(
        (DEFAULT_CONDITION,), min_length=1
    )
    repeats: int = Field(1, ge=1, strict=True)
    averages: int = Field(1, ge=1, le=4096, strict=True)
    settle: Duration = Field(0.5, ge=0, le=3600)
    path: PathTable
    waveform: WaveformTable = Field(default_factory=GaussianPulse)
    capture: CaptureTable = Field(default_factory=CaptureTable)
    analysis: AnalysisTable = Field(default_factory=AnalysisTable)
    vary: dict[str, list[Any]] = Field(default_factory=dict)
    metadata: dict[str, JsonValue] = Field(default_factory=dict)

    @field_validator("vary", mode="before")
    @classmethod
    def _varied_values(cls, table: Any, info: ValidationInfo) -> dict[str, list[Any]]:
        varied = parse_vary(table, info.context)
        if (count := math.prod(map(len, varied.values()))) > MAX_COMBINATIONS:
            raise ValueError(
                f"it has {count:,} combinations and the limit is {MAX_COMBINATIONS:,}; use fewer values, "
                "or split it into a queue of sweeps"
            )
        return varied

    @field_validator("metadata", mode="before")
    @classmethod
    def _plain_metadata(cls, table: Any) -> Any:
        return _storable(table)

    @model_serializer(mode="wrap")
    def _without_empty_tables(self, dump: Any) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value != {}}

    @model_validator(mode="after")
    def _fits_the_mode(self) -> Self:
        if self.mode == "aperture":
            if self.source is None:
                raise key_error("source", "an aperture sweep needs the fixed source's [x, y, depth]")
            if self.receivers:
                raise key_error("receivers", "in an aperture sweep the path gives them; remove this key")
        elif self.source is not None:
            raise key_error("source", 'the path gives it; remove this key, or set mode = "aperture"')
        elif not self.receivers:
            raise key_error("receivers", "list each receiver's [x, y, depth]")
        wanted = len(self.receivers) if self.mode == "channels" else 1
        if len(self.channels) != wanted or len(set(self.channels)) != wanted:
            raise key_error("capture.channels", f"this sweep needs {wanted} different scope channel(s)")
        if isinstance(self.path, Peak) and len(self.conditions) * self.receiver_passes > 1:
            key = "conditions" if len(self.conditions) > 1 else "mode"
            raise key_error(key, "a peak search is one pass; give each pass a sweep of its own, in a queue")
        if len(set(self.conditions)) != len(self.conditions):
            raise key_error("conditions", "a name appears twice; use repeats to take a condition again")
        return self

    @property
    def channels(self) -> tuple[int, ...]:
        """The scope channels that each capture records."""
        if self.capture.channels is not None:
            return self.capture.channels
        return tuple(range(1, len(self.receivers) + 1)) if self.mode == "channels" else (1,)

    @property
    def receiver_passes(self) -> int:
        """How often the path is taken under each condition."""
        return len(self.receivers) if self.mode == "passes" else 1

    def with_values(self, values: Values) -> "Sweep":
        """The sweep of one combination: its waveform and capture values are put in, and nothing varies."""
        if not values:
            return self
        tables = {
            "waveform": waveform_with(self.waveform, values) if under("waveform", values) else self.waveform,
            "capture": self.capture.model_dump(exclude_unset=True) | under("capture", values),
        }
        return self.model_copy(update=dict(parse_model(_Varied, tables)) | {"vary": {}})

    def metadata_texts(self) -> dict[str, str]:
        """Each entry of [metadata] as text for people."""
        return {
            key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            for key, value in self.metadata.items()
        }


class _Varied(Model):
    waveform: WaveformTable
    capture: CaptureTable


def _storable(value: Any) -> Any:
    """What both JSON and TOML can hold. Dates and times become text."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): _storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise ValueError(f"{value!r:.80} cannot be stored; give text, a finite number, a date, a list or a table")


def load_sweep(path: str | Path) -> Sweep:
    """Read a sweep file."""
    return load_model(Sweep, path)
