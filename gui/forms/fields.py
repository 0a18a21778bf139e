"""The sweep form's fields, and how their text stands for TOML values."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

import tomlkit
from pydantic.fields import FieldInfo

from tanklab.config.model import Model
from tanklab.config.sweep import Sweep
from tanklab.config.units import unit_of
from tanklab.quantities import bare_number, quantity_text, split_values


def _declarations(model: type[Model], table: str = "") -> Iterator[tuple[str, str | None, FieldInfo]]:
    """Each dotted key, the kind of table that has it, and what the model says of it."""
    kind = model.model_fields["kind"].default if "kind" in model.model_fields else None
    for name, info in model.model_fields.items():
        yield table + name, kind, info
        for member in get_args(info.annotation) or [info.annotation]:
            if isinstance(member, type) and issubclass(member, Model):
                yield from _declarations(member, f"{table}{name}.")


_DECLARED = list(_declarations(Sweep))


@dataclass(frozen=True)
class Field:
    """``shape`` is "text", "lines", "value", "list", "counts", "names", "rows", "table", "flag" or "choice".

    Defaults, choices and the kinds that have a key come from the Sweep model. An empty field leaves its key
    out, and shows ``hint`` or else the default. It gets ``starter`` when its kind or mode is first chosen.
    """

    key: str
    label: str
    tip: str
    shape: str = "value"
    hint: str = ""
    modes: tuple[str, ...] = ()
    starter: str = ""

    @property
    def chooser(self) -> str:
        """The key of the choice that ``only_for`` refers to."""
        return self.key.rpartition(".")[0] + ".kind" if "." in self.key else "mode"

    @property
    def only_for(self) -> tuple[str, ...]:
        """The modes or kinds that have this key; empty if all do."""
        kinds = tuple(filter(None, self._by_kind()))
        return self.modes or (kinds if kinds and kinds != FIELDS[self.chooser].choices else ())

    @property
    def choices(self) -> tuple[str, ...]:
        types = [info.annotation for info in self._by_kind().values()]
        return tuple(choice for each in types if get_origin(each) is Literal for choice in get_args(each))

    def default(self, kind: str | None = None) -> str:
        """As text, for ``kind`` or else the first kind that has this key."""
        declared = self._by_kind()
        info = declared.get(kind) or next(iter(declared.values()))
        if self.hint or info.is_required() or info.default is None:
            return self.hint
        values = info.default if isinstance(info.default, tuple) else [info.default]
        unit = unit_of(info)
        return ", ".join(quantity_text(v, unit) if isinstance(v, float) else str(v) for v in values)

    def _by_kind(self) -> dict[str | None, FieldInfo]:
        return {kind: info for key, kind, info in _DECLARED if key == self.key}


_POINT = 'x, y and depth, as in "50 mm, 40 mm, 60 mm". A bare number is in metres.'
_SPAN = 'Low and high, as in "40 mm, 215 mm", or one value. A bare number is in metres.'
_ANGLE = 'From the plane\'s first axis towards its second, as in "30 deg". A bare number is in radians.'
_BAND = 'Low and high, as in "200 kHz, 400 kHz". A bare number is in Hz.'

# fmt: off
SECTIONS = {
    "": [
        Field("name", "Name", "Names the run and its folder.", "text"),
        Field("notes", "Notes", "Stored with the run.", "lines"),
        Field("mode", "Mode", "channels: fixed receivers, one on each scope channel.\npasses: one receiver, "
              "which you move between passes.\naperture: a fixed source; the carriage moves the receiver.",
              "choice"),
        Field("receivers", "Receivers", f"One a line: {_POINT}", "rows", modes=("channels", "passes")),
        Field("source", "Source", _POINT, "list", "x, y, depth", modes=("aperture",)),
        Field("conditions", "Conditions", 'The sweep is taken once for each name, as in "open, cylinder", '
              "with a prompt before it.", "names", "one, unnamed"),
    ],
    "Path": [
        Field("path.kind", "Kind", "Planes and volumes are walked as serpentines.\npeak: a coarse grid, then "
              "a search for the highest level.", "choice", "plane"),
        Field("path.points", "Points", f"One a line: {_POINT}", "rows"),
        Field("path.start", "Start", _POINT, "list", "x, y, depth"),
        Field("path.stop", "Stop", _POINT, "list", "x, y, depth"),
        Field("path.count", "Count", "Stops, both ends included.", starter="5"),
        Field("path.x", "x", _SPAN, "list", "low, high"),
        Field("path.y", "y", _SPAN, "list", "low, high"),
        Field("path.z", "Depth", _SPAN, "list"),
        Field("path.step", "Step", 'Between stops, as in "10 mm".', starter="20 mm"),
        Field("path.z_step", "Depth step", 'Between layers, as in "10 mm".', hint="as Step"),
        Field("path.center", "Centre", _POINT, "list", "x, y, depth"),
        Field("path.radius", "Radius", 'Of the arc, as in "60 mm".', starter="60 mm"),
        Field("path.start_angle", "From", _ANGLE, starter="-45 deg"),
        Field("path.stop_angle", "To", _ANGLE, starter="45 deg"),
        Field("path.plane", "Plane", "The plane of the arc; z is depth.", "choice"),
        Field("path.resolution", "Resolution", "Of the search's last steps.", hint="1/8 wavelength"),
        Field("path.scan_size", "Scan size", 'Of the scan round the peak, as in "20 mm".', hint="no scan"),
        Field("path.scan_step", "Scan step", 'Of the scan round the peak, as in "2 mm".', hint="no scan"),
        Field("settle", "Settle", 'The wait after each move, as in "0.5 s".'),
    ],
    "Waveform": [
        Field("waveform.kind", "Kind", "What the generator plays.", "choice"),
        Field("waveform.frequency", "Frequency", 'The centre, as in "280 kHz".'),
        Field("waveform.bandwidth", "Bandwidth", 'Between the points of half amplitude, as in "200 kHz".'),
        Field("waveform.cycles", "Cycles", "Of the tone."),
        Field("waveform.band", "Band", _BAND, "list"),
        Field("waveform.duration", "Duration", 'As in "50 us".'),
        Field("waveform.taper", "Taper", "The share of the length that fades in and out, 0 to 1."),
        Field("waveform.seed", "Seed", "Of the random phases."),
        Field("waveform.file", "File", "A waveform file, relative to the sweep file.", "text"),
        Field("waveform.sample_rate", "Sample rate", 'As in "20 MHz".', hint="from the file"),
        Field("waveform.amplitude", "Amplitude", 'Peak to peak, as in "2 V".'),
    ],
    "Capture": [
        Field("repeats", "Repeats", "Captures at each point."),
        Field("averages", "Averages", "Shots averaged into each capture."),
        Field("capture.duration", "Duration", 'Of each record, as in "0.5 ms".'),
        Field("capture.start", "Start", 'Of each record, after the trigger, as in "50 us".'),
        Field("capture.channels", "Channels", 'Scope channels in the order of the receivers, as in "1, 3".',
              "counts", "from 1 up"),
        Field("capture.range", "Range", '"auto", or the full scale, as in "400 mV".'),
        Field("capture.analysis_rate", "Rate", 'Records are decimated to this, as in "1 MHz".',
              hint="from the waveform"),
        Field("capture.keep_raw", "Keep raw", "Store the scope's codes: 1 MB a channel and shot.", "flag"),
    ],
    "Varied settings and metadata": [
        Field("vary", "Vary", 'One key a line. Every combination is taken at every stop.', "table",
              '"waveform.amplitude" = ["2 V", "6 V"]'),
        Field("metadata", "Metadata", "Any keys of your own, one a line. Stored with the run.", "table",
              'transducer = "S/N 1234"'),
    ],
    "Analysis": [
        Field("analysis.band", "Band", _BAND, "list", "from the waveform"),
        Field("analysis.search.x", "Search x", _SPAN, "list", "the whole tank"),
        Field("analysis.search.y", "Search y", _SPAN, "list", "the whole tank"),
        Field("analysis.search.z", "Search depth", _SPAN, "list", "from the path"),
        Field("analysis.scene", "Scene file", "A calibrated scene, relative to the sweep file.", "text",
              "the bench's tank"),
        Field("analysis.replicas", "Replicas", "A scan's run to locate with, relative to the sweep file.",
              "text", "none"),
        Field("analysis.scan", "Is a scan", "Check that this sweep will serve as measured replicas.", "flag"),
    ],
}
# fmt: on
FIELDS = {field.key: field for fields in SECTIONS.values() for field in fields}


def value_at(values: Mapping[str, Any], key: str) -> Any:
    """The value of a dotted key, or None."""
    found: Any = values
    for part in key.split("."):
        found = found.get(part) if isinstance(found, Mapping) else None
    return found


def to_text(field: Field, value: Any) -> str:
    if value is None:
        return ""
    if field.shape == "table" and isinstance(value, dict):
        return "\n".join(tomlkit.dumps({key: _inline(item)}).strip() for key, item in value.items())
    if field.shape == "rows" and isinstance(value, list):
        return "\n".join(_joined(item) for item in value)
    return _joined(value)


def from_text(field: Field, text: str) -> Any:
    """None for an empty field. Nothing is judged here: the sweep's own checks do that."""
    if not text.strip():
        return None
    match field.shape:
        case "text" | "lines" | "choice":
            return text
        case "table":
            try:
                return tomllib.loads(text) or None
            except ValueError:  # half typed
                return text
        case "names":
            return [name.strip() for name in text.split(",") if name.strip()]
        case "counts":  # whole numbers, so every comma parts two
            return _items(text.replace(",", ";"))
        case "rows":
            return [_items(line) for line in text.splitlines() if line.strip()]
        case "list":
            items = _items(text)
            return items[0] if len(items) == 1 and field.key.endswith((".x", ".y", ".z")) else items
    return _scalar(text)


def _inline(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    table = tomlkit.inline_table()
    table.update({key: _inline(item) for key, item in value.items()})
    return table


def _joined(value: Any) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def _items(text: str) -> list[Any]:
    return [_scalar(item) for item in split_values(text)]


def _scalar(text: str) -> Any:
    number = bare_number(text)
    return text.strip() if number is None else number
