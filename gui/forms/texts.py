"""How a field's text stands for a value in the file.

A bare number in a field is in the caption's unit, and one in a file is in SI units. So a typed number is
written with its unit, and a file's bare number is converted for showing.
"""

import re
import tomllib
from typing import Any

import tomlkit

from tanklab.gui.forms.fields import UNITS, Field
from tanklab.quantities import bare_number, split_values


def to_text(field: Field, value: Any) -> str:
    if value is None:
        return ""
    if field.shape == "table" and isinstance(value, dict):
        return "\n".join(tomlkit.dumps({key: inline(item)}).strip() for key, item in value.items())
    if field.shape == "rows" and isinstance(value, list):
        return "\n".join(_joined(field, item) for item in value)
    if field.shape == "boundary":
        sides = value if isinstance(value, list) else [value]
        texts = [_boundary_text(side) for side in sides]
        return texts[0] if len(texts) == 4 and len(set(texts)) == 1 else "; ".join(texts)
    return _joined(field, value)


def from_text(field: Field, text: str) -> Any:
    """None for an empty field. Nothing is judged here: what cannot be read stays text, to be refused."""
    if not text.strip():
        return None
    match field.shape:
        case "text" | "lines" | "driver":
            return text
        case "table":
            try:
                return tomllib.loads(text) or None
            except ValueError:  # half typed
                return text
        case "names":
            return [name.strip() for name in text.split(",") if name.strip()]
        case "counts":  # whole numbers, so every comma parts two
            return _items(field, text.replace(",", ";"))
        case "rows":
            return [_items(field, line) for line in text.splitlines() if line.strip()]
        case "list" | "span":
            items = _items(field, text)
            return items[0] if field.shape == "span" and len(items) == 1 else items
        case "boundary":
            sides = [_boundary(side) for side in text.split(";")]
            return sides[0] if len(sides) == 1 else sides
    return _scalar(field, text)


def mixes_units(field: Field, text: str) -> bool:
    """As "1, 2, 5 mV" does in a field of volts. Either reading of it might be the wrong one."""
    items = split_values(text)
    others = [item for item in items if bare_number(item) is None]
    foreign = any(
        re.match(r"[-+.]*\d", item) and "," not in item and not _number(field, item) for item in others
    )
    return bool(field.unit) and foreign and len(others) < len(items)


def in_unit(number: float, unit: str) -> str:
    """An SI number in a caption's unit, without that."""
    return f"{number / UNITS[unit][1] + 0.0:.12g}"


def inline(value: Any) -> Any:
    """With its tables made to fit on one line."""
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(inline, value))
        return array
    if not isinstance(value, dict):
        return value
    table = tomlkit.inline_table()
    table.update({key: inline(item) for key, item in value.items()})
    return table


def _number(field: Field, text: str) -> str | None:
    """Of text that is in the field's own unit."""
    number = text.strip().removesuffix(field.unit).strip()
    return number if text.strip().endswith(field.unit) and bare_number(number) is not None else None


def _joined(field: Field, value: Any) -> str:
    items = value if isinstance(value, list) else [value]
    if not field.unit:
        return ", ".join(f"{item:.12g}" if isinstance(item, float) else str(item) for item in items)
    texts = []
    for item in items:
        number = bare_number(str(item))
        texts.append(str(item) if number is None else f"{in_unit(number, field.unit)} {field.unit}")
    numbers = [_number(field, text) for text in texts]
    return ", ".join(texts if None in numbers else map(str, numbers))


def _items(field: Field, text: str) -> Any:
    if mixes_units(field, text):
        return text.strip()
    return [_scalar(field, item) for item in split_values(text)]


def _scalar(field: Field, text: str) -> Any:
    number = bare_number(text)
    if number is None:
        return text.strip()
    return f"{text.strip()} {field.unit}" if field.unit else number


def _boundary_text(value: Any) -> str:
    if not isinstance(value, dict):
        return str(value)
    if value.keys() == {"material", "thickness"}:
        thickness = value["thickness"]
        number = bare_number(str(thickness))
        return f"{value['material']} {thickness if number is None else in_unit(number, 'mm') + ' mm'}"
    return inline(value).as_string()


def _boundary(text: str) -> Any:
    """A coefficient, a plate such as "acrylic 3 mm", or a plate's table."""
    if plate := re.fullmatch(r"\s*([^\W\d][\w -]*?),?\s+([\d.].*)", text):
        return {"material": plate[1], "thickness": _scalar(Field("", unit="mm"), plate[2])}
    if text.lstrip().startswith("{"):
        try:
            return tomllib.loads(f"plate = {text}")["plate"]
        except ValueError:
            return text.strip()
    return _scalar(Field(""), text)
