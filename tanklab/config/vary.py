"""The [vary] table: which keys it takes, their values, and the settings of one combination."""

import difflib
import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from tanklab.config.bench import Bench, FilterTable, PreamplifierTable
from tanklab.config.capture import CaptureTable
from tanklab.config.model import ConfigError, Model, Problem, key_error, parse_model, problems_of
from tanklab.config.units import unit_of
from tanklab.config.waveforms import WaveformTable
from tanklab.quantities import quantity_text

MAX_COMBINATIONS = 10_000  # each is rendered and checked, which takes a few milliseconds

Values = Mapping[str, Any]  # one combination: dotted key -> a number in SI units, text, a flag or a pair

_WAVEFORMS = {model.model_fields["kind"].default: model for model in get_args(get_args(WaveformTable)[0])}
_TABLES = [
    *(("waveform", model) for model in _WAVEFORMS.values()),
    ("capture", CaptureTable),
    ("amplifier.preamplifier", PreamplifierTable),
    ("amplifier.filter", FilterTable),
]
_WIRING = "says how the bench is wired, which a sweep cannot change; use a sweep for each wiring"
_FIXED = {
    "waveform.samples": "is a list already; put each waveform in a file, and vary waveform.file",
    "capture.channels": _WIRING,
    "amplifier.channel": _WIRING,
    "amplifier.preamplifier.slot": _WIRING,
    "amplifier.filter.slot": _WIRING,
}
_DECLARED = {
    f"{table}.{name}": info
    for table, model in _TABLES
    for name, info in model.model_fields.items()
    if f"{table}.{name}" not in _FIXED
}
VARIED_KEYS = tuple(_DECLARED)


class _Range(Model):
    start: Any
    stop: Any
    count: int = Field(ge=2, le=MAX_COMBINATIONS, strict=True)
    scale: Literal["linear", "log"] = "linear"


def parse_vary(table: Any, context: Any) -> dict[str, list[Any]]:
    """Each key's values as plain data in SI units, with ranges written out. For a model's validator."""
    if not isinstance(table, Mapping):
        raise ValueError('must be a table, with lines such as "waveform.amplitude" = ["2 V", "6 V"]')
    varied: dict[str, list[Any]] = {}
    for key, given in _dotted_items(table):
        if key in varied:
            raise key_error(key, "is given twice; keep one")
        given = given.tolist() if hasattr(given, "tolist") else given
        if isinstance(given, Mapping):
            given = _written_out(key, given, context)
        if not isinstance(given, list | tuple | range) or not 1 <= len(given) <= MAX_COMBINATIONS:
            raise key_error(
                key,
                f"must be a list of 1 to {MAX_COMBINATIONS:,} values, or a range such as "
                "{ start = 1, stop = 5, count = 3 }",
            )
        varied[key] = values = [_parsed(key, value, context) for value in given]
        if len(set(map(str, values))) < len(values):
            raise key_error(key, "a value appears twice; use repeats to take it again")
    return varied


def combinations_of(varied: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    """The last key runs fastest. With nothing varied, there is one empty combination."""
    return [dict(zip(varied, values, strict=True)) for values in itertools.product(*varied.values())]


def varied_unit(key: str) -> str:
    """The SI unit of a key; empty for a pure number or text."""
    return "V" if key == "capture.range" else unit_of(_DECLARED[key]) if key in _DECLARED else ""


def value_text(key: str, value: Any) -> str:
    """As a user would type it."""
    if isinstance(value, list | tuple):
        return " to ".join(value_text(key, item) for item in value)
    if isinstance(value, bool):
        return str(value).lower()
    return quantity_text(value, varied_unit(key)) if isinstance(value, float) else str(value)


def values_text(values: Values) -> str:
    return ", ".join(f"{key} = {value_text(key, value)}" for key, value in values.items())


def list_text(key: str, values: list[Any], most: int = 8) -> str:
    """A key's values, with the middle of a long list left out."""
    texts = [value_text(key, value) for value in values]
    if len(texts) > most:
        return f"{', '.join(texts[: most - 2])}, ..., {texts[-1]} ({len(texts)} values)"
    return ", ".join(texts)


def under(table: str, values: Values) -> dict[str, Any]:
    """The values of one table's keys, without its name."""
    return {key.removeprefix(f"{table}."): v for key, v in values.items() if key.startswith(f"{table}.")}


def waveform_with(waveform: Model, values: Values) -> dict[str, Any]:
    """The [waveform] table of a combination. Another kind keeps the keys that it shares with this one."""
    changes, own = under("waveform", values), dict(waveform)
    shared = _WAVEFORMS[changes.get("kind", own["kind"])].model_fields
    if "file" in changes:
        own.pop("samples", None)
    return {key: value for key, value in own.items() if key in shared} | changes


def bench_with(bench: Bench, values: Values) -> Bench:
    """The bench with a combination's amplifier settings."""
    amplifier = bench.amplifier
    for name in ("preamplifier", "filter"):
        if changes := under(f"amplifier.{name}", values):
            if amplifier is None or (module := getattr(amplifier, name)) is None:
                cure = f"the bench has no [amplifier.{name}]; add it there, or remove this key"
                raise ConfigError([Problem(f"amplifier.{name}.{next(iter(changes))}", cure)])
            amplifier = amplifier.replace(**{name: module.replace(**changes)})
    return bench if amplifier is bench.amplifier else bench.model_copy(update={"amplifier": amplifier})


def _dotted_items(table: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Without its quotes, a dotted key is a nest of tables in TOML. Both spellings are taken."""
    for name, value in table.items():
        key = f"{prefix}{name}"
        if key in _DECLARED:
            yield key, value
        elif key in _FIXED:
            raise key_error(key, _FIXED[key])
        elif isinstance(value, Mapping) and any(known.startswith(f"{key}.") for known in _DECLARED):
            yield from _dotted_items(value, f"{key}.")
        else:
            alike = [known for known in _DECLARED if known.endswith(f".{key.rpartition('.')[2]}")]
            nearest = difflib.get_close_matches(key.lower(), alike or _DECLARED, 1, cutoff=0)[0]
            raise key_error(
                key, f"only waveform, capture and amplifier keys can be varied; the nearest is {nearest!r}"
            )


def _written_out(key: str, table: Mapping[str, Any], context: Any) -> list[float]:
    try:
        span = parse_model(_Range, table)
    except ConfigError as error:
        raise key_error(f"{key}.{error.problems[0].key}", error.problems[0].message) from None
    ends = [_parsed(key, end, context) for end in (span.start, span.stop)]
    if any(type(end) not in (int, float) for end in ends):
        raise key_error(key, "only single numbers make a range; list the values")
    if span.scale == "log" and min(ends) <= 0:
        raise key_error(key, 'a "log" range must start and stop above zero')
    spaced = np.geomspace if span.scale == "log" else np.linspace
    # Rounded, so that every processor gives the same values and a resumed run finds them unchanged.
    return [float(f"{value:.12g}") for value in spaced(ends[0], ends[1], span.count)]


def _parsed(key: str, value: Any, context: Any) -> Any:
    adapter, value = _adapter(key), value.tolist() if hasattr(value, "tolist") else value
    try:
        return adapter.dump_python(adapter.validate_python(value, context=context), mode="json")
    except ValidationError as error:
        raise key_error(key, problems_of(error, value)[0].message) from None


@functools.cache
def _adapter(key: str) -> TypeAdapter[Any]:
    info = _DECLARED[key]
    declared: Any = Literal[tuple(_WAVEFORMS)] if key == "waveform.kind" else info.annotation
    if info.metadata:
        declared = Annotated[declared, *info.metadata]
    return TypeAdapter(declared, config={"allow_inf_nan": False})
