"""A settings file's mistakes in the words of its form: labels for keys, and the captions' units."""

import re
from functools import partial
from typing import NamedTuple

from tanklab.config.model import Problem
from tanklab.gui.forms.bench_fields import BENCH
from tanklab.gui.forms.fields import UNITS, Field, Schema
from tanklab.gui.forms.keys import enclosing, sibling
from tanklab.gui.forms.sweep_fields import SWEEP
from tanklab.gui.forms.texts import mixes_units
from tanklab.quantities import quantity_text

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]?\d+)?"
_QUOTED = re.compile(r"((?<!\w)'[^']*'(?!\w))")  # the user's own text, which stays as it is
_KEY = re.compile(
    r"(?<![\w./\\\"])(\[?)([a-z_]+(?:\.[a-z_]+)*)(\]?)(?![\w/\\]|\.\w)( = (?:\"\w+\"|true|false))?"
)
_PHRASES = [
    (r"this key is required; add it", "fill this in"),
    (r"limit, generator.max_amplitude =", "limit,"),
    (r"; write a unit, as in .*", "; lower it"),
    (r"items after validation", "values"),
    (rf"is in metres, ({_NUMBER} to {_NUMBER}); got", r"must be \1 m, not"),
    (r"add it there, or remove this key", "add one there, or stop varying this"),
    (r"remove this key", "remove it"),
    (r"; add it, or set", "; fill it in, or set"),
    (r" \(bare numbers are [^)]*\)|: a bare number is in Hz|, as in channel = 2", ""),
    (r"A bare number is in \S+; did you mean", "Did you mean"),
    (r"must be a list of 1 to (\S+) values, or a range such as .*", r"give 1 to \1 values"),
    (r"must be a table of keys", 'write key = value on each line, with text in "quotes"'),
    (r"must be a plate, such as .*", 'must be a plate, such as "acrylic 3 mm"'),
    (r"must be a valid integer[^;]*", "must be a whole number"),
    (r"must be a valid number[^;]*", "must be a number"),
    (r"\[((?:x, y(?:, depth)?)|low, high)\]", r"\1"),
    (r"\bx, y and z\b", "x, y and depth"),
    (r"z is depth below the surface, and must", "its depth must"),
    (r"\bcenter\b(?= and)", "centre"),
    (r"; got \[.*\]$", ""),  # it stands just above, and in the right unit
]


class Remark(NamedTuple):
    """``key`` is that of the field under which it shows; empty if the form has none for it."""

    key: str
    title: str
    text: str
    warning: bool = False

    def __str__(self) -> str:
        return f"{self.title}: {self.text}" if self.title else self.text


def remark_on(problem: Problem, schema: Schema, *, warning: bool = False) -> Remark:
    key, message = problem.key, problem.message
    if message.startswith("unknown key") and schema.field(key):
        message = "the kind that is chosen does not take it; empty this field"
    elif message.startswith("unknown key") and key.startswith("vary."):
        message = "the kind of waveform that is chosen has no such setting; choose another"
    elif message.startswith("unknown key"):  # no field has it, so it goes by its spelling in the file
        cure = "Correct it in a text editor, and open the file again."
        return Remark("", "", f"The file has {key!r}, an {message.partition(' (valid')[0]}. {cure}", warning)
    if key.startswith("vary."):
        setting = next(filter(None, map(_field, enclosing(key.removeprefix("vary.")))), None)
        name = title_of(setting.key) if setting else key.removeprefix("vary.")
        if setting and (part := key.removeprefix(f"vary.{setting.key}.")) in ("start", "stop", "count"):
            name, setting = f"{name}, {part}", None if part == "count" else setting
        return Remark("vary", schema.title("vary"), f"{name}: {reworded(message, setting)}", warning)
    field = schema.field_for(key)
    if field is None:  # such as a bench's key, in a sweep
        title = f"Bench file, {BENCH.title(key)}" if BENCH.field_for(key) else key
        return Remark("", title, reworded(message, BENCH.field_for(key)), warning)
    text, rest = reworded(message, field), key.removeprefix(field.key)
    if not key.startswith(field.key):  # about a whole table
        table = next(each for each in enclosing(key) if field.key.startswith(each))
        return Remark(field.key, schema.title(table), text, warning)
    if field.shape == "rows" and (line := re.match(r"\[(\d+)\]", rest)):
        text = f"line {line[1]}: {text}"
    elif "." in rest:
        text = f"{rest.partition('.')[2].replace('_', ' ')}: {text}"
    return Remark(field.key, schema.title(field.key), text, warning)


def title_of(key: str) -> str:
    """Of a key of either file."""
    return (SWEEP if SWEEP.field_for(key) else BENCH).title(key)


def reworded(message: str, field: Field | None = None) -> str:
    """``field`` is the one that the message is about."""
    if field and any(mixes_units(field, quoted[1:-1]) for quoted in _QUOTED.findall(message)):
        return f"give every number its unit, or else write them all in {field.unit}"
    for pattern, phrase in _PHRASES:
        message = re.sub(pattern, phrase, message)
    pieces = _QUOTED.split(message)
    pieces[::2] = [_in_units(_KEY.sub(partial(_label, field), piece), field) for piece in pieces[::2]]
    return "".join(pieces)


def _field(key: str) -> Field | None:
    return SWEEP.field(key) or BENCH.field(key)


def _label(about: Field | None, match: re.Match[str]) -> str:
    opening, key, closing, setting = match.groups()
    if opening and closing and BENCH.field(key):
        return key.rpartition(".")[2]
    if not (setting or "_" in key or "." in key):  # an ordinary word
        return match[0]
    field = _field(key) or (_field(sibling(about.key, key)) if about else None)
    if field is None:
        return match[0]
    value = (setting or "").removeprefix(" = ")
    state = {"true": " on", "false": " off"}.get(value, value and f" to {value}")
    return f"{opening}{title_of(field.key)}{state}{closing}"


def _in_units(text: str, field: Field | None) -> str:
    unit = field.unit if field else ""
    own, size = UNITS.get(unit, ("", 1.0))

    def shown(number: str, si: str) -> str:
        if si == own:
            return f"{float(number) / size:.9g} {unit}"
        if si == "m":
            return f"{1e3 * float(number):.9g} mm"
        return quantity_text(float(number), si) if si in ("s", "Hz") else f"{number} {si}"

    def quantity(match: re.Match[str]) -> str:
        low, number, si, refused = match.groups()
        span = f"{shown(low, si)} to {shown(number, si)}" if low else shown(number, si)
        return f"{span}, not {shown(refused, si)}" if refused else span

    pattern = rf'(?<![\w".])(?:({_NUMBER}) to )?({_NUMBER}) (m/s|m|s|Hz|V)(?![\w/])(?:, not ({_NUMBER}))?'
    text = re.sub(pattern, quantity, text)
    if not unit:
        return text
    if re.search("must be (greater|less) than", text):
        bound = rf"(than |equal to |; got )({_NUMBER})(?=;|$)"
        text = re.sub(bound, lambda match: match[1] + shown(match[2], own), text)
    return re.sub(r"a bare number in \S+,", f"a number in {unit},", text)
