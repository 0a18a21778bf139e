"""A field's map and a stop's record, as the plain arrays that the window draws."""

from dataclasses import dataclass
from math import degrees

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.field.beam import DROPS, Beam
from tanklab.config.vary import varied_unit
from tanklab.field import summary
from tanklab.field.drawing import Scale, axis_label
from tanklab.field.maps import FREQUENCY, Curve, FieldMap
from tanklab.field.options import AMPLITUDES
from tanklab.field.table import FLAGS, FieldTable
from tanklab.field.waves import whole_record
from tanklab.formatting import millimetres
from tanklab.gui.workers.field.data import Floats, MapShown, Peak, RecordShown, Unit


@dataclass(frozen=True, eq=False)
class Stops:
    """The (n,) ``points`` of a table, each at row ``stop`` of the (P, D) ``places``.

    scale: of a place, over its value in SI units. layout_of: the map, if the places are positions.
    """

    table: FieldTable
    points: NDArray[np.intp]
    stop: NDArray[np.intp]
    places: Floats
    spoiled: NDArray[np.bool_]
    labels: tuple[str, ...]
    scale: float
    layout_of: FieldMap | None = None
    setting: str | None = None

    def means(self, name: str) -> Floats:
        """(P,) over the repeats."""
        values = self.table[name][self.points]
        if name == "phase":
            return np.arctan2(self._mean(np.sin(values)), self._mean(np.cos(values)))
        return self._mean(values)

    def _mean(self, values: Floats) -> Floats:
        known, size = np.isfinite(values), len(self.places)
        counts = np.bincount(self.stop[known], minlength=size)
        return np.bincount(self.stop[known], values[known], size) / np.where(counts, counts, np.nan)


def over_positions(found: FieldMap) -> Stops:
    layout, scale = found.layout, degrees(1) if found.kind == "arc" else 1e3
    labels = tuple(map(axis_label, layout.names))
    places = scale * layout.coordinates
    return Stops(found.field, found.points, layout.stop, places, found.spoiled, labels, scale, found)


def along_a_setting(maps: list[FieldMap], key: str | None) -> Stops:
    """Maps of one position, against a varied ``key``; without one, against the repeats."""
    table, points = maps[0].field, np.concatenate([each.points for each in maps])
    values = table.run.steps.values[key][table["capture"][points]] if key else np.arange(len(points)) + 1.0
    settings, stop = np.unique(values, return_inverse=True)
    unit = Scale.of(np.abs(settings).max(), varied_unit(key) if key else "")
    label = unit.label(key.rpartition(".")[2].replace("_", " ") if key else "repeat")
    spoiled = np.concatenate([each.spoiled for each in maps])
    return Stops(
        table, points, stop, settings[:, None] / unit.size, spoiled, (label,), 1 / unit.size, None, key
    )


def map_shown(stops: Stops, name: str) -> MapShown:
    """Arrival and phase come with the peak of the table's own quantity, in words only."""
    table, found, values = stops.table, stops.layout_of, stops.means(name)
    positions = np.zeros((len(values), 3))
    positions[stops.stop] = table["position"][stops.points]
    beam, findings = _map_findings(found) if found else _curve_findings(stops, positions[0])
    if name not in AMPLITUDES and findings:
        beam, findings = None, [f"Of the {summary.quantity_name(table, stops.points)}:", *findings]
    quantity, unit = _named(stops, name, float(np.fmax.reduce(np.abs(values), initial=0.0)))
    return MapShown(
        title="",
        quantity=quantity,
        amplitude=name in AMPLITUDES,
        unit=unit,
        labels=stops.labels,
        axes=tuple(stops.scale * axis for axis in found.layout.axes) if found else (stops.places[:, 0],),
        grid=found.grid(name) if found else values,
        scattered=found is not None and found.layout.nodes is None,
        places=stops.places,
        values=values,
        flagged=np.bincount(stops.stop, stops.spoiled, len(values)) > 0,
        positions=positions,
        peak=_peak(beam, stops.scale) if beam else None,
        findings=findings,
    )


def record_shown(stops: Stops, place: tuple[float, ...], filled: NDArray[np.bool_]) -> RecordShown | None:
    """Of the first repeat at the stop nearest to ``place``; None until one is measured."""
    if len(place) != stops.places.shape[1]:
        return None
    table, stop = stops.table, int(np.linalg.norm(stops.places - place, axis=1).argmin())
    points = stops.points[(stops.stop == stop) & filled[stops.points]]
    if not len(points):
        return None
    point = int(points[0])
    record, level, unit = table.record(point), table["peak_to_peak"][point], table.unit
    if np.isfinite(level) and np.isfinite(table["frequency"][point]):
        times, samples = whole_record(table, point)
    else:
        times, samples = record.t0 + np.arange(len(record.samples)) / record.sample_rate, record.samples.real
        unit = table.run.capture(record.capture).unit
    facts = [f"Capture {record.capture} at {millimetres(table['position'][point])}"]
    for name, words, its_unit in (("peak_to_peak", "peak to peak", table.unit), ("arrival", "arrival", "s")):
        if np.isfinite(table[name][point]):
            facts.append(f"{words} {summary.amount(table[name][point], its_unit)}")
    flags = [f" Here {text}." for flag, text in FLAGS.items() if table[flag][point]]
    path = table.meter.path(record) if np.isfinite(level) else None
    scale = Scale.of(float(np.abs(samples).max()), unit)
    return RecordShown(
        stop=stop,
        text="".join([", ".join(facts), ".", *flags]),
        times=1e6 * times,
        samples=samples / scale.size,
        unit=scale.unit,
        gate=(1e6 * table["gate_start"][point], 1e6 * table["gate_end"][point]),
        echo=1e6 * (table.meter.measure(record).gate.edge + path.echo_lag) if path else np.nan,
    )


def _named(stops: Stops, name: str, largest: float) -> tuple[str, Unit]:
    table = stops.table
    if name == "phase":
        level = summary.quantity_name(table, stops.points, "level")
        return level.replace("level", "phase"), Unit("rad", "°", 1 / degrees(1))
    base = "s" if name == "arrival" else table.unit
    scale = Scale.of(largest, base)
    return summary.quantity_name(table, stops.points, name), Unit(base, scale.unit, scale.size)


def _map_findings(found: FieldMap) -> tuple[Beam | None, list[str]]:
    found.forget_beam()
    if found.beam is None:
        return None, []
    lines = [summary.peak_text(found), *summary.width_lines(found)]
    if peak := found.field.run.peak:
        lines.append(f"The search ended at {millimetres(peak)}")
    return found.beam, lines


def _curve_findings(stops: Stops, position: Floats) -> tuple[Beam | None, list[str]]:
    values, unit = stops.means(stops.table.quantity), stops.table.unit
    known = values > 0
    if not known.any():
        return None, []
    if stops.setting is None or known.sum() < 2:
        return None, [f"{summary.amount(values[known].mean(), unit)} at {millimetres(position)}"]
    curve = Curve(stops.setting, "", position, stops.places[known, 0] / stops.scale, values[known])
    lines = [f"At {millimetres(position)}", summary.curve_text(curve, unit)]
    return curve.beam if stops.setting == FREQUENCY else None, lines


def _peak(beam: Beam, scale: float) -> Peak:
    edges = {drop: scale * np.array([profile.edges[drop] for profile in beam.profiles]) for drop in DROPS}
    return Peak(beam.peak, beam.node, scale * beam.place, edges)
