"""A field's points in groups: maps over position, and curves over a varied setting."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.field.beam import DROPS, Beam, measure_beam
from tanklab.analysis.field.layout import Layout
from tanklab.analysis.validation import Floats
from tanklab.config.vary import value_text, varied_unit
from tanklab.field.options import AMPLITUDES
from tanklab.field.table import LEVEL, MEASURED, FieldTable
from tanklab.formatting import millimetres

if TYPE_CHECKING:
    import xarray

FREQUENCY, AMPLITUDE = "waveform.frequency", "waveform.amplitude"
Indices = NDArray[np.intp]
_SPOILING = ("echo", "crosstalk", "incomplete", "clipped")


@dataclass(frozen=True, eq=False, repr=False)
class FieldMap:
    """The ``points`` of a field that differ only in position. Repeats are averaged."""

    field: FieldTable
    points: Indices
    label: str

    @cached_property
    def layout(self) -> Layout:
        path = self.field.run.sweep.path if self.field.run.sweep else None
        middle = (getattr(path, "start_angle", 0.0) + getattr(path, "stop_angle", 0.0)) / 2
        return Layout.of(self.field["position"][self.points], middle)

    @property
    def kind(self) -> str:
        """One of "point", "line", "arc", "plane" and "volume"."""
        return self.layout.kind

    def grid(self, name: str | None = None) -> Floats:
        """A column on the grid of ``layout.axes``; by default the field's quantity."""
        values = self.field[name or self.field.quantity][self.points]
        if name == "phase":
            return np.arctan2(self.layout.gridded(np.sin(values)), self.layout.gridded(np.cos(values)))
        return self.layout.gridded(values)

    @cached_property
    def beam(self) -> Beam | None:
        axes, turn = self.layout.axes, None
        if self.kind == "arc" and 2 * np.pi - np.ptp(axes[0]) < 1.5 * np.diff(axes[0]).max():
            turn = 2 * np.pi
        return measure_beam(axes, self.grid(), turn)

    def forget_beam(self) -> None:
        """After the field's columns or its quantity have changed."""
        vars(self).pop("beam", None)

    @property
    def spoiled(self) -> NDArray[np.bool_]:
        """For each of ``points``: whether a flag makes its level doubtful."""
        return np.any([self.field[flag][self.points] for flag in _SPOILING], axis=0)

    @property
    def loudest(self) -> int:
        """The field's point at which the quantity is highest."""
        return int(self.points[np.nan_to_num(self.field[self.field.quantity][self.points]).argmax()])

    def to_dict(self) -> dict[str, Any]:
        """Widths and maxima are in metres along each axis; on an arc, in radians. NaN is beyond the scan."""
        layout, beam = self.layout, self.beam
        facts = {"label": self.label, "kind": self.kind, "stops": len(layout.coordinates), "peak": None}
        if beam is None:
            return facts
        profiles = dict(zip(layout.names, beam.profiles, strict=True))
        facts["peak"] = {
            "value": beam.peak,
            "position": layout.position(beam.place).tolist(),
            "at_edge": any(profile.at_edge for profile in beam.profiles),
            **({"angle": beam.profiles[0].place} if self.kind == "arc" else {}),
        }
        for drop in DROPS:
            facts[f"width_{drop}db"] = {name: profile.width(drop) for name, profile in profiles.items()}
        if len(profiles) == 1:
            facts["maxima"] = beam.profiles[0].maxima.tolist()
        return facts

    def to_xarray(self) -> "xarray.Dataset":
        """The levels, arrival and phase on the map's grid."""
        import xarray

        names, unit = self.layout.names, "rad" if self.kind == "arc" else "m"
        variables = {
            name: (names, self.grid(name), attributes(self.field, *MEASURED[name]))
            for name in (*AMPLITUDES, "arrival", "phase")
        }
        axes = {
            name: (name, axis, {"units": unit}) for name, axis in zip(names, self.layout.axes, strict=True)
        }
        return xarray.Dataset(variables, axes, {"label": self.label, "kind": self.kind})

    def __repr__(self) -> str:
        return f"<FieldMap {self.label or 'of the run'}: {self.kind} of {len(self.layout.coordinates)} stops>"


@dataclass(frozen=True, eq=False)
class Curve:
    """The field's quantity, (K,), against the (K,) values of a varied ``key``, at one position."""

    key: str
    label: str
    position: Floats
    settings: Floats
    values: Floats

    @cached_property
    def beam(self) -> Beam | None:
        """For a frequency: the resonance and its bandwidths."""
        return measure_beam((self.settings,), self.values)

    @property
    def slope(self) -> float:
        """For an amplitude: the level for each volt, over the lowest third of the drives."""
        known = np.flatnonzero(np.isfinite(self.values))
        lowest = known[: -(-len(known) // 3)]
        return float(self.values[lowest].sum() / self.settings[lowest].sum())

    @property
    def departures(self) -> Floats:
        """(K,) shares by which the level exceeds what ``slope`` gives."""
        return self.values / (self.slope * self.settings) - 1

    def to_dict(self) -> dict[str, Any]:
        facts = {"key": self.key, "label": self.label, "position": self.position.tolist()}
        facts |= {"unit": varied_unit(self.key), "settings": self.settings.tolist()}
        facts |= {"values": self.values.tolist()}
        if self.key == AMPLITUDE:
            return facts | {"slope": self.slope, "departure": float(np.nanmax(np.abs(self.departures)))}
        if self.key == FREQUENCY and self.beam:
            [profile] = self.beam.profiles
            facts["peak"] = {"value": profile.peak, "frequency": profile.place, "at_edge": profile.at_edge}
            facts |= {f"width_{drop}db": profile.width(drop) for drop in DROPS}
        return facts


def attributes(field: FieldTable, meaning: str, unit: str) -> dict[str, str]:
    return {"long_name": meaning, "units": field.unit if unit == LEVEL else unit}


def find_maps(field: FieldTable) -> list[FieldMap]:
    """One for each condition, fixed transducer and combination of the varied settings."""
    placed = np.flatnonzero(np.isfinite(field["position"]).all(axis=1))
    combination = field.run.steps.combination[field["capture"]]
    groups = _groups(placed, *_set_up(field), combination)
    return [FieldMap(field, points, _label(field, points[0])) for points in groups]


def find_curves(field: FieldTable) -> list[Curve]:
    """Against each varied number, for each choice of all else, where the field is strongest on the whole."""
    steps, values = field.run.steps, field[field.quantity]
    numbers = [key for key, column in steps.values.items() if column.ndim == 1 and column.dtype == float]
    curves, combination = [], steps.combination[field["capture"]]
    for key in numbers:
        rest = [str({k: v for k, v in each.items() if k != key}) for each in steps.combinations]
        others = np.unique(rest, return_inverse=True)[1][combination]
        settings = steps.values[key][field["capture"]]
        known = np.isfinite(settings) & np.isfinite(values) & (values > 0)
        for group in _groups(np.flatnonzero(known), *_set_up(field)):
            stop = np.unique(field["position"][group].round(9), axis=0, return_inverse=True)[1].ravel()
            there = group[stop == np.bincount(stop, values[group]).argmax()]
            for points in _groups(there, others):
                levels, place = np.unique(settings[points], return_inverse=True)
                means = np.bincount(place, values[points]) / np.bincount(place)
                if len(levels) > 1:
                    label = _label(field, points[0], without=key)
                    curves.append(Curve(key, label, field["position"][points[0]], levels, means))
    return curves


def _set_up(field: FieldTable) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each point's condition, and a number for the transducer that stood still."""
    steps, captures = field.run.steps, field["capture"]
    if field.moved == "source":
        return steps.condition[captures], field["receiver"]
    sources = np.nan_to_num(steps.source[captures], nan=-1e9)
    return steps.condition[captures], np.unique(sources, axis=0, return_inverse=True)[1].ravel()


def _groups(points: Indices, *keys: NDArray[Any]) -> Iterator[Indices]:
    table = np.array([key[points] for key in keys])
    order = np.lexsort(table[::-1])
    ends = np.flatnonzero(np.diff(table[:, order]).any(axis=0)) + 1
    return filter(len, np.split(points[order], ends))


def _label(field: FieldTable, point: int, without: str = "") -> str:
    """What sets a point's group apart from the others."""
    steps = field.run.steps
    step, parts = steps[int(field["capture"][point])], []
    if len(steps.conditions) > 1:
        parts.append(step.condition)
    if field.moved == "source" and len(field.run.scene.receivers) > 1:
        parts.append(f"receiver {field['receiver'][point]}")
    if field.moved == "receiver" and step.source and np.any(steps.source != step.source):
        parts.append(f"source at {millimetres(step.source)}")
    for key, value in step.values.items():
        if key != without:
            text = value_text(key, value)
            parts.append(text if key in (FREQUENCY, AMPLITUDE) else f"{key.rpartition('.')[2]} {text}")
    return ", ".join(parts)
