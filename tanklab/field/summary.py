"""A field in words: its findings and its warnings."""

from collections.abc import Iterator
from math import degrees, isfinite

import numpy as np
from scipy import signal

from tanklab.analysis.field.beam import DROPS
from tanklab.config.bench import AmplifierTable
from tanklab.config.vary import varied_unit
from tanklab.field.maps import AMPLITUDE, FREQUENCY, Curve, FieldMap
from tanklab.field.table import FLAGS, MEASURED, FieldTable
from tanklab.formatting import millimetres, numbers_text
from tanklab.quantities import quantity_text
from tanklab.store.arrays import NO_UNIT

MAX_SHARE_HELD = 1e-3  # of a pulse's energy (3% in amplitude) outside the calibration, without a warning
MAX_AMPLIFIER_LOSS = 0.05  # of the amplitude, without a warning; half of a good calibration's uncertainty
SIM910_BANDWIDTH = 1e6  # Hz, its nominal one; taken to be a single pole, which is not confirmed
_CURES = {
    "echo": "Send a shorter pulse, or keep further from the surface, the floor and the walls.",
    "crosstalk": "Send a shorter pulse, or keep further from the source.",
    "incomplete": "Change capture.start or capture.duration.",
    "weak": "If that is not a null of the beam, raise the amplitude or the averages.",
    "clipped": "Lower the amplitude or the gain, or widen capture.range.",
    "uncalibrated": "Give a calibration that covers it, or add --volts.",
}


def amount(value: float, unit: str) -> str:
    """To three figures, with a prefix: "1.25 kPa"."""
    text = quantity_text(float(f"{value:.3g}"), "" if unit == NO_UNIT else unit)
    return text.replace(" u", " \N{MICRO SIGN}")


def quantity_name(field: FieldTable, points: np.ndarray | slice = slice(None), name: str = "") -> str:
    """Of a column; by default the field's quantity."""
    name = name or field.quantity
    frequencies = np.unique(field["frequency"][points])
    frequencies = frequencies[np.isfinite(frequencies)]
    if name == "level" and len(frequencies) == 1:
        return f"level at {amount(frequencies[0], 'Hz')}"
    return MEASURED[name][0]


def extent(value: float, name: str) -> str:
    """A place or a width on one of a map's axes."""
    if name == "angle":
        return f"{degrees(value):.1f}°"
    return f"{value * 1e3:.1f} mm" if abs(value) >= 0.01 else f"{value * 1e3:.3g} mm"


def peak_text(found: FieldMap) -> str:
    beam, layout = found.beam, found.layout
    if beam is None:
        return "No level was measured"
    place = millimetres(layout.position(beam.place))
    if layout.kind == "point":
        return f"{amount(beam.peak, found.field.unit)} at {place}"
    if layout.kind == "arc":
        place = f"{extent(beam.place[0], 'angle')}, {place}"
    edge = ", on the scan's edge" if any(profile.at_edge for profile in beam.profiles) else ""
    return f"Peak {amount(beam.peak, found.field.unit)} at {place}{edge}"


def width_lines(found: FieldMap) -> list[str]:
    if found.beam is None or found.kind == "point":
        return []
    lines = []
    for drop in DROPS:
        parts = []
        for name, profile in zip(found.layout.names, found.beam.profiles, strict=True):
            width = extent(profile.width(drop), name) if isfinite(profile.width(drop)) else "beyond the scan"
            parts.append(f"{width} in {name}" if len(found.layout.names) > 1 else width)
        lines.append(f"-{drop} dB width: {', '.join(parts)}")
    return lines


def curve_text(curve: Curve, unit: str) -> str:
    facts = curve.to_dict()
    if curve.key == AMPLITUDE:
        return f"{amount(curve.slope, unit)} for each volt of drive, linear within {facts['departure']:.1%}"
    if curve.key == FREQUENCY:
        peak = facts["peak"]
        text = f"Peak {amount(peak['value'], unit)} at {amount(peak['frequency'], 'Hz')}"
        widths = [(drop, facts[f"width_{drop}db"]) for drop in DROPS]
        parts = [f"-{drop} dB width {amount(width, 'Hz')}" for drop, width in widths if isfinite(width)]
        return ", ".join([text, *(["the end of the range"] if peak["at_edge"] else parts)])
    ends = (amount(value, varied_unit(curve.key)) for value in curve.settings[[0, -1]])
    return f"{amount(curve.values[0], unit)} to {amount(curve.values[-1], unit)} from {' to '.join(ends)}"


def heading(field: FieldTable) -> str:
    unit = "the records' own unit" if field.unit == NO_UNIT else field.unit
    simulated = " Simulated." if field.run.simulated else ""
    points = f"{len(field):,} point{'s' if len(field) > 1 else ''}"
    return f"Direct pulse at {points}: {quantity_name(field)}, in {unit}.{simulated}"


def findings(
    field: FieldTable, maps: list[FieldMap], curves: list[Curve], most: int
) -> list[tuple[str, list[str]]]:
    """A title and some lines for the first ``most`` maps, and for as many curves."""
    found = []
    if not curves or any(each.kind != "point" for each in maps):
        for number, each in enumerate(maps[:most]):
            stops = len(each.layout.coordinates)
            shape = "one stop" if stops == 1 else f"{each.kind} of {stops:,} stops"
            lines = [peak_text(each), *width_lines(each)]
            if each.beam and len(each.beam.profiles) == 1 and 1 < len(each.beam.profiles[0].maxima) <= 8:
                places = (extent(place, each.layout.names[0]) for place in each.beam.profiles[0].maxima)
                lines.append(f"Maxima at {', '.join(places)}")
            found.append((", ".join(filter(None, [f"Map {number}", each.label, shape])), lines))
        if len(maps) > most:
            found.append((f"And {len(maps) - most} more maps", []))
    for curve in curves[:most]:
        title = f"Against {curve.key} at {millimetres(curve.position)}"
        found.append((", ".join(filter(None, [title, curve.label])), [curve_text(curve, field.unit)]))
    if len(curves) > most:
        found.append((f"And {len(curves) - most} more curves", []))
    return found


def warnings_of(field: FieldTable) -> Iterator[str]:
    meter, run = field.meter, field.run
    if (missing := run.planned - len(run.stored())) > 0:
        yield f"{missing:,} of the run's {run.planned:,} captures have not been taken."
    yield from field.problems[:5]
    if len(field.problems) > 5:
        yield f"{len(field.problems) - 5} more captures are left out."
    yield from filter(None, [*meter.warnings, meter.survey.warning])
    for flag, cure in _CURES.items():
        if field[flag].any():
            which = numbers_text("capture", np.unique(field["capture"][field[flag]]).tolist())
            yield f"At {field[flag].sum():,} of {len(field):,} points ({which}), {FLAGS[flag]}. {cure}"
    if unplaced := int(np.isnan(field["position"]).any(axis=1).sum()):
        yield f"{unplaced:,} points have no position, and are on no map. Import the files with --positions."
    if not np.isfinite(run.steps.source[field["capture"]]).all():
        yield (
            "The source's position is not known, so the gate holds the first sound. An echo that merges with "
            "it can go unnoticed: look at the figure of the pulse."
        )
    if (share := np.nanmax(field["outside_calibration"], initial=0)) > MAX_SHARE_HELD:
        tables = "; ".join(dict.fromkeys(map(str, meter.sensitivities.values())))
        yield (
            f"Up to {share:.1%} of a pulse's energy is outside the calibration ({tables}). The table's end "
            "values were used there, so the peaks and the RMS are extrapolated."
        )
    lacking = np.isnan(field["level"]) & np.isfinite(field["peak_to_peak"])
    if lacking.any():
        yield (
            f"{lacking.sum():,} points have no level or phase, as the waveform holds too little of that "
            "frequency within the gate. Choose another with --frequency."
        )
    yield from _amplifier_warning(field)


def _amplifier_warning(field: FieldTable) -> Iterator[str]:
    """Only the preamplifier's nominal gain is divided out."""
    set_ups = np.column_stack([field.run.steps.combination[field["capture"]], field["channel"]])
    losses = {}
    for point in np.unique(set_ups, return_index=True, axis=0)[1]:
        bench, frequency = field.run.bench_for(int(field["capture"][point])), field["frequency"][point]
        if bench and bench.amplifier and bench.amplifier.channel == field["channel"][point] and frequency > 0:
            losses[1 - _passed(bench.amplifier, frequency)] = frequency
    if (loss := max(losses, default=0)) > MAX_AMPLIFIER_LOSS:
        yield (
            f"The amplifier's filter and bandwidth take about {loss:.0%} off the level at "
            f"{amount(losses[loss], 'Hz')}, and that is not put back. Allow for it in --gain."
        )


def _passed(amplifier: AmplifierTable, frequency: float) -> float:
    share = 1.0
    if amplifier.preamplifier and amplifier.driver == "sim900":
        share /= np.hypot(1, frequency / SIM910_BANDWIDTH)
    if analog := amplifier.filter:
        design = signal.butter if analog.kind == "butterworth" else signal.bessel
        terms = design(max(1, analog.slope // 6), 1.0, analog.band, analog=True)
        share *= abs(signal.freqs(*terms, [frequency / analog.cutoff])[1][0])
    return share
