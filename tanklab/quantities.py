"""The one parser of typed numbers, for files, options, prompts and the application.

It is the same in every locale: the decimal mark is a point, and a comma inside a number is refused.
"""

import functools
import math
import numbers
import re
import unicodedata
from typing import Any

from tanklab.errors import InputError

# unit -> what it measures, and an example
_KINDS = {
    "m": ("a length", "60 mm"),
    "s": ("a time", "0.5 ms"),
    "Hz": ("a frequency", "280 kHz"),
    "V": ("a voltage", "5 V"),
    "m/s": ("a speed", "20 mm/s"),
    "ohm": ("a resistance", "50 ohm"),
    "rad": ("an angle", "30 deg"),
    "degC": ("a temperature", "21 degC"),
}
# The usual units spare a command the second that Pint takes to load.
_PREFIXES = {
    "M": 1e6,
    "k": 1e3,
    "c": 1e-2,
    "m": 1e-3,
    "u": 1e-6,
    "\N{GREEK SMALL LETTER MU}": 1e-6,
    "n": 1e-9,
}
_PREFIXED = {
    unit: {prefix + unit: size for prefix, size in _PREFIXES.items()}
    for unit in ("m", "s", "Hz", "V", "m/s", "ohm")
}
_NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
# Pint gets only a plain unit: on its own it evaluates arithmetic, and reads "1,5" as 15.
_QUANTITY = re.compile(rf"({_NUMBER})\s*([^\W\d]+(?:\s*/\s*[^\W\d]+)?|°[CF]?)?")


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("@alias volt = Vpp")
    registry.define("@alias count = Sa")
    return registry


def parse_quantity(value: Any, unit: str, bare: str | None = None) -> float:
    """``value`` as a number of ``unit``: ``parse_quantity("60 mm", "m")`` is 0.06.

    ``bare`` is the unit of text that has none, where a caption or a prompt names another than ``unit``.
    """
    kind, example = _KINDS.get(unit, (f"a quantity in {unit}", f"1 {unit}"))
    cure = f'write a bare number in {bare or unit}, or a number and a unit such as "{example}"'
    if isinstance(value, str):
        text = _plain(value)
        if re.search(r",\d", text):
            raise InputError(f"{value!r} has a comma; use a decimal point and no thousands separator")
        match = _QUANTITY.fullmatch(text) if len(text) < 100 else None
        if match is None:
            raise InputError(f"{value!r} is not {kind}; {cure}")
        number, written = float(match[1]), match[2] or bare or unit
        if written in ("deg", "°") and unit == "rad":
            number = math.radians(number)
        elif written in _PREFIXED.get(unit, ()):
            number = float(f"{number * _PREFIXED[unit][written]:.15g}")
        elif written != unit:
            try:
                number = float(f"{_registry().Quantity(number, written).m_as(unit):.15g}")
            except Exception:  # Pint raises many unrelated types
                raise InputError(f"{written!r} is not a unit of {kind.split(' ', 1)[1]}; {cure}") from None
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:  # a whole number of hundreds of digits
            number = math.inf
    else:
        raise InputError(f"{value!r} is not {kind}; {cure}")
    if not math.isfinite(number):
        raise InputError(f"{value!r} is not a finite number; {cure}")
    return number


def parse_option(name: str, value: Any, unit: str) -> float:
    """``parse_quantity``, with the option's name before any error."""
    try:
        return parse_quantity(value, unit)
    except InputError as error:
        raise InputError(f"{name}: {error}.") from None


def quantity_text(value: float, unit: str) -> str:
    """As a user would type it: "280 kHz" for 280e3 Hz."""
    prefixes = {"M": 1e6, "k": 1e3, "": 1.0, "m": 1e-3, "u": 1e-6} if unit else {}
    prefix = next((name for name, size in prefixes.items() if abs(value) >= size), "")
    return f"{value / prefixes.get(prefix, 1.0):g} {prefix}{unit}".strip()


def bare_number(text: str) -> int | float | None:
    """The number in ``text``, if it holds one and nothing else."""
    text = _plain(text)
    if re.fullmatch(r"[+-]?\d{1,18}", text):
        return int(text)
    return float(text) if re.fullmatch(_NUMBER, text) else None


def split_values(text: str) -> list[str]:
    """Cut a list of numbers or quantities at its commas, semicolons and spaces.

    A comma that could be a decimal one, as in "1,5 mm" or "12,5 40", stays in its item, to be refused.
    """
    text = _plain(text)
    if re.fullmatch(rf"{_NUMBER}(,{_NUMBER}){{2,}}\s*[^\W\d]*", text):  # "1,2,3": no other mark parts them
        return text.split(",")
    items: list[str] = []
    for piece in re.split(r";|,(?!\d)|(?<=[^\W\d]),|\s+(?=[-+.,]?\d)", text):
        parts = piece.split(",")
        items += parts if all("." in part for part in parts) else [piece]
    return [item.strip() for item in items if item.strip()]


def _plain(text: str) -> str:
    # Superscripts would become plain digits, and 10³ would be 103.
    kept = (c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text)
    return "".join(kept).replace("\N{MINUS SIGN}", "-").strip()
